/* A participant's yes as it is stored: a FLAT_VOTE, the changes, and a FLAT_REPLY for each part. */
#include "replica/prepared_row.h"

#include "base/unsupported.h"
#include "base/varint.h"

/* The first fields of a SavedReply: each one's number, and its type on the wire. */
enum {
    SEQUENCE_TAG = 1 << 3,
    FINGERPRINT_TAG = 2 << 3 | 1,
    SAVED_AT_TAG = 3 << 3,
};

static void add_message(struct buffer *flat, struct flat_item item, const void *message,
                        struct buffer *scratch)
{
    scratch->size = 0;
    message_append(message, scratch);
    item.value = buffer_bytes(scratch);
    flat_add(flat, item);
}

void prepared_row_write(const Prepared *vote, struct buffer *flat)
{
    uint8_t room[FLAT_USUAL_BYTES];
    struct buffer scratch = buffer_in(room, sizeof(room));
    Prepared head = *vote;
    Changes summary = CHANGES__INIT;

    summary.key_deltas = vote->changes->key_deltas;
    summary.n_key_deltas = vote->changes->n_key_deltas;
    summary.swaps = vote->changes->swaps;
    head.changes = summary.n_key_deltas > 0 || summary.swaps ? &summary : NULL;
    head.n_sessions = 0;
    head.n_replies = 0;

    flat_begin(flat);
    add_message(flat, (struct flat_item){FLAT_VOTE, .number = (uint64_t)vote->changes->key_delta},
                &head, &scratch);
    flat_add_changes(flat, vote->changes);
    for (size_t i = 0; i < vote->n_replies; i++) {
        add_message(flat, (struct flat_item){FLAT_REPLY, .key = vote->sessions[i]},
                    vote->replies[i], &scratch);
    }
    buffer_release(&scratch);
}

static _Noreturn void stop(void)
{
    unsupported_stop("a stored vote has an unknown form");
}

static Prepared *take_head(struct flat_reader *reader, struct arena *arena)
{
    struct flat_item item;

    if (!flat_next(reader, &item) || item.kind != FLAT_VOTE) {
        stop();
    }

    Prepared *vote = message_unpack_stored(&prepared__descriptor, item.value, arena);
    if (vote->n_sessions > 0 || vote->n_replies > 0 ||
        (vote->changes != NULL && vote->changes->n_rows + vote->changes->n_ranges > 0)) {
        stop();
    }
    if (vote->changes == NULL) {
        vote->changes = message_create(&changes__descriptor, arena);
    }
    vote->changes->key_delta = (int64_t)item.number;
    return vote;
}

static void add_item(Prepared *vote, const struct flat_item *item, struct arena *arena)
{
    Changes *changes = vote->changes;
    Row row = flat_row_of(item);
    RowRange range = flat_range_of(item);

    switch (item->kind) {
    case FLAT_ROW:
        ARENA_APPEND(arena, changes->rows, changes->n_rows, arena_copy(arena, &row, sizeof(row)));
        break;
    case FLAT_RANGE:
        ARENA_APPEND(arena, changes->ranges, changes->n_ranges,
                     arena_copy(arena, &range, sizeof(range)));
        break;
    case FLAT_CLEAR:
        changes->clear = true;
        break;
    case FLAT_RESTORE:
        changes->restore = item->number;
        changes->restoring = item->value.len > 0;
        break;
    case FLAT_REPLY:
        ARENA_APPEND(arena, vote->sessions, vote->n_sessions, item->key);
        ARENA_APPEND(arena, vote->replies, vote->n_replies,
                     message_unpack_stored(&saved_reply__descriptor, item->value, arena));
        break;
    default:
        stop();
    }
}

Prepared *prepared_row_read(Bytes row, struct arena *arena)
{
    if (!flat_is_form_of(row)) {
        return message_unpack_stored(&prepared__descriptor, row, arena);
    }

    struct flat_reader reader = flat_read(arena_copy_bytes(arena, row));
    Prepared *vote = take_head(&reader, arena);
    struct flat_item item;

    while (flat_next(&reader, &item)) {
        add_item(vote, &item, arena);
    }
    if (reader.unknown != NULL) {
        stop();
    }
    return vote;
}

Prepared *prepared_row_read_head(Bytes row, struct arena *arena)
{
    if (!flat_is_form_of(row)) {
        return message_unpack_stored(&prepared__descriptor, row, arena);
    }

    struct flat_reader reader = flat_read(row);
    return take_head(&reader, arena);
}

void prepared_row_date_reply(Bytes reply, uint64_t saved_at_ms, struct buffer *dated)
{
    Bytes rest = reply;
    uint64_t sequence = 0;

    if (rest.len > 0 && rest.data[0] == SEQUENCE_TAG) {
        rest = bytes_of(rest.data + 1, rest.len - 1);
        varint_take(&rest, &sequence);
    }
    if (rest.len > sizeof(uint64_t) && rest.data[0] == FINGERPRINT_TAG) {
        rest = bytes_of(rest.data + 1 + sizeof(uint64_t), rest.len - 1 - sizeof(uint64_t));
    }

    uint8_t *end = buffer_reserve(dated, reply.len + 1 + VARINT_MAX_BYTES);
    end = bytes_write(end, bytes_of(reply.data, reply.len - rest.len));
    *end++ = SAVED_AT_TAG;
    end = bytes_write(varint_write(end, saved_at_ms), rest);
    dated->size = (size_t)(end - dated->data);
}
