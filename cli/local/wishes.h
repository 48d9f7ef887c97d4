/* What the options of `local up` ask for: a new cluster's shape, or an existing one's. */
#ifndef CLI_LOCAL_WISHES_H
#define CLI_LOCAL_WISHES_H

#include "cli/local/cluster.h"

struct wishes {
    const struct invocation *invocation;
    int64_t nodes;
    int64_t port;
    int64_t replicas;
    int64_t shards;
    struct config config; /* the settings that a new cluster's nodes share */
};

/* For a bad option, tells the user and returns false. All is in the invocation's arena. */
bool wishes_read(const struct invocation *invocation, struct wishes *self);

/* Fails if an option that was given says something other than the cluster's files do. */
bool wishes_match(const struct wishes *self, const struct local_cluster *cluster,
                  struct error *error);

#endif
