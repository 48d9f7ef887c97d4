/* Decides when a request may start, from its budget: large ones wait in order, and small ones go
 * ahead of them.
 *
 * A reply is fetched only while the memory for clients has room for it, beside their unsent output
 * and the replies under way. And only so much of the largest requests runs at once. */
#ifndef KVD_BULK_QUEUE_H
#define KVD_BULK_QUEUE_H

#include <sys/queue.h>

#include "cluster/host.h"
#include "types/cost.h"

struct bulk_entry {
    struct cost budget;
    bool is_guess; /* nothing has shown so far that it will use that much */

    bool is_waiting;
    TAILQ_ENTRY(bulk_entry) link;
};

/* Whether its shards could answer now. One that would only wait for them must not hold room. */
typedef bool bulk_entry_test(const struct bulk_entry *entry);

struct bulk_queue {
    struct host *host;
    bulk_entry_test *is_reachable;
    TAILQ_HEAD(, bulk_entry) waiting;
    bool lacks_memory; /* one of those waits for that, and must not be starved of it */

    /* The budgets of those that run. */
    uint64_t granted_bytes;
    uint64_t returned_bytes;
    uint64_t bulk_bytes;
};

void bulk_queue_init(struct bulk_queue *self, struct host *host, bulk_entry_test *is_reachable);

/* Returns true if it may start now. Otherwise it waits. */
bool bulk_queue_join(struct bulk_queue *self, struct bulk_entry *entry);

/* For one that waits or runs. */
void bulk_queue_leave(struct bulk_queue *self, struct bulk_entry *entry);

/* Calls `start` for each that waits and may now run. That must not change the queue. */
void bulk_queue_admit(struct bulk_queue *self, void (*start)(struct bulk_entry *entry));

#endif
