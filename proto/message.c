/* The table of messages, and the bounded packing and unpacking of any protobuf-c structure. */
#include "proto/message.h"

#include "base/unsupported.h"
#include "proto/codec.h"

enum {
    SENDER_REPLICA = SENDER_WORKERD | SENDER_COORDINATORD,
    SENDER_DAEMON = SENDER_KVD | SENDER_REPLICA,
    SENDER_ANY = SENDER_DAEMON | SENDER_CLIENT | SENDER_GUEST | SENDER_SEED,
};

/* Unpacking may take this much, on top of three times the packed size. It leaves each operation of
 * the largest transaction room for its structures, but not a frame packed with empty ones. */
#define STRUCTURE_BUDGET_BYTES (TRANSACTION_MAX_OPS * KIB)

static const struct message_kind kinds[MESSAGE_TYPE_LIMIT] = {
    [MESSAGE_HELLO] = {"HELLO", &hello__descriptor, SENDER_ANY},
    [MESSAGE_REFUSAL] = {"REFUSAL", &refusal__descriptor, SENDER_ANY},

    [MESSAGE_REQUEST] = {"REQUEST", &request__descriptor, SENDER_CLIENT | SENDER_KVD},
    [MESSAGE_REPLY] = {"REPLY", &reply__descriptor, SENDER_DAEMON},
    [MESSAGE_RELEASE] = {"RELEASE", &release__descriptor, SENDER_CLIENT | SENDER_KVD},
    [MESSAGE_ROUTES_REQ] = {"ROUTES-REQ", &question__descriptor, SENDER_CLIENT},
    [MESSAGE_ROUTES] = {"ROUTES", &routes__descriptor, SENDER_KVD},
    [MESSAGE_STATUS_REQ] = {"STATUS-REQ", &question__descriptor, SENDER_CLIENT | SENDER_DAEMON},
    [MESSAGE_CLUSTER_REPORT] = {"CLUSTER-REPORT", &cluster_report__descriptor, SENDER_KVD},

    [MESSAGE_LOGIN] = {"LOGIN", &login__descriptor, SENDER_CLIENT},
    [MESSAGE_USERS_REQ] = {"USERS-REQ", &users_req__descriptor, SENDER_CLIENT},
    [MESSAGE_USERS] = {"USERS", &user_list__descriptor, SENDER_KVD},

    [MESSAGE_VOTE_REQ] = {"VOTE-REQ", &vote_req__descriptor, SENDER_COORDINATORD},
    [MESSAGE_VOTE_COMMIT] = {"VOTE-COMMIT", &vote__descriptor, SENDER_WORKERD},
    [MESSAGE_VOTE_ABORT] = {"VOTE-ABORT", &vote__descriptor, SENDER_WORKERD},
    [MESSAGE_GLOBAL_COMMIT] = {"GLOBAL-COMMIT", &txn_note__descriptor, SENDER_REPLICA},
    [MESSAGE_GLOBAL_ABORT] = {"GLOBAL-ABORT", &txn_note__descriptor, SENDER_REPLICA},
    [MESSAGE_ACK] = {"ACK", &txn_note__descriptor, SENDER_WORKERD},
    [MESSAGE_DECISION_REQ] = {"DECISION-REQ", &txn_note__descriptor, SENDER_REPLICA},
    [MESSAGE_DECISION] = {"DECISION", &decision__descriptor, SENDER_WORKERD},
    [MESSAGE_FORGET] = {"FORGET", &forget__descriptor, SENDER_REPLICA},

    [MESSAGE_WAIT] = {"WAIT", &wait__descriptor, SENDER_KVD},
    [MESSAGE_WAKE] = {"WAKE", &wake__descriptor, SENDER_WORKERD},

    [MESSAGE_RAFT] = {"RAFT", &raft_batch__descriptor, SENDER_REPLICA},
    [MESSAGE_SNAPSHOT_CHUNK] = {"SNAPSHOT-CHUNK", &snapshot_chunk__descriptor, SENDER_REPLICA},
    [MESSAGE_SNAPSHOT_ACK] = {"SNAPSHOT-ACK", &snapshot_ack__descriptor, SENDER_REPLICA},
    [MESSAGE_READ_INDEX_REQ] = {"READ-INDEX-REQ", &read_index__descriptor, SENDER_WORKERD},
    [MESSAGE_READ_INDEX] = {"READ-INDEX", &read_index__descriptor, SENDER_WORKERD},

    [MESSAGE_VERIFY_REQ] = {"VERIFY-REQ", &verify_req__descriptor, SENDER_CLIENT | SENDER_KVD},
    [MESSAGE_VERIFY_REPORT] = {"VERIFY-REPORT", &verify_report__descriptor,
                               SENDER_KVD | SENDER_WORKERD},
    [MESSAGE_DIGEST_REQ] = {"DIGEST-REQ", &digest_req__descriptor, SENDER_WORKERD},
    [MESSAGE_DIGEST] = {"DIGEST", &digest__descriptor, SENDER_WORKERD},
    [MESSAGE_CONDEMN] = {"CONDEMN", &condemnation__descriptor, SENDER_WORKERD},
    [MESSAGE_REPLICA_LOST] = {"REPLICA-LOST", &replica_lost__descriptor, SENDER_REPLICA},

    [MESSAGE_JOIN] = {"JOIN", &join__descriptor, SENDER_GUEST | SENDER_DAEMON},
    [MESSAGE_GOSSIP] = {"GOSSIP", &gossip__descriptor, SENDER_DAEMON},
    [MESSAGE_MAP_REQ] = {"MAP-REQ", &question__descriptor, SENDER_DAEMON | SENDER_SEED},
    [MESSAGE_MAP] = {"MAP", &map__descriptor, SENDER_DAEMON | SENDER_SEED | SENDER_GUEST},
    [MESSAGE_DAEMON_REPORT] = {"DAEMON-REPORT", &daemon_report__descriptor, SENDER_DAEMON},
    [MESSAGE_FOUNDING] = {"FOUNDING", &founding__descriptor, SENDER_SEED},

    [MESSAGE_MEMBERSHIPS] = {"MEMBERSHIPS", &memberships__descriptor, SENDER_REPLICA},
    [MESSAGE_ADMIN_REQ] = {"ADMIN-REQ", &admin_request__descriptor, SENDER_CLIENT | SENDER_KVD},
    [MESSAGE_ADMIN_REPLY] = {"ADMIN-REPLY", &admin_reply__descriptor,
                             SENDER_KVD | SENDER_COORDINATORD},

    [MESSAGE_BACKUP_REQ] = {"BACKUP-REQ", &question__descriptor, SENDER_CLIENT},
    [MESSAGE_INSTANT] = {"INSTANT", &instant__descriptor, SENDER_KVD},
    [MESSAGE_BARRIER] = {"BARRIER", &barrier__descriptor, SENDER_KVD},
    [MESSAGE_BARRIER_ACK] = {"BARRIER-ACK", &barrier_ack__descriptor, SENDER_WORKERD},
    [MESSAGE_PAGE_REQ] = {"PAGE-REQ", &page_req__descriptor, SENDER_CLIENT | SENDER_KVD},
    [MESSAGE_PAGE] = {"PAGE", &page__descriptor, SENDER_KVD | SENDER_WORKERD},

    [MESSAGE_LINEAGES] = {"LINEAGES", &lineages__descriptor, SENDER_REPLICA},
    [MESSAGE_STORE_MARK] = {"STORE-MARK", &store_mark__descriptor, SENDER_REPLICA},
    [MESSAGE_ROLLBACK_NOTICE] = {"ROLLBACK-NOTICE", &rollback_notice__descriptor, SENDER_REPLICA},

    [MESSAGE_FEED] = {"FEED", &feed__descriptor, SENDER_KVD | SENDER_WORKERD},
};

const struct message_kind *message_kind(unsigned type)
{
    return type < MESSAGE_TYPE_LIMIT && kinds[type].name != NULL ? &kinds[type] : NULL;
}

struct budget {
    struct arena *arena;
    size_t left_bytes;
};

static void *allocate_within_budget(void *context, size_t size)
{
    struct budget *budget = context;

    if (size > budget->left_bytes) {
        return NULL;
    }
    budget->left_bytes -= size;
    return arena_allocate(budget->arena, size);
}

static void leave_to_arena(void *context, void *memory)
{
    (void)context;
    (void)memory;
}

static void *unpack(const ProtobufCMessageDescriptor *descriptor, Bytes packed,
                    struct budget budget)
{
    ProtobufCAllocator allocator = {allocate_within_budget, leave_to_arena, &budget};

    return protobuf_c_message_unpack(descriptor, &allocator, packed.len, packed.data);
}

struct submessages {
    ProtobufCMessage *const *at;
    size_t count;
};

static struct submessages submessages_in(const ProtobufCMessage *message,
                                         const ProtobufCFieldDescriptor *field)
{
    const void *member = (const uint8_t *)message + field->offset;
    const void *count = (const uint8_t *)message + field->quantifier_offset;

    if (field->label == PROTOBUF_C_LABEL_REPEATED) {
        return (struct submessages){*(ProtobufCMessage * *const *)member, *(const size_t *)count};
    }

    ProtobufCMessage *const *single = member;
    return (struct submessages){single, *single != NULL};
}

/* protobuf-c takes an overlong encoding of the field number 0 for an unknown field, and packs that
 * in a form that it refuses: the next daemon, or a copy, could not read the message. */
static bool can_be_packed_again(const ProtobufCMessage *message)
{
    for (unsigned i = 0; i < message->n_unknown_fields; i++) {
        if (message->unknown_fields[i].tag == 0) {
            return false;
        }
    }

    for (unsigned i = 0; i < message->descriptor->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &message->descriptor->fields[i];
        if (field->type != PROTOBUF_C_TYPE_MESSAGE) {
            continue;
        }

        struct submessages held = submessages_in(message, field);
        for (size_t j = 0; j < held.count; j++) {
            if (!can_be_packed_again(held.at[j])) {
                return false;
            }
        }
    }
    return true;
}

/* One copy of the whole serves all its `bytes` fields. */
static void *unpack_quickly(const ProtobufCMessageDescriptor *descriptor, Bytes packed,
                            size_t max_bytes, struct arena *arena)
{
    return codec_unpack(descriptor, arena_copy_bytes(arena, packed), max_bytes, arena);
}

void *message_unpack(const ProtobufCMessageDescriptor *descriptor, Bytes packed,
                     struct arena *arena)
{
    size_t size_before = arena_size(arena);
    void *message = unpack_quickly(descriptor, packed, STRUCTURE_BUDGET_BYTES, arena);

    if (message != NULL) {
        return message;
    }

    size_t left_bytes = 3 * packed.len + STRUCTURE_BUDGET_BYTES;
    left_bytes -= min_u64(arena_size(arena) - size_before, left_bytes);
    message = unpack(descriptor, packed, (struct budget){arena, left_bytes});
    return message != NULL && can_be_packed_again(message) ? message : NULL;
}

void *message_unpack_stored(const ProtobufCMessageDescriptor *descriptor, Bytes packed,
                            struct arena *arena)
{
    void *message = unpack_quickly(descriptor, packed, SIZE_MAX, arena);

    if (message == NULL) {
        message = unpack(descriptor, packed, (struct budget){arena, SIZE_MAX});
    }
    if (message == NULL) {
        unsupported_stop("a stored %s cannot be decoded", descriptor->short_name);
    }
    return message;
}

Bytes message_pack(const void *message, struct arena *arena)
{
    uint8_t *packed = arena_allocate(arena, protobuf_c_message_get_packed_size(message));

    return bytes_of(packed, protobuf_c_message_pack(message, packed));
}

void message_append(const void *message, struct buffer *buffer)
{
    codec_pack(message, buffer);
}

void *message_copy(const void *message, struct arena *arena)
{
    struct buffer packed = {0};

    message_append(message, &packed);
    void *copy = message_unpack_stored(((const ProtobufCMessage *)message)->descriptor,
                                       buffer_bytes(&packed), arena);
    buffer_release(&packed);
    return copy;
}

void *message_create(const ProtobufCMessageDescriptor *descriptor, struct arena *arena)
{
    void *message = arena_allocate(arena, descriptor->sizeof_message);

    protobuf_c_message_init(descriptor, message);
    return message;
}
