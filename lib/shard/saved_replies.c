/* The replies that a shard saves. */
#include "shard/saved_replies.h"

#include <limits.h>

#include "base/varint.h"

/* A field's number, and its type on the wire. */
enum {
    SEQUENCE_TAG = 1 << 3,
    FINGERPRINT_TAG = 2 << 3 | 1,
    SAVED_AT_TAG = 3 << 3,
    RESULTS_TAG = 4 << 3 | 2,
};

static bool starts_with(Bytes packed, uint8_t tag)
{
    return packed.len > 0 && packed.data[0] == tag;
}

/* Every write asks for the sequence, and the reply may be large. So the fields are read where
 * protobuf-c packs them: in order, each unless it is 0. */
static uint64_t take_varint(Bytes *packed, uint8_t tag)
{
    uint64_t number = 0;

    if (starts_with(*packed, tag)) {
        *packed = bytes_of(packed->data + 1, packed->len - 1);
        varint_take(packed, &number);
    }
    return number;
}

static uint64_t take_fixed(Bytes *packed, uint8_t tag)
{
    uint64_t number = 0;

    if (!starts_with(*packed, tag) || packed->len <= sizeof(number)) {
        return 0;
    }
    for (size_t i = sizeof(number); i > 0; i--) {
        number = number << CHAR_BIT | packed->data[i];
    }
    *packed = bytes_of(packed->data + 1 + sizeof(number), packed->len - 1 - sizeof(number));
    return number;
}

static uint64_t sequence_in(Bytes packed)
{
    return take_varint(&packed, SEQUENCE_TAG);
}

static bool is_large(const struct shard_leader *leader, size_t size_bytes)
{
    return size_bytes >= replica_settings(shard_leader_replica(leader))->large_reply_bytes;
}

struct saved_head saved_replies_head(const struct shard_leader *leader, Bytes packed)
{
    struct saved_head head = {0};
    Bytes rest = packed;

    head.sequence = take_varint(&rest, SEQUENCE_TAG);
    head.fingerprint = take_fixed(&rest, FINGERPRINT_TAG);
    head.saved_at_ms = take_varint(&rest, SAVED_AT_TAG);
    if (starts_with(rest, RESULTS_TAG) && is_large(leader, packed.len)) {
        head.large_bytes = packed.len;
    }
    return head;
}

uint64_t saved_replies_sequence(struct shard_leader *leader, Bytes session)
{
    Bytes packed;

    return shard_leader_get(leader, ROW__SPACE__REPLIES, session, &packed) ? sequence_in(packed)
                                                                           : 0;
}

SavedReply *saved_replies_find(struct shard_leader *leader, const RequestId *id,
                               struct arena *arena)
{
    Bytes packed;

    if (!shard_leader_get(leader, ROW__SPACE__REPLIES, id->session, &packed) ||
        sequence_in(packed) < id->sequence) {
        return NULL;
    }
    return message_unpack_stored(&saved_reply__descriptor, packed, arena);
}

static SavedReply without_results(uint64_t sequence, uint64_t fingerprint)
{
    SavedReply reply = SAVED_REPLY__INIT;

    reply.sequence = sequence;
    reply.fingerprint = fingerprint;
    reply.results_dropped = true;
    return reply;
}

bool saved_replies_drop_results(struct shard_leader *leader, Bytes session)
{
    Bytes packed = {0};
    bool is_saved = shard_leader_get(leader, ROW__SPACE__REPLIES, session, &packed);
    struct saved_head head = is_saved ? saved_replies_head(leader, packed) : (struct saved_head){0};
    struct arena *arena = arena_create();
    Bytes own_session = arena_copy_bytes(arena, session);

    large_replies_note(shard_leader_large_replies(leader), own_session, 0, 0);
    if (head.large_bytes > 0) {
        SavedReply rest = without_results(head.sequence, head.fingerprint);
        Row row = saved_replies_row(leader, own_session, &rest, arena);
        shard_leader_replicate(leader, (struct proposal){.rows = &row, .row_count = 1},
                               STEP_JOURNAL_FORGET);
    }
    arena_release(arena);
    return head.large_bytes > 0;
}

bool saved_replies_leave_to_vote(struct shard_leader *leader, Bytes session,
                                 const SavedReply *reply)
{
    struct large_replies *large = shard_leader_large_replies(leader);
    size_t dated_bytes = protobuf_c_message_get_packed_size(&reply->base) + 1 + VARINT_MAX_BYTES;

    if (is_large(leader, dated_bytes) ||
        large_replies_is_released(large, session, reply->sequence)) {
        return false;
    }
    large_replies_note(large, session, 0, 0);
    return true;
}

Row saved_replies_row(struct shard_leader *leader, Bytes session, SavedReply *reply,
                      struct arena *arena)
{
    struct large_replies *large = shard_leader_large_replies(leader);
    SavedReply saved = *reply;

    /* A transaction is answered before its outcome gets here, so the release may come first. */
    if (reply->n_results > 0 && large->released.count > 0 &&
        large_replies_is_released(large, session, reply->sequence)) {
        saved = without_results(reply->sequence, reply->fingerprint);
        shard_leader_host(leader)->counters[COUNTER_REPLIES_RELEASED]++;
    }
    saved.saved_at_ms = replica_uptime_ms(shard_leader_replica(leader));

    Bytes packed = message_pack(&saved, arena);
    large_replies_note(large, session,
                       saved.n_results > 0 && is_large(leader, packed.len) ? packed.len : 0,
                       saved.saved_at_ms);
    return row_of(ROW__SPACE__REPLIES, session, packed);
}
