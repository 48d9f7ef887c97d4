/* What a daemon's logic knows of versions: the cluster's, and those of the other daemons. */
#ifndef CLUSTER_VERSIONS_H
#define CLUSTER_VERSIONS_H

#include "cluster/cluster_view.h"

/* Ask this before sending or storing anything that came with `version`: a message, a field, a row
 * space, a type of record. Receivers need not ask, and may get it before their own map says so. */
bool versions_may_use(const struct cluster_view *cluster, uint32_t version);

/* The newest version that a daemon supports, if that is known at first hand; otherwise 0. */
uint32_t versions_of_daemon(const struct cluster_view *cluster, peer_id daemon);

/* Puts those into the next map, or into a report. The first returns whether any was new. */
bool versions_record(const struct cluster_view *cluster, Map *map);
void versions_report(const struct cluster_view *cluster, ClusterReport *report,
                     struct arena *arena);

/* Takes the HELLO of a daemon or a seed that the host has refused for its versions. If it is this
 * daemon that the cluster has left behind, it stops. */
void versions_hear_refused(struct cluster_view *cluster, peer_id from, const Hello *hello,
                           uint64_t now_us);

/* Stops the daemon unless a build whose newest version is this can be part of the cluster. */
void versions_require(uint32_t cluster_version, uint32_t newest_version);

#endif
