/* The logic of kvd: serves clients, and takes their requests to the shards. */
#ifndef KVD_GATEWAY_H
#define KVD_GATEWAY_H

#include "cluster/host.h"

/* Both arguments must outlive the logic. */
struct logic *gateway_create(const struct settings *settings, struct host *host);

#endif
