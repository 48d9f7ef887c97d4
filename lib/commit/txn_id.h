/* The name of one attempt at a transaction. */
#ifndef COMMIT_TXN_ID_H
#define COMMIT_TXN_ID_H

#include "base/checksum.h"
#include "cluster/peer.h"
#include "ring/map.h"

enum {
    TXN_KEY_BYTES = 2 * sizeof(uint64_t)
};

/* An id as the key of a row. */
struct txn_key {
    uint8_t bytes[TXN_KEY_BYTES];
};

static inline struct txn_key txn_key_of(const TxnId *id)
{
    struct txn_key key;

    bytes_write_u64(key.bytes, id->origin);
    bytes_write_u64(key.bytes + sizeof(uint64_t), id->sequence);
    return key;
}

static inline Bytes txn_key_bytes(const struct txn_key *key)
{
    return bytes_of(key->bytes, sizeof(key->bytes));
}

/* The key has TXN_KEY_BYTES. */
static inline TxnId txn_id_from_key(Bytes key)
{
    TxnId id = TXN_ID__INIT;

    id.origin = bytes_read_u64(key.data);
    id.sequence = bytes_read_u64(key.data + sizeof(uint64_t));
    return id;
}

/* For tables. Ids of one origin never collide, and the origins are random. */
static inline uint64_t txn_id_hash(const TxnId *id)
{
    return hash_bytes(bytes_of(&id->origin, sizeof(id->origin)), 0) ^ id->sequence;
}

static inline bool txn_id_equal(const TxnId *a, const TxnId *b)
{
    return a->origin == b->origin && a->sequence == b->sequence;
}

/* The coordinatord that began it. */
static inline peer_id txn_id_coordinator(const TxnId *id)
{
    return peer_of(PEER_COORDINATORD, id->origin & NODE_ID_MAX);
}

#endif
