/* One limit on the memory that many connections hold, and the choice of who goes when it is passed.
 */
#ifndef NET_BUDGET_H
#define NET_BUDGET_H

#include <stddef.h>
#include <stdint.h>
#include <sys/queue.h>

/* Zero it, and set `holder`. It must be back at 0 bytes before it is freed. */
struct budget_account {
    void *holder;
    size_t held_bytes;
    uint64_t moved_us; /* when it last held nothing; the holder sets it too when output leaves */
    LIST_ENTRY(budget_account) entry;
};

/* Zero it, and set `limit_bytes`. */
struct budget {
    size_t limit_bytes;
    size_t held_bytes;
    LIST_HEAD(, budget_account) accounts; /* those that hold something */
};

/* Records what the account holds now. */
void budget_update(struct budget *self, struct budget_account *account, size_t held_bytes,
                   uint64_t now_us);

/* What is held, less that of holders whose bytes have not moved for some seconds. */
size_t budget_moving_bytes(const struct budget *self, uint64_t now_us);

/* NULL within the limit. Past it, the holder with the greatest product of bytes and time at rest,
 * and first of those that have not moved for some seconds: one that hoards, rather than one whose
 * large message is just passing through. */
void *budget_worst_holder(const struct budget *self, uint64_t now_us);

#endif
