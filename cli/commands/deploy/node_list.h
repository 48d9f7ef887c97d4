/* The list of nodes that `ringvote init` is given: for each a name, an address and perhaps a zone.
 */
#ifndef CLI_COMMANDS_DEPLOY_NODE_LIST_H
#define CLI_COMMANDS_DEPLOY_NODE_LIST_H

#include "base/arena.h"
#include "base/text_file.h"
#include "net/address.h"

/* A node's ports are this far apart, from the client port up: three daemons, then their HTTP. */
enum {
    NODE_LIST_PORT_STEP = 50,
    NODE_LIST_PORT_COUNT = 6,
};

#define NODE_LIST_LINE_MAX_BYTES 4096

struct listed_node {
    const char *name;
    struct address address; /* where clients call it */
    const char *zone;       /* NULL for one of its own */
};

/* Start with the arena and nothing else. */
struct node_list {
    struct arena *arena;
    struct listed_node *nodes;
    size_t count;
};

/* Refuses a name or a port that an earlier node has. */
bool node_list_add(struct node_list *self, const struct listed_node *node, struct error *error);

/* NAME=ADDRESS or NAME=ADDRESS,ZONE. */
bool node_list_add_argument(struct node_list *self, const char *argument, struct error *error);

/* A node on each line, with blanks, commas or semicolons between the fields. A line that names the
 * columns may give them another order. `name` stands for the file in errors. */
bool node_list_add_file(struct node_list *self, struct text_file *file, const char *name,
                        struct error *error);

/* Whether this can name a cluster, a node, a user or a profile, and so a directory. */
bool node_list_check_name(const char *name, const char *what, struct arena *arena,
                          struct error *error);

#endif
