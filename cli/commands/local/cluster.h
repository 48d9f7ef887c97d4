/* A cluster on this machine, as its directory describes it:
 *
 *     D/n1/ringvote.conf    D/n1/workerd/    D/n1/workerd.log    and so on
 */
#ifndef CLI_COMMANDS_LOCAL_CLUSTER_H
#define CLI_COMMANDS_LOCAL_CLUSTER_H

#include "cli/command.h"
#include "config/config.h"

#define LOCAL_CONFIG_FILE "ringvote.conf"

/* clang-format off */
#define LOCAL_DIR_OPTION {"dir", "D", "the cluster's directory (default: $RINGVOTE_DIR, or .ringvote)"}
/* clang-format on */

enum {
    LOCAL_NODES_MAX = 50
};

struct local_node {
    unsigned number; /* from 1 */
    const char *name;
    const char *directory;
    const char *config_path;

    /* A mistake in the file must not keep anyone from seeing or stopping the daemons. */
    const struct config *config; /* NULL if it cannot be read */
    const char *config_mistake;
};

struct local_daemon {
    const struct local_node *node;
    enum peer_kind kind;
    const char *name; /* "n2.workerd" */
    const char *directory;
    const char *log_path;
    const char *address; /* NULL if the node has no config */
    const char *http;    /* NULL if it has no HTTP port */
};

struct local_daemons {
    const struct local_daemon **each;
    size_t count;
};

struct local_cluster {
    const char *directory; /* absolute */
    const struct local_node **nodes;
    size_t node_count; /* 0 if there is no cluster */
    struct local_daemons daemons;
};

/* From --dir, the environment or the default. */
const char *local_directory(const struct invocation *invocation);

/* Everything is in the arena. A missing directory gives a cluster with no nodes. */
bool local_cluster_read(const char *directory, struct local_cluster *self, struct arena *arena,
                        struct error *error);

/* Reads the cluster that the command line names. If there is none, tells the user. */
bool local_cluster_open(const struct invocation *invocation, struct local_cluster *self);

/* `name` is "all", a node or a daemon. */
bool local_cluster_select(const struct local_cluster *self, const char *name,
                          struct local_daemons *selected, struct arena *arena, struct error *error);

/* The kvds' addresses, as --servers takes them. */
const char *local_cluster_servers(const struct local_cluster *self, struct arena *arena);

/* Waits until no other command is making nodes or starting daemons in the directory. Returns a
 * descriptor to close when done, or -1. */
int local_lock(const char *directory, struct error *error);

#endif
