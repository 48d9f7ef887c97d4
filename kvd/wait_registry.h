/* This kvd's waiters, of which it keeps a copy at each shard's leader: see shard/waiters.h.
 *
 * Changes are sent once, without acknowledgement. Every message has a digest of the whole, and one
 * goes each second, so whatever is lost, doubled or overtaken shows, and all are sent again. */
#ifndef KVD_WAIT_REGISTRY_H
#define KVD_WAIT_REGISTRY_H

#include <sys/queue.h>

#include "cluster/cluster_view.h"

/* The owner sets the first three, and zeroes the rest. It stays in place while it is registered. */
struct registration {
    Op *probe;
    uint64_t since_us;
    void *context;

    bool has_turn;
    bool is_unsent;
    uint64_t id; /* 0 unless it is registered */
    struct shard_copy *copy;
    TAILQ_ENTRY(registration) link;
};

/* Is told that a registration has got its turn. It must not call the registry. */
typedef void turn_callback(void *context);

struct wait_registry;

struct wait_registry *wait_registry_create(struct host *host, const struct cluster_view *cluster,
                                           turn_callback *callback);

/* Once none is registered. */
void wait_registry_destroy(struct wait_registry *self);

/* Registers it, or ends its turn, or does nothing if it waits already. There must be a map. */
void wait_registry_wait(struct wait_registry *self, struct registration *registration);

/* Does nothing if it is not registered. */
void wait_registry_leave(struct wait_registry *self, struct registration *registration);

void wait_registry_on_wake(struct wait_registry *self, const struct envelope *envelope);

/* Sends what is due, and returns the next deadline. */
uint64_t wait_registry_end_turn(struct wait_registry *self);

#endif
