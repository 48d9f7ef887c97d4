/* The table of messages, and the bounded packing and unpacking of any protobuf-c structure. */
#ifndef PROTO_MESSAGE_H
#define PROTO_MESSAGE_H

#include "base/arena.h"
#include "base/buffer.h"
#include "base/limits.h"
#include "proto/access.pb-c.h"
#include "proto/admin.pb-c.h"
#include "proto/backup.pb-c.h"
#include "proto/cluster.pb-c.h"
#include "proto/commit.pb-c.h"
#include "proto/feed.pb-c.h"
#include "proto/journal.pb-c.h"
#include "proto/kv.pb-c.h"
#include "proto/lineage.pb-c.h"
#include "proto/raft.pb-c.h"
#include "proto/request.pb-c.h"
#include "proto/ring.pb-c.h"
#include "proto/verify.pb-c.h"
#include "proto/wait.pb-c.h"

/* What clients speak. For daemons, see proto/version.h. */
#define PROTOCOL_VERSION 1

/* The most that a client's message takes when packed: the largest transaction and its framing. */
#define MESSAGE_CLIENT_MAX_BYTES (TRANSACTION_MAX_BYTES + 16 * MIB)

/* Between daemons, one log entry can hold a transaction's writes, their index and its results. */
#define MESSAGE_MAX_BYTES (5 * TRANSACTION_MAX_BYTES)

/* These numbers are on the wire: add, but never change one. */
enum message_type {
    MESSAGE_HELLO = 1,
    MESSAGE_REFUSAL = 2,

    MESSAGE_REQUEST = 10,
    MESSAGE_REPLY = 11,
    MESSAGE_ROUTES_REQ = 12,
    MESSAGE_ROUTES = 13,
    MESSAGE_STATUS_REQ = 14,
    MESSAGE_CLUSTER_REPORT = 15,
    MESSAGE_RELEASE = 116,

    MESSAGE_LOGIN = 20,
    MESSAGE_USERS_REQ = 21,
    MESSAGE_USERS = 22,

    MESSAGE_VOTE_REQ = 30,
    MESSAGE_VOTE_COMMIT = 31,
    MESSAGE_VOTE_ABORT = 32,
    MESSAGE_GLOBAL_COMMIT = 33,
    MESSAGE_GLOBAL_ABORT = 34,
    MESSAGE_ACK = 35,
    MESSAGE_DECISION_REQ = 36,
    MESSAGE_DECISION = 37,
    MESSAGE_FORGET = 38,

    MESSAGE_WAIT = 40,
    MESSAGE_WAKE = 41,

    MESSAGE_RAFT = 50,
    MESSAGE_SNAPSHOT_CHUNK = 51,
    MESSAGE_SNAPSHOT_ACK = 52,
    MESSAGE_READ_INDEX_REQ = 58,
    MESSAGE_READ_INDEX = 59,

    MESSAGE_VERIFY_REQ = 60,
    MESSAGE_VERIFY_REPORT = 61,
    MESSAGE_DIGEST_REQ = 62,
    MESSAGE_DIGEST = 63,
    MESSAGE_CONDEMN = 64,
    MESSAGE_REPLICA_LOST = 65,

    MESSAGE_JOIN = 70,
    MESSAGE_GOSSIP = 71,
    MESSAGE_MAP_REQ = 72,
    MESSAGE_MAP = 73,
    MESSAGE_DAEMON_REPORT = 74,
    MESSAGE_FOUNDING = 112,

    MESSAGE_MEMBERSHIPS = 80,
    MESSAGE_ADMIN_REQ = 81,
    MESSAGE_ADMIN_REPLY = 82,

    MESSAGE_BACKUP_REQ = 90,
    MESSAGE_INSTANT = 91,
    MESSAGE_BARRIER = 92,
    MESSAGE_BARRIER_ACK = 93,
    MESSAGE_PAGE_REQ = 94,
    MESSAGE_PAGE = 95,

    MESSAGE_LINEAGES = 104,
    MESSAGE_STORE_MARK = 105,
    MESSAGE_ROLLBACK_NOTICE = 106,

    MESSAGE_FEED = 120,

    MESSAGE_TYPE_LIMIT = 128,
};

/* Who may send a message. The first four are 1 << Hello__Role. */
enum {
    SENDER_CLIENT = 1 << HELLO__ROLE__CLIENT,
    SENDER_KVD = 1 << HELLO__ROLE__KVD,
    SENDER_WORKERD = 1 << HELLO__ROLE__WORKERD,
    SENDER_COORDINATORD = 1 << HELLO__ROLE__COORDINATORD,
    SENDER_GUEST = 1 << 4, /* a daemon that asks to join */
    SENDER_SEED = 1 << 5,  /* the daemon that it asks */
};

struct message_kind {
    const char *name; /* as people see it: "VOTE-REQ" */
    const ProtobufCMessageDescriptor *descriptor;
    unsigned senders;
};

/* NULL for a number that is not in the table. */
const struct message_kind *message_kind(unsigned type);

/* Unpacks into the arena. Returns NULL if the bytes are malformed, or would take far more memory
 * than any honest message of their size. Submessages may be absent and enums out of range. */
void *message_unpack(const ProtobufCMessageDescriptor *descriptor, Bytes packed,
                     struct arena *arena);

/* As message_unpack(), for bytes that a daemon packed and whose checksum held. Failure stops the
 * process, as base/unsupported.h describes. */
__attribute__((returns_nonnull)) void *
message_unpack_stored(const ProtobufCMessageDescriptor *descriptor, Bytes packed,
                      struct arena *arena);

/* `message` is any protobuf-c structure. */
Bytes message_pack(const void *message, struct arena *arena);
void message_append(const void *message, struct buffer *buffer);
void *message_copy(const void *message, struct arena *arena);

/* A new structure with every field at its default. */
__attribute__((returns_nonnull)) void *message_create(const ProtobufCMessageDescriptor *descriptor,
                                                      struct arena *arena);

#endif
