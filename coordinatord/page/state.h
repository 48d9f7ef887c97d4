/* What the status page shows, as JSON. site/model.js has the same shape as types. */
#ifndef COORDINATORD_PAGE_STATE_H
#define COORDINATORD_PAGE_STATE_H

#include <jansson.h>

#include "cluster/cluster_view.h"

/* All that `ringvote status --json` prints, and more. A new reference; NULL without a cluster. */
json_t *page_state(const ClusterReport *report, const struct cluster_view *cluster,
                   const struct settings *settings, uint64_t now_s);

#endif
