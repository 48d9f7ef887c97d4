/* Where the coordinators' status pages are, so that each can link to the others. */
#ifndef COORDINATORD_PAGE_OTHERS_H
#define COORDINATORD_PAGE_OTHERS_H

#include <jansson.h>

#include "cluster/cluster_view.h"
#include "config/config.h"

/* HOST:PORT of this coordinator's page. NULL if nobody who can reach the node could open it. */
const char *page_own_address(const struct config *config, struct arena *arena);

/* A new array: the `node` of each other coordinator, and its page's `address` if that was heard. */
json_t *page_others_json(const struct cluster_view *cluster);

#endif
