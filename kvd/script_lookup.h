/* kvd's copies of the cluster's scripts and libraries, and the rounds that bring them up to date.
 */
#ifndef KVD_SCRIPT_LOOKUP_H
#define KVD_SCRIPT_LOOKUP_H

#include "command/scripts/sources.h"
#include "kvd/router.h"

struct script_lookup {
    uint64_t generation; /* see struct script_source */

    /* For the next round. */
    bool wants_libraries;

    /* Of the last. */
    bool has_failed_to_store;

    struct router *router;
    struct script_sources *sources;
    void (*callback)(void *context, bool has_read);
    void *context;

    uint64_t flush_version;
    uint64_t libraries_version; /* of the copies */
    bool are_libraries_current;
    struct table functions; /* by the hash of a name in lower case */
    struct arena *libraries_arena;

    /* The round that is being built, or under way. */
    struct arena *arena;
    struct wanted_script *wanted;
    size_t wanted_count;
    bool reads_libraries;
    uint32_t awaited;
    const Reply *read;
    const Reply *stored;
};

void script_lookup_init(struct script_lookup *self, struct router *router,
                        struct script_sources *sources, void (*callback)(void *, bool has_read),
                        void *context);
void script_lookup_release(struct script_lookup *self);

/* NULL if it has no such copy. A function's source is its library. */
struct script_source *script_lookup_script(struct script_lookup *self, Bytes sha);
const struct script_source *script_lookup_function(struct script_lookup *self, Bytes name);

/* For a script that the cluster could not store. */
void script_lookup_remember(struct script_lookup *self, Bytes sha, Bytes source);

/* Whether the shard that keeps them has a leader. */
bool script_lookup_is_possible(const struct script_lookup *self);

/* Between rounds: has the next fetch this script, or with a source store it. Copies both. */
void script_lookup_want(struct script_lookup *self, Bytes sha, const Bytes *source);

/* The callback comes once, and never from within this call. */
void script_lookup_start(struct script_lookup *self);

#endif
