/* Streams in Redis's RDB format.
 *
 * A node is an id and a listpack. That starts with how many entries it has and how many deleted
 * ones, and with a number of field names, those names and a zero. Each entry is its flags, its id
 * less the node's, and either a value for each of the node's names, or a number of fields and their
 * names and values. It ends with the number of its items. */
#include "command/rdb/streams.h"

#include <stdlib.h>

#include "command/args.h"
#include "command/rdb/packs.h"
#include "types/number.h"
#include "types/stream_group.h"

enum {
    ENTRY_IS_DELETED = 1,
    ENTRY_HAS_SAME_NAMES = 2,
    ENTRY_HEAD_ITEMS = 3,

    NODE_ENTRIES_MAX = 100,
    TIME_BYTES = 8,
};

struct entry {
    struct stream_id id;
    Bytes fields;
};

struct entries {
    struct entry *at;
    size_t count;
};

struct group {
    Bytes name;
    struct stream_id last_id;
    uint64_t entries_read;
    struct pending {
        struct stream_pending entry;
        size_t owner; /* counted from 1 */
    } * pending;
    size_t pending_count;
    struct stream_consumer *consumers;
    size_t consumer_count;
};

struct rdb_stream {
    struct entries entries;
    struct stream_id last_id;
    struct stream_id max_deleted_id;
    uint64_t entries_added;
    struct group *groups;
    size_t group_count;
};

static struct stream_id read_id(struct rdb_reader *reader)
{
    uint64_t ms = rdb_read_length(reader);

    return (struct stream_id){ms, rdb_read_length(reader)};
}

static struct stream_id read_raw_id(struct rdb_reader *reader, Bytes raw)
{
    return rdb_require(reader, raw.len == STREAM_ID_BYTES) ? stream_id_read(raw.data)
                                                           : STREAM_ID_MIN;
}

/* Takes so many items off the front of a node. NULL if it has fewer. */
static Bytes *take_items(struct rdb_reader *reader, struct rdb_items *rest, uint64_t count)
{
    if (!rdb_require(reader, count <= rest->count)) {
        return NULL;
    }
    *rest = (struct rdb_items){rest->at + count, rest->count - count};
    return rest->at - count;
}

static uint64_t take_number(struct rdb_reader *reader, struct rdb_items *rest)
{
    const Bytes *item = take_items(reader, rest, 1);
    int64_t number = 0;

    rdb_require(reader, item != NULL && number_parse_integer(*item, &number));
    return (uint64_t)number;
}

/* `names` is NULL if the entry has its own. */
static Bytes take_fields(struct rdb_reader *reader, struct rdb_items *rest,
                         const struct rdb_items *names)
{
    uint64_t count = names != NULL ? names->count : take_number(reader, rest);
    struct arena *arena = reader->txn->arena;
    struct args fields = {.count = 2 * count};
    uint64_t size_bytes = 0;

    rdb_require(reader, count > 0 && count <= rest->count);
    const Bytes *items = take_items(reader, rest, names != NULL ? count : fields.count);
    if (items == NULL) {
        return (Bytes){0};
    }

    fields.at = arena_allocate(arena, fields.count * sizeof(*fields.at));
    for (size_t i = 0; i < fields.count; i++) {
        fields.at[i] = names == NULL ? items[i] : i % 2 == 0 ? names->at[i / 2] : items[i / 2];
        size_bytes += sizeof(uint32_t) + fields.at[i].len;
    }
    return rdb_require_size(reader, "an entry", size_bytes, reader->txn->source.value_max_bytes) &&
                   kv_charge(reader->txn, COST_WORK, size_bytes)
               ? args_pack(fields, arena)
               : (Bytes){0};
}

static struct stream_id last_of(struct entries entries)
{
    return entries.count > 0 ? entries.at[entries.count - 1].id : STREAM_ID_MIN;
}

static void read_node(struct rdb_reader *reader, struct entries *out)
{
    struct stream_id base = read_raw_id(reader, rdb_read_string(reader));
    struct rdb_items rest = {0};
    struct rdb_items names = {0};

    rdb_read_listpack(reader, &rest);
    take_items(reader, &rest, 2);
    names.count = take_number(reader, &rest);
    names.at = take_items(reader, &rest, names.count);
    take_items(reader, &rest, 1);

    while (rest.count > 0 && rdb_is_sound(reader)) {
        uint64_t flags = take_number(reader, &rest);
        struct entry entry = {.id = base};

        entry.id.ms += take_number(reader, &rest);
        entry.id.sequence += take_number(reader, &rest);
        entry.fields = take_fields(reader, &rest, flags & ENTRY_HAS_SAME_NAMES ? &names : NULL);
        take_items(reader, &rest, 1);
        if (!(flags & ENTRY_IS_DELETED)) {
            rdb_require(reader, stream_id_is_before(last_of(*out), entry.id));
            ARENA_APPEND(reader->txn->arena, out->at, out->count, entry);
        }
    }
}

/* Names come in order, so none comes twice. `before` is NULL for the first. */
static Bytes read_name(struct rdb_reader *reader, const Bytes *before)
{
    Bytes name = rdb_read_string(reader);

    rdb_require(reader, before == NULL || bytes_compare(*before, name) < 0);
    rdb_require_size(reader, "a name", name.len, KEY_MAX_BYTES);
    kv_charge(reader->txn, COST_WORK, COST_OF_ROW);
    return name;
}

static int compare_pending(const void *a, const void *b)
{
    struct stream_id left = ((const struct pending *)a)->entry.id;
    struct stream_id right = ((const struct pending *)b)->entry.id;

    return stream_id_is_before(right, left) - stream_id_is_before(left, right);
}

static void read_pending(struct rdb_reader *reader, struct group *group)
{
    struct pending pending = {0};
    size_t count = group->pending_count;

    pending.entry.id = read_raw_id(reader, rdb_read_bytes(reader, STREAM_ID_BYTES));
    pending.entry.delivered_ms = rdb_read_little(reader, TIME_BYTES);
    pending.entry.delivery_count = rdb_read_length(reader);
    rdb_require(reader, count == 0 || compare_pending(&group->pending[count - 1], &pending) < 0);
    ARENA_APPEND(reader->txn->arena, group->pending, group->pending_count, pending);
}

/* Returns how many pending entries it has. */
static uint64_t read_consumer(struct rdb_reader *reader, struct group *group)
{
    size_t count = group->consumer_count;
    struct stream_consumer consumer = {
        .name = read_name(reader, count > 0 ? &group->consumers[count - 1].name : NULL),
    };

    consumer.seen_ms = rdb_read_little(reader, TIME_BYTES);
    ARENA_APPEND(reader->txn->arena, group->consumers, group->consumer_count, consumer);

    uint64_t owned = rdb_read_length(reader);
    rdb_require(reader, owned <= group->pending_count);
    for (uint64_t i = 0; i < owned && rdb_is_sound(reader); i++) {
        struct pending sought = {.entry.id =
                                     read_raw_id(reader, rdb_read_bytes(reader, STREAM_ID_BYTES))};
        struct pending *found =
            bsearch(&sought, group->pending, group->pending_count, sizeof(sought), compare_pending);

        if (rdb_require(reader, found != NULL && found->owner == 0)) {
            found->owner = group->consumer_count;
        }
    }
    return owned;
}

static void read_group(struct rdb_reader *reader, bool has_counts, struct rdb_stream *self)
{
    size_t count = self->group_count;
    struct group group = {.name =
                              read_name(reader, count > 0 ? &self->groups[count - 1].name : NULL)};
    uint64_t owned = 0;

    group.last_id = read_id(reader);
    group.entries_read = has_counts ? rdb_read_length(reader) : ENTRIES_READ_UNKNOWN;
    for (uint64_t left = rdb_read_length(reader); left > 0 && rdb_is_sound(reader); left--) {
        read_pending(reader, &group);
    }
    for (uint64_t left = rdb_read_length(reader); left > 0 && rdb_is_sound(reader); left--) {
        owned += read_consumer(reader, &group);
    }
    rdb_require(reader, owned == group.pending_count);
    ARENA_APPEND(reader->txn->arena, self->groups, self->group_count, group);
}

struct rdb_stream *rdb_read_stream(struct rdb_reader *reader, bool has_counts)
{
    struct rdb_stream *self = arena_zeroed(reader->txn->arena, 1, sizeof(*self));

    for (uint64_t left = rdb_read_length(reader); left > 0 && rdb_is_sound(reader); left--) {
        read_node(reader, &self->entries);
    }

    rdb_require(reader, rdb_read_length(reader) == self->entries.count);
    self->last_id = read_id(reader);
    self->entries_added = self->entries.count;
    rdb_require(reader, !stream_id_is_before(self->last_id, last_of(self->entries)));
    if (has_counts) {
        read_id(reader); /* the first entry's */
        self->max_deleted_id = read_id(reader);
        self->entries_added = rdb_read_length(reader);
    }

    for (uint64_t left = rdb_read_length(reader); left > 0 && rdb_is_sound(reader); left--) {
        read_group(reader, has_counts, self);
    }
    return self;
}

static void store_group(struct stream_head *stream, const struct group *from)
{
    struct stream_group group = {
        .stream = stream,
        .name = from->name,
        .last_id = from->last_id,
        .entries_read = from->entries_read,
        .consumer_count = from->consumer_count,
    };

    for (size_t i = 0; i < from->pending_count && kv_is_sound(stream->txn); i++) {
        const struct pending *pending = &from->pending[i];
        stream_pending_assign(&group, &from->consumers[pending->owner - 1], pending->entry, NULL);
    }
    for (size_t i = 0; i < from->consumer_count && kv_is_sound(stream->txn); i++) {
        stream_consumer_save(&group, &from->consumers[i]);
    }
    stream_group_create(&group);
}

void rdb_store_stream(struct kv_txn *txn, struct kv_key *key, const struct rdb_stream *self)
{
    struct stream_head stream = stream_load(txn, key);

    for (size_t i = 0; i < self->entries.count && kv_is_sound(txn); i++) {
        stream_append(&stream, self->entries.at[i].id, self->entries.at[i].fields);
    }
    stream.max_deleted_id = self->max_deleted_id;
    stream.entries_added = self->entries_added;
    stream_set_last_id(&stream, self->last_id);
    for (size_t i = 0; i < self->group_count && kv_is_sound(txn); i++) {
        store_group(&stream, &self->groups[i]);
    }
}

static void write_id(struct buffer *out, struct stream_id id)
{
    rdb_write_length(out, id.ms);
    rdb_write_length(out, id.sequence);
}

static void write_raw_id(struct buffer *out, struct stream_id id)
{
    stream_id_write(buffer_extend(out, STREAM_ID_BYTES), id);
}

/* Each entry has its own names, so the node needs none. */
static void write_node(struct kv_txn *txn, struct entries entries, struct buffer *out)
{
    struct stream_id base = entries.at[0].id;
    struct listpack node = {0};

    listpack_add_integer(&node, (int64_t)entries.count);
    for (int i = 0; i < 3; i++) {
        listpack_add_integer(&node, 0);
    }

    for (size_t i = 0; i < entries.count; i++) {
        struct args fields = {0};

        if (!args_unpack(entries.at[i].fields, txn->arena, &fields) || fields.count % 2 != 0) {
            txn->trouble = FAILURE__REASON__DAMAGED_RECORD;
            break;
        }
        listpack_add_integer(&node, 0);
        listpack_add_integer(&node, (int64_t)(entries.at[i].id.ms - base.ms));
        listpack_add_integer(&node, (int64_t)(entries.at[i].id.sequence - base.sequence));
        listpack_add_integer(&node, (int64_t)fields.count / 2);
        for (size_t j = 0; j < fields.count; j++) {
            listpack_add_string(&node, fields.at[j]);
        }
        listpack_add_integer(&node, (int64_t)(ENTRY_HEAD_ITEMS + 1 + fields.count));
    }

    rdb_write_length(out, STREAM_ID_BYTES);
    write_raw_id(out, base);
    listpack_finish(&node, out);
}

static void write_entries(const struct stream_head *stream, struct buffer *out)
{
    struct stream_cursor cursor = stream_entries(stream, stream_range_from(STREAM_ID_MIN), FORWARD);
    struct arena *arena = stream->txn->arena;
    struct entries all = {0};

    while (stream_cursor_next(&cursor)) {
        struct entry entry = {cursor.id, arena_copy_bytes(arena, cursor.value)};
        ARENA_APPEND(arena, all.at, all.count, entry);
    }
    stream_cursor_release(&cursor);

    rdb_write_length(out, (all.count + NODE_ENTRIES_MAX - 1) / NODE_ENTRIES_MAX);
    for (size_t i = 0; i < all.count && kv_is_sound(stream->txn); i += NODE_ENTRIES_MAX) {
        write_node(stream->txn,
                   (struct entries){all.at + i, min_u64(all.count - i, NODE_ENTRIES_MAX)}, out);
    }
    rdb_write_length(out, all.count);
}

/* Those of a consumer, as ids; or with NULL those of the group, with their deliveries. */
static void write_pending(const struct stream_group *group, const struct stream_consumer *owner,
                          struct buffer *out)
{
    struct pending_cursor cursor = pending_cursor_begin(group, owner != NULL ? &owner->name : NULL,
                                                        stream_range_from(STREAM_ID_MIN), FORWARD);

    rdb_write_length(out, owner != NULL ? owner->pending_count : group->pending_count);
    while (pending_cursor_next(&cursor)) {
        write_raw_id(out, cursor.pending.id);
        if (owner == NULL) {
            rdb_write_little(out, cursor.pending.delivered_ms, TIME_BYTES);
            rdb_write_length(out, cursor.pending.delivery_count);
        }
    }
    pending_cursor_release(&cursor);
}

static void write_group(const struct stream_group *group, struct buffer *out)
{
    struct element_cursor cursor = stream_consumers_begin(group);
    struct stream_consumer consumer;

    rdb_write_string(out, group->name);
    write_id(out, group->last_id);
    rdb_write_length(out, group->entries_read);
    write_pending(group, NULL, out);

    rdb_write_length(out, group->consumer_count);
    while (stream_consumers_next(&cursor, &consumer)) {
        rdb_write_string(out, consumer.name);
        rdb_write_little(out, consumer.seen_ms, TIME_BYTES);
        write_pending(group, &consumer, out);
    }
    element_cursor_release(&cursor);
}

void rdb_write_stream(struct kv_txn *txn, struct kv_key *key, struct buffer *out)
{
    struct stream_head stream = stream_load(txn, key);
    struct element_cursor cursor = stream_groups_begin(&stream);
    struct stream_group group;

    write_entries(&stream, out);
    write_id(out, stream.last_id);
    write_id(out, stream.first_id);
    write_id(out, stream.max_deleted_id);
    rdb_write_length(out, stream.entries_added);

    rdb_write_length(out, stream.group_count);
    while (stream_groups_next(&stream, &cursor, &group)) {
        write_group(&group, out);
    }
    element_cursor_release(&cursor);
}
