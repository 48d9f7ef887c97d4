/* Names for the other end of a connection. */
#ifndef CLUSTER_PEER_H
#define CLUSTER_PEER_H

#include "proto/message.h"

/* The first four have the values of Hello__Role; each matches a SENDER_ bit. */
enum peer_kind {
    PEER_CLIENT, /* numbered by connection; a number is never reused */
    PEER_KVD,    /* these three are numbered by node id */
    PEER_WORKERD,
    PEER_COORDINATORD,
    PEER_GUEST, /* a daemon that asks to join; numbered by connection */
    PEER_SEED,  /* an address in settings.seeds; numbered by position, from 0 */
};

typedef uint64_t peer_id;

#define PEER_NONE ((peer_id)0)

enum {
    PEER_KIND_SHIFT = 56
};

static inline peer_id peer_of(enum peer_kind kind, uint64_t number)
{
    return (uint64_t)kind << PEER_KIND_SHIFT | number;
}

static inline enum peer_kind peer_kind(peer_id peer)
{
    return (enum peer_kind)(peer >> PEER_KIND_SHIFT);
}

static inline uint64_t peer_number(peer_id peer)
{
    return peer & (((uint64_t)1 << PEER_KIND_SHIFT) - 1);
}

static inline uint32_t peer_node(peer_id peer)
{
    return (uint32_t)peer_number(peer);
}

/* "kvd", "workerd", ... */
static inline const char *peer_kind_name(enum peer_kind kind)
{
    static const char *const names[] = {"client",       "kvd",   "workerd",
                                        "coordinatord", "guest", "seed"};

    return names[kind];
}

#endif
