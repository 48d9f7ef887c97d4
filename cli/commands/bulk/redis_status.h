/* Reads what a Redis server says of itself, in reply to INFO and CLUSTER NODES. */
#ifndef CLI_COMMANDS_BULK_REDIS_STATUS_H
#define CLI_COMMANDS_BULK_REDIS_STATUS_H

#include "base/arena.h"
#include "net/address.h"

enum {
    REDIS_SLOT_COUNT = 16384
};

/* The value of one field, made printable, or "" if there is none. */
const char *redis_info_field(const char *info, const char *name, struct arena *arena);

/* A master that has slots, or is taking its first. */
struct redis_master {
    const char *id;
    struct address address; /* the host is empty if the server does not know it */
    bool is_myself;
    bool is_moving_slots; /* a server tells this only of itself */
    uint32_t slot_count;
    const char *assignment; /* its epoch and its slots; it changes whenever a slot has moved */
};

struct redis_cluster {
    struct redis_master *masters;
    size_t master_count;
};

/* The result is in the arena. */
bool redis_cluster_parse(const char *nodes, struct redis_cluster *cluster, struct arena *arena,
                         struct error *error);

#endif
