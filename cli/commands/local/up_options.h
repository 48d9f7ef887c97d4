/* What the options of `local up` ask for: a new cluster's shape, or an existing one's. */
#ifndef CLI_COMMANDS_LOCAL_UP_OPTIONS_H
#define CLI_COMMANDS_LOCAL_UP_OPTIONS_H

#include "cli/commands/local/cluster.h"

struct up_options {
    const struct invocation *invocation;
    int64_t nodes;
    int64_t port;
    int64_t replicas;
    int64_t shards;
    struct config config; /* the settings that a new cluster's nodes share */
};

/* For a bad option, tells the user and returns false. All is in the invocation's arena. */
bool up_options_read(const struct invocation *invocation, struct up_options *self);

/* Fails if an option that was given says something other than the cluster's files do. */
bool up_options_match(const struct up_options *self, const struct local_cluster *cluster,
                      struct error *error);

#endif
