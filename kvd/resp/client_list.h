/* A Redis client as CLIENT LIST shows it, and the filters that choose among clients. */
#ifndef KVD_RESP_CLIENT_LIST_H
#define KVD_RESP_CLIENT_LIST_H

#include "kvd/resp/client.h"

enum client_type {
    CLIENT_TYPE_ANY,
    CLIENT_TYPE_NORMAL,
    CLIENT_TYPE_PUBSUB,
    CLIENT_TYPE_REPLICATION, /* Redis's masters and replicas: no client is one */
};

/* A client must match all that is set. A zeroed struct matches any. */
struct client_filter {
    uint64_t id;
    enum client_type type;
    const Bytes *address;
    const Bytes *local_address;
    const Bytes *user;
    uint64_t older_than_s;
};

bool client_type_parse(Bytes name, enum client_type *out);

/* One that is closed matches nothing. */
bool client_matches(const struct resp_client *self, const struct client_filter *filter);

/* NULL if this node has no such client, or it is closed. */
struct resp_client *client_with_id(const struct resp_shared *shared, int64_t id);

bool client_is_blocked(const struct resp_client *self);

/* Appends its line. */
void client_describe(const struct resp_client *self, struct buffer *text);

#endif
