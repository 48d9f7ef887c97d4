/* What a later version might add: a message between daemons, and a row in a space of its own with
 * each log entry. The linker's --wrap puts these functions in front of the product's.
 *
 * With RINGVOTE_LATER_IMPATIENT set, it writes the rows without waiting for the cluster's version.
 */
#include "tests/cluster/upgrade/later/version.h"

#include <stdlib.h>

#include "base/log.h"
#include "cluster/peers.h"
#include "cluster/versions.h"
#include "replica/replica.h"

#define WRAP(function)                                                 \
    __typeof__(function) real_##function __asm__("__real_" #function); \
    __typeof__(function) later_##function __asm__("__wrap_" #function)

WRAP(message_kind);
WRAP(cluster_view_create);
WRAP(cluster_view_receive);
WRAP(cluster_view_end_turn);
WRAP(replica_propose);

#define MESSAGE_LATER ((enum message_type)103)
#define MESSAGE_INTERVAL_US (100 * MILLISECOND_US)

/* A daemon has one of each. */
static struct host *own_host;
static struct cluster_view *own_cluster_view;

const struct message_kind *later_message_kind(unsigned type)
{
    static const struct message_kind kind = {"LATER", &question__descriptor,
                                             SENDER_KVD | SENDER_WORKERD | SENDER_COORDINATORD};

    return type == MESSAGE_LATER ? &kind : real_message_kind(type);
}

struct cluster_view *later_cluster_view_create(const struct settings *settings, struct host *host,
                                               enum peer_kind role, uint64_t store_id,
                                               Bytes saved_map)
{
    own_host = host;
    own_cluster_view = real_cluster_view_create(settings, host, role, store_id, saved_map);
    return own_cluster_view;
}

void later_cluster_view_receive(struct cluster_view *self, const struct envelope *envelope)
{
    static bool has_heard;

    if (envelope->type != MESSAGE_LATER) {
        real_cluster_view_receive(self, envelope);
    } else if (!has_heard) {
        has_heard = true;
        log_info("received the later version's message");
    }
}

uint64_t later_cluster_view_end_turn(struct cluster_view *self)
{
    static uint64_t next_us;
    const struct peers *peers = cluster_view_peers(self);
    uint64_t now_us = own_host->now_us(own_host);

    if (versions_may_use(self, VERSION_NEWEST) && now_us >= next_us) {
        next_us = now_us + MESSAGE_INTERVAL_US;
        for (size_t i = 0; i < peers->count; i++) {
            own_host->send(own_host, peers->all[i]->id, MESSAGE_LATER, &(Question)QUESTION__INIT);
        }
    }
    return real_cluster_view_end_turn(self);
}

uint64_t later_replica_propose(struct replica *self, const struct proposal *proposal,
                               enum step step)
{
    if (!versions_may_use(own_cluster_view, VERSION_NEWEST) &&
        getenv("RINGVOTE_LATER_IMPATIENT") == NULL) {
        return real_replica_propose(self, proposal, step);
    }

    struct arena *arena = arena_create();
    const char *index = arena_print(arena, "%ju", (uintmax_t)replica_status(self)->last_index);
    Row row = row_of((Row__Space)LATER_SPACE, bytes_of_text("later"), bytes_of_text(index));
    struct proposal more = *proposal;
    Row *rows = arena_allocate(arena, (more.row_count + 1) * sizeof(*rows));

    for (size_t i = 0; i < more.row_count; i++) {
        rows[i] = more.rows[i];
    }
    rows[more.row_count++] = row;
    more.rows = rows;

    uint64_t proposed = real_replica_propose(self, &more, step);
    arena_release(arena);
    return proposed;
}
