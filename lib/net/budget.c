/* One limit on the memory that many connections hold. */
#include "net/budget.h"

void budget_update(struct budget *self, struct budget_account *account, size_t held_bytes,
                   uint64_t now_us)
{
    if (account->held_bytes == 0 && held_bytes > 0) {
        account->since_us = now_us;
        LIST_INSERT_HEAD(&self->accounts, account, entry);
    } else if (account->held_bytes > 0 && held_bytes == 0) {
        LIST_REMOVE(account, entry);
    }

    self->held_bytes = self->held_bytes - account->held_bytes + held_bytes;
    account->held_bytes = held_bytes;
}

void *budget_worst_holder(const struct budget *self, uint64_t now_us)
{
    const struct budget_account *account = NULL;
    void *worst = NULL;
    double worst_cost = 0;

    if (self->held_bytes <= self->limit_bytes) {
        return NULL;
    }
    LIST_FOREACH (account, &self->accounts, entry) {
        double cost = (double)account->held_bytes * (double)(now_us - account->since_us + 1);

        if (cost > worst_cost) {
            worst = account->holder;
            worst_cost = cost;
        }
    }
    return worst;
}
