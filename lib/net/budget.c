/* One limit on the memory that many connections hold. */
#include "net/budget.h"

#include <stdbool.h>

#include "base/units.h"

/* A slow reader shows progress only when the kernel's buffer for it has much room again. */
#define STALLED_US (3 * SECOND_US)

void budget_update(struct budget *self, struct budget_account *account, size_t held_bytes,
                   uint64_t now_us)
{
    if (account->held_bytes == 0 && held_bytes > 0) {
        account->moved_us = now_us;
        LIST_INSERT_HEAD(&self->accounts, account, entry);
    } else if (account->held_bytes > 0 && held_bytes == 0) {
        LIST_REMOVE(account, entry);
    }

    self->held_bytes = self->held_bytes - account->held_bytes + held_bytes;
    account->held_bytes = held_bytes;
}

static bool has_stalled(const struct budget_account *account, uint64_t now_us)
{
    return now_us > account->moved_us + STALLED_US;
}

size_t budget_moving_bytes(const struct budget *self, uint64_t now_us)
{
    const struct budget_account *account = NULL;
    size_t moving_bytes = 0;

    LIST_FOREACH (account, &self->accounts, entry) {
        moving_bytes += has_stalled(account, now_us) ? 0 : account->held_bytes;
    }
    return moving_bytes;
}

void *budget_worst_holder(const struct budget *self, uint64_t now_us)
{
    const struct budget_account *account = NULL;
    void *worst = NULL;
    double worst_cost = 0;
    bool worst_has_stalled = false;

    if (self->held_bytes <= self->limit_bytes) {
        return NULL;
    }
    LIST_FOREACH (account, &self->accounts, entry) {
        double cost = (double)account->held_bytes * (double)(now_us - account->moved_us + 1);

        if (has_stalled(account, now_us) != worst_has_stalled ? !worst_has_stalled
                                                              : cost > worst_cost) {
            worst = account->holder;
            worst_cost = cost;
            worst_has_stalled = has_stalled(account, now_us);
        }
    }
    return worst;
}
