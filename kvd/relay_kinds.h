/* The requests that kvd only forwards. */
#ifndef KVD_RELAY_KINDS_H
#define KVD_RELAY_KINDS_H

#include "kvd/relay.h"

/* ADMIN-REQ, to the directory's leader. It is sent again through failovers, until its timeout. */
extern const struct relay_kind admin_relay;

/* VERIFY-REQ, to the shard's leader. It is sent once, and after an error the client asks again. */
extern const struct relay_kind verify_relay;

/* A backup's PAGE-REQ, to the worker that has pinned the shard. It is sent once too. */
extern const struct relay_kind page_relay;

#endif
