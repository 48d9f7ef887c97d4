/* The logic of workerd: shard replicas, and the participant's side of two-phase commit. */
#ifndef WORKERD_WORKER_H
#define WORKERD_WORKER_H

#include "cluster/host.h"
#include "engine/disk.h"

/* Recovers from the disk. The three arguments must outlive the logic. */
struct logic *worker_create(const struct settings *settings, struct host *host, struct disk *disk);

#endif
