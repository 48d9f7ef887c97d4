/* What goes into a node's bundle and into a user's folder. */
#ifndef CLI_COMMANDS_DEPLOY_BUNDLE_H
#define CLI_COMMANDS_DEPLOY_BUNDLE_H

#include "cli/commands/deploy/node_list.h"
#include "cli/commands/deploy/site.h"

/* What the bundles that are made together have in common. */
struct bundle_plan {
    struct config shared; /* its [cluster] and [tuning] */
    const char *data_directory;
    const char *listen_host; /* NULL: as suits each node's address */
    const char *first_admin; /* NULL once the cluster is founded */
};

/* HOST:PORT of one of the node's daemons. */
const char *bundle_address(const struct listed_node *node, enum peer_kind daemon,
                           struct arena *arena);

/* Reads a node's bundle, and adds the node to the node list. */
bool bundle_read(const struct site *site, struct holder holder, struct config *config,
                 struct node_list *list, struct error *error);

/* As its file has it: a relative path stays relative, so that another bundle can take it over. */
const char *bundle_data_directory(const struct site *site, struct holder holder,
                                  const struct config *config);

/* Each adds its files to the set, in `folder`. There is at least one of the `nodes`. */
bool bundle_for_node(const struct site *site, const struct bundle_plan *plan,
                     const struct listed_node *node, bool runs_coordinator, const char *folder,
                     struct file_set *files, struct error *error);
bool bundle_for_user(const struct site *site, const char *name, const struct node_list *nodes,
                     const char *folder, struct file_set *files, struct error *error);

#endif
