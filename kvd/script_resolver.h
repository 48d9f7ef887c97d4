/* Finds out which script each EVAL, EVALSHA and FCALL of a request is to run.
 *
 * The cluster keeps the scripts and libraries (command/scripts/store.h), and this keeps copies. It
 * trusts them for a lease from when it last read that none was dropped. Whoever drops one therefore
 * gets its reply only after that long. A script that first comes with EVAL is stored before it
 * runs, so that any node can take its EVALSHA.
 *
 * What it cannot resolve, the handler looks up on the third route. */
#ifndef KVD_SCRIPT_RESOLVER_H
#define KVD_SCRIPT_RESOLVER_H

#include <sys/queue.h>

#include "kvd/router.h"

#define SCRIPT_LEASE_US (200 * MILLISECOND_US)

/* Set the first part, and zero the rest. */
struct resolution {
    Request *request;
    struct arena *arena; /* of both; it is retained while they wait */
    void (*on_resolved)(struct resolution *self);

    /* Each resolved operation has OpScope.sha. These are the sources, which live as long as it. */
    Bytes *sources;
    bool is_complete;

    uint32_t rounds;
    bool has_read; /* what the cluster keeps, since the request came */
    TAILQ_ENTRY(resolution) link;
};

struct script_resolver;

struct script_resolver *script_resolver_create(struct host *host, struct router *router);

/* Calls no callbacks. */
void script_resolver_destroy(struct script_resolver *self);

/* The callback may come from within this call. */
void script_resolver_resolve(struct script_resolver *self, struct resolution *resolution);

/* Whether it is one of SCRIPT or FUNCTION that writes. */
bool op_changes_scripts(const Op *op);

/* For when such an operation has ended. */
void script_resolver_distrust(struct script_resolver *self);

#endif
