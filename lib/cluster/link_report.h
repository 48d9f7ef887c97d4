/* Which of a daemon's links are up, and why the others are down, for `ringvote status`. */
#ifndef CLUSTER_LINK_REPORT_H
#define CLUSTER_LINK_REPORT_H

#include "cluster/cluster_view.h"

/* The result is in the arena. A worker's includes what its node's kvd has failed to dial. */
Links *links_report(struct host *host, const struct cluster_view *cluster, struct arena *arena);

/* For a kvd's gossip message: the first few daemons that it has failed to dial. NULL if there are
 * none. */
Links *links_failed(struct host *host, const struct cluster_view *cluster, struct arena *arena);

/* What the host knows of a link, to a daemon or a seed. */
LinkFailure *links_ask_host(struct host *host, peer_id from, peer_id to, struct arena *arena);

/* A clause in printable ASCII, such as "connections time out". Empty if the cause is unknown. */
const char *link_failure_text(const LinkFailure *failure, struct arena *arena);

#endif
