/* A daemon's metrics, in Prometheus's text format. docs/monitoring.md lists them. */
#ifndef STATUS_METRICS_H
#define STATUS_METRICS_H

#include "status/monitored.h"

#define METRICS_CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

void metrics_write(const struct monitored *daemon, struct buffer *text);

/* Of the shards in the daemon's map, how many have no leader that it can reach. */
size_t metrics_unreachable_shards(const struct cluster_view *cluster);

/* False before the daemon has joined, and once the cluster has no more use for it. */
bool metrics_is_in_cluster(const struct cluster_view *cluster);

/* Whether a write or flush has taken far longer than any that is merely slow. */
bool metrics_disk_is_stuck(const struct store *store);

#endif
