/* Making a node of a local cluster: its directory and its configuration file. */
#ifndef CLI_COMMANDS_LOCAL_NEW_NODE_H
#define CLI_COMMANDS_LOCAL_NEW_NODE_H

#include "cli/commands/local/cluster.h"

/* Each kind of daemon has a range of LOCAL_NODES_MAX ports, and another is kept for its HTTP. */
enum {
    LOCAL_HTTP_OFFSET = 3 * LOCAL_NODES_MAX,
    LOCAL_PORT_SPAN = 2 * LOCAL_HTTP_OFFSET,
};

struct new_node {
    unsigned number;     /* from 1 to LOCAL_NODES_MAX */
    unsigned first_port; /* of the cluster */
    const char *zone;    /* NULL for none */
    uint32_t weight;
    bool runs_coordinator;

    /* What all the nodes have alike: [cluster], TLS or none, and in [tuning] what is not at its
     * default. */
    const struct config *shared;
};

const char *local_address(unsigned first_port, unsigned node_number, enum peer_kind daemon,
                          struct arena *arena);

/* The cluster's first port, as this node's file implies it; 0 if it does not. */
unsigned local_first_port(const struct local_node *node);

/* Fails if the node's directory exists. A failure leaves nothing behind. */
bool new_node_make(const char *cluster_directory, const struct new_node *node, struct arena *arena,
                   struct error *error);

/* Undoes new_node_make(), along with all that the node's daemons have written since. */
void new_node_discard(const char *cluster_directory, unsigned number, struct arena *arena);

/* The file appears whole or not at all. */
bool local_write_file(const char *path, const char *text, struct error *error);

#endif
