/* The list of nodes that `ringvote init` is given: for each a name, an address and perhaps a zone.
 */
#ifndef CLI_DEPLOY_ROSTER_H
#define CLI_DEPLOY_ROSTER_H

#include "base/arena.h"
#include "base/text_file.h"
#include "net/address.h"

/* A node's ports are this far apart, from the client port up: three daemons, then their HTTP. */
enum {
    ROSTER_PORT_STEP = 50,
    ROSTER_PORT_COUNT = 6,
};

#define ROSTER_LINE_MAX_BYTES 4096

struct roster_node {
    const char *name;
    struct address address; /* where clients call it */
    const char *zone;       /* NULL for one of its own */
};

/* Start with the arena and nothing else. */
struct roster {
    struct arena *arena;
    struct roster_node *nodes;
    size_t count;
};

/* Refuses a name or a port that an earlier node has. */
bool roster_add(struct roster *self, const struct roster_node *node, struct error *error);

/* NAME=ADDRESS or NAME=ADDRESS,ZONE. */
bool roster_add_argument(struct roster *self, const char *argument, struct error *error);

/* A node on each line, with blanks, commas or semicolons between the fields. A line that names the
 * columns may give them another order. `name` stands for the file in errors. */
bool roster_add_file(struct roster *self, struct text_file *file, const char *name,
                     struct error *error);

/* Whether this can name a cluster, a node, a user or a profile, and so a directory. */
bool roster_check_name(const char *name, const char *what, struct arena *arena,
                       struct error *error);

#endif
