/* Consumer groups, consumers and pending entries. */
#include "types/stream_group.h"

#include "types/kv_events.h"

#define GROUPS bytes_of_text("g")

/* What follows a group's tag. */
#define ALL_MEMBERS ""
#define CONSUMERS "c"
#define PENDING "p"
#define PENDING_BY_CONSUMER "q"

static struct kv_txn *txn_of(const struct stream_group *group)
{
    return group->stream->txn;
}

static Bytes prefix_of(const struct stream_group *group, const char *kind)
{
    return stream_row_tagged(txn_of(group), bytes_of_text("m"), group->name, kind);
}

static Bytes index_prefix(const struct stream_group *group, Bytes consumer)
{
    return stream_row_tagged(txn_of(group), prefix_of(group, PENDING_BY_CONSUMER), consumer, "");
}

static bool get_row(const struct stream_group *group, Bytes name, Bytes *value)
{
    struct element row;
    bool found = element_get(txn_of(group), group->stream->key, name, &row);

    *value = found ? row.value : (Bytes){0};
    return found;
}

static void put_row(const struct stream_group *group, Bytes name, Bytes value)
{
    element_put(txn_of(group), group->stream->key, &(struct element){.name = name, .value = value});
}

static void delete_row(const struct stream_group *group, Bytes name)
{
    element_delete(txn_of(group), group->stream->key, name);
}

static void delete_rows_under(const struct stream_group *group, Bytes prefix)
{
    elements_delete_range(txn_of(group), group->stream->key,
                          stream_rows_under(txn_of(group), prefix));
}

/* The name of the row that the cursor is at, without a prefix of this length. */
static Bytes name_after(const struct element_cursor *cursor, size_t prefix_bytes)
{
    Bytes name = cursor->element.name;

    prefix_bytes = min_u64(prefix_bytes, name.len);
    return arena_copy_bytes(cursor->txn->arena,
                            bytes_of(name.data + prefix_bytes, name.len - prefix_bytes));
}

struct group_fields {
    uint64_t *at[7];
};

static struct group_fields group_fields(struct stream_group *self)
{
    return (struct group_fields){{&self->last_id.ms, &self->last_id.sequence, &self->entries_read,
                                  &self->consumer_count, &self->pending_count,
                                  &self->max_pending_id.ms, &self->max_pending_id.sequence}};
}

static bool decode_group(Bytes value, struct stream_group *self)
{
    struct group_fields fields = group_fields(self);

    return stream_row_decode(txn_of(self), value, fields.at, COUNT_OF(fields.at), NULL);
}

bool stream_group_find(struct stream_head *stream, Bytes name, struct stream_group *out)
{
    Bytes value;

    *out = (struct stream_group){.stream = stream, .name = name};
    return stream->group_count > 0 && name.len <= KEY_MAX_BYTES &&
           get_row(out, stream_row_join(stream->txn, GROUPS, name), &value) &&
           decode_group(value, out);
}

void stream_group_save(struct stream_group *self)
{
    struct group_fields fields = group_fields(self);

    put_row(self, stream_row_join(txn_of(self), GROUPS, self->name),
            stream_row_encode(txn_of(self), fields.at, COUNT_OF(fields.at), (Bytes){0}));
}

void stream_group_create(struct stream_group *self)
{
    self->stream->group_count++;
    stream_save(self->stream);
    stream_group_save(self);
}

void stream_group_destroy(struct stream_group *self)
{
    delete_row(self, stream_row_join(txn_of(self), GROUPS, self->name));
    delete_rows_under(self, prefix_of(self, ALL_MEMBERS));
    self->stream->group_count = count_less(self->stream->group_count, 1);
    stream_save(self->stream);
}

struct element_cursor stream_groups_begin(const struct stream_head *stream)
{
    return element_cursor_begin(stream->txn, stream->key, stream_rows_under(stream->txn, GROUPS),
                                FORWARD);
}

bool stream_groups_next(struct stream_head *stream, struct element_cursor *cursor,
                        struct stream_group *out)
{
    if (!element_cursor_next(cursor)) {
        return false;
    }
    *out = (struct stream_group){.stream = stream, .name = name_after(cursor, GROUPS.len)};
    return decode_group(cursor->element.value, out);
}

/* Whether XDEL may have taken an entry from among those that are left, at this id or after it. */
static bool has_gap_from(const struct stream_head *stream, struct stream_id id)
{
    return stream->length > 0 && !stream_id_equal(stream->max_deleted_id, STREAM_ID_MIN) &&
           !stream_id_is_before(stream->max_deleted_id, stream->first_id) &&
           !stream_id_is_before(stream->max_deleted_id, id);
}

/* How many entries were ever added up to this id. As in Redis, that is known only at the ends. */
static uint64_t entries_up_to(const struct stream_head *stream, struct stream_id id)
{
    if (stream->entries_added == 0 || stream_id_equal(id, stream->last_id) ||
        (stream->length == 0 && stream_id_is_before(id, stream->last_id))) {
        return stream->entries_added;
    }
    if (stream_id_is_before(stream->first_id, id) || stream_id_is_before(stream->last_id, id) ||
        has_gap_from(stream, STREAM_ID_MIN)) {
        return ENTRIES_READ_UNKNOWN;
    }
    return stream->entries_added - stream->length + stream_id_equal(id, stream->first_id);
}

void stream_group_advance(struct stream_group *self, struct stream_id id)
{
    if (self->entries_read != ENTRIES_READ_UNKNOWN && !has_gap_from(self->stream, id)) {
        self->entries_read++;
    } else if (self->stream->entries_added > 0) {
        self->entries_read = entries_up_to(self->stream, id);
    }
    self->last_id = id;
}

bool stream_group_lag(const struct stream_group *self, int64_t *out)
{
    const struct stream_head *stream = self->stream;
    uint64_t read = self->entries_read;

    if (stream->entries_added == 0 || read == ENTRIES_READ_UNKNOWN ||
        has_gap_from(stream, self->last_id)) {
        read = entries_up_to(stream, self->last_id);
    }
    *out = (int64_t)(stream->entries_added - read);
    return read != ENTRIES_READ_UNKNOWN;
}

static Bytes consumer_row(const struct stream_group *group, Bytes name)
{
    return stream_row_join(txn_of(group), prefix_of(group, CONSUMERS), name);
}

static bool decode_consumer(struct kv_txn *txn, Bytes value, struct stream_consumer *self)
{
    uint64_t *fields[] = {&self->seen_ms, &self->pending_count};

    return stream_row_decode(txn, value, fields, COUNT_OF(fields), NULL);
}

void stream_consumer_save(const struct stream_group *group, struct stream_consumer *self)
{
    uint64_t *fields[] = {&self->seen_ms, &self->pending_count};

    put_row(group, consumer_row(group, self->name),
            stream_row_encode(txn_of(group), fields, COUNT_OF(fields), (Bytes){0}));
}

struct stream_consumer stream_consumer_find(const struct stream_group *group, Bytes name)
{
    struct stream_consumer self = {.name = name};
    Bytes value;

    self.exists = name.len <= KEY_MAX_BYTES && get_row(group, consumer_row(group, name), &value) &&
                  decode_consumer(txn_of(group), value, &self);
    return self;
}

void stream_consumer_touch(struct stream_group *group, struct stream_consumer *self)
{
    bool is_new = !self->exists;

    group->consumer_count += is_new;
    self->exists = true;
    self->seen_ms = (uint64_t)kv_now_ms(txn_of(group));
    stream_consumer_save(group, self);
    stream_group_save(group);
    if (is_new) {
        kv_events_add(txn_of(group), group->stream->key, EVENTS_STREAM, "xgroup-createconsumer");
    }
}

void stream_consumer_delete(struct stream_group *group, const struct stream_consumer *self)
{
    Bytes index = index_prefix(group, self->name);
    Bytes pending = prefix_of(group, PENDING);

    if (self->pending_count >= group->pending_count) {
        delete_rows_under(group, pending);
    } else {
        struct stream_cursor cursor = stream_cursor_begin(
            txn_of(group), group->stream->key, index, stream_range_from(STREAM_ID_MIN), FORWARD);
        while (stream_cursor_next(&cursor)) {
            delete_row(group, stream_row_name(txn_of(group), pending, cursor.id));
        }
        stream_cursor_release(&cursor);
    }

    delete_rows_under(group, index);
    delete_row(group, consumer_row(group, self->name));
    group->pending_count = count_less(group->pending_count, self->pending_count);
    group->consumer_count = count_less(group->consumer_count, 1);
    stream_group_save(group);
}

struct element_cursor stream_consumers_begin(const struct stream_group *group)
{
    struct key_range rows = stream_rows_under(txn_of(group), prefix_of(group, CONSUMERS));

    return element_cursor_begin(txn_of(group), group->stream->key, rows, FORWARD);
}

/* The end of the cursor's range is as long as the prefix, whose last byte is a letter. */
bool stream_consumers_next(struct element_cursor *cursor, struct stream_consumer *out)
{
    if (!element_cursor_next(cursor)) {
        return false;
    }
    *out = (struct stream_consumer){name_after(cursor, cursor->ahead.to.len), .exists = true};
    return decode_consumer(cursor->txn, cursor->element.value, out);
}

static Bytes pending_row(const struct stream_group *group, struct stream_id id)
{
    return stream_row_name(txn_of(group), prefix_of(group, PENDING), id);
}

static Bytes index_row(const struct stream_group *group, const struct stream_pending *pending)
{
    return stream_row_name(txn_of(group), index_prefix(group, pending->consumer), pending->id);
}

static bool decode_pending(struct kv_txn *txn, Bytes value, struct stream_pending *self)
{
    uint64_t *fields[] = {&self->delivered_ms, &self->delivery_count};

    return stream_row_decode(txn, value, fields, COUNT_OF(fields), &self->consumer);
}

bool stream_pending_find(const struct stream_group *group, struct stream_id id,
                         struct stream_pending *out)
{
    Bytes value;

    *out = (struct stream_pending){.id = id};
    return group->pending_count > 0 && !stream_id_is_before(group->max_pending_id, id) &&
           get_row(group, pending_row(group, id), &value) &&
           decode_pending(txn_of(group), value, out);
}

static void take_from_consumer(const struct stream_group *group,
                               const struct stream_pending *pending)
{
    struct stream_consumer consumer = stream_consumer_find(group, pending->consumer);

    delete_row(group, index_row(group, pending));
    if (consumer.exists) {
        consumer.pending_count = count_less(consumer.pending_count, 1);
        stream_consumer_save(group, &consumer);
    }
}

void stream_pending_assign(struct stream_group *group, struct stream_consumer *owner,
                           struct stream_pending pending, const struct stream_pending *old)
{
    uint64_t *fields[] = {&pending.delivered_ms, &pending.delivery_count};

    pending.consumer = owner->name;
    if (old == NULL || !bytes_equal(old->consumer, owner->name)) {
        if (old != NULL) {
            take_from_consumer(group, old);
        }
        put_row(group, index_row(group, &pending), (Bytes){0});
        owner->pending_count++;
    }

    group->pending_count += old == NULL;
    if (stream_id_is_before(group->max_pending_id, pending.id)) {
        group->max_pending_id = pending.id;
    }
    put_row(group, pending_row(group, pending.id),
            stream_row_encode(txn_of(group), fields, COUNT_OF(fields), owner->name));
}

void stream_pending_remove(struct stream_group *group, const struct stream_pending *pending)
{
    take_from_consumer(group, pending);
    delete_row(group, pending_row(group, pending->id));
    group->pending_count = count_less(group->pending_count, 1);
}

struct pending_cursor pending_cursor_begin(const struct stream_group *group, const Bytes *consumer,
                                           struct stream_range ids, enum direction direction)
{
    Bytes prefix = consumer != NULL ? index_prefix(group, *consumer) : prefix_of(group, PENDING);

    return (struct pending_cursor){
        .group = group,
        .rows = stream_cursor_begin(txn_of(group), group->stream->key, prefix, ids, direction),
        .is_of_consumer = consumer != NULL,
    };
}

bool pending_cursor_next(struct pending_cursor *self)
{
    while (stream_cursor_next(&self->rows)) {
        self->pending.id = self->rows.id;
        if (self->is_of_consumer
                ? stream_pending_find(self->group, self->rows.id, &self->pending)
                : decode_pending(txn_of(self->group), self->rows.value, &self->pending)) {
            return true;
        }
    }
    return false;
}

void pending_cursor_release(struct pending_cursor *self)
{
    stream_cursor_release(&self->rows);
}
