/* The replies that a shard saves. */
#include "shard/saved_replies.h"

enum {
    SEQUENCE_TAG = 1 << 3, /* field 1, a varint */
    VARINT_BITS = 7,
    VARINT_GOES_ON = 0x80,
};

/* Every write asks this, and the reply may be large. So the field is read where protobuf-c packs
 * it: first, unless it is 0. */
static uint64_t sequence_in(Bytes packed)
{
    uint64_t sequence = 0;

    for (size_t i = 1; i < packed.len && packed.data[0] == SEQUENCE_TAG; i++) {
        sequence |= (uint64_t)(packed.data[i] & ~VARINT_GOES_ON) << (i - 1) * VARINT_BITS;
        if (!(packed.data[i] & VARINT_GOES_ON)) {
            break;
        }
    }
    return sequence;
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

Row saved_replies_row(struct shard_leader *leader, Bytes session, SavedReply *reply,
                      struct arena *arena)
{
    reply->saved_at_ms = replica_uptime_ms(shard_leader_replica(leader));
    return row_of(ROW__SPACE__REPLIES, session, message_pack(reply, arena));
}
