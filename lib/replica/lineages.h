/* The latest position that a daemon knows of each store, its own included.
 *
 * Raft assumes that a flushed write stays. A store that is put back from an old image breaks that,
 * and cannot tell by itself. So on each new link two daemons compare lineages, and neither takes
 * Raft messages from the other until they agree. Only what is flushed is ever announced, so a crash
 * cannot pass for a rollback. */
#ifndef REPLICA_LINEAGES_H
#define REPLICA_LINEAGES_H

#include "replica/replica.h"
#include "replica/storage.h"

/* Local rows, each with a daemon's id after it. Marks change often, so they are kept apart. */
#define LINEAGE_PREFIX "lineage/"
#define MARK_PREFIX "mark/"

struct lineages_hooks {
    /* This store went back before run `first_run`. The hook fills in `own->continued`, and the rest
     * of `own` changes after it. */
    void (*went_back)(void *context, uint64_t first_run, uint64_t rollback_id, Lineage *own,
                      struct arena *arena);

    /* Another store has found that it went back, and this daemon had seen the part that it lost. */
    void (*saw_lost_part)(void *context, const Lineage *theirs);
    void *context;
};

struct lineages;

struct lineages *lineages_create(const struct replica_services *services, struct storage *storage,
                                 uint64_t store_id, struct lineages_hooks hooks);
void lineages_destroy(struct lineages *self);

/* Begins this run, unless that is done. Call it once there is a map, before any group stores. */
void lineages_begin(struct lineages *self);
const Lineage *lineages_own(const struct lineages *self);

void lineages_receive(struct lineages *self, peer_id from, const Lineages *message);
void lineages_link_changed(struct lineages *self, peer_id peer);

/* Sends and stores what is due, and returns the next deadline. */
uint64_t lineages_end_turn(struct lineages *self, uint64_t now_us);

/* For the peers to remember. Its `run` is 0 until this run is flushed. */
StoreMark lineages_own_mark(const struct lineages *self);

/* Remembers a peer's mark, which may be NULL. Returns whether what came with it may be used. */
bool lineages_hear_mark(struct lineages *self, peer_id from, const StoreMark *mark);

/* Whether this daemon has compared lineages with the peer on their present link, and they agree. */
bool lineages_agree_with(const struct lineages *self, peer_id peer);

/* Whether that has been so with any peer since the start. */
bool lineages_were_compared(const struct lineages *self);

/* Whether this daemon has only just restarted, and has yet to hear from some that may remember it.
 */
bool lineages_awaits_peers(const struct lineages *self, uint64_t now_us);

void lineages_report(const struct lineages *self, DaemonReport *report, struct arena *arena);

#endif
