/* The model's commands on streams. Every id is "1-N", which XADD chooses, and the one group is "g".
 *
 * The elements are the entries, named "e" and N, and then the pending ones, named "p" and N, whose
 * value is their consumer. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/units.h"
#include "tests/sim/redis/model_commands.h"

enum {
    ENTRY = 'e',
    PENDING = 'p',

    /* Beside an element of the model, a command may write so many rows: blocks, the group. */
    FURTHER_ROWS = 6,
};

struct marks {
    int64_t next_added;
    int64_t next_delivered;
    int64_t has_group;
};

struct model_stream {
    struct model_txn *txn;
    Bytes key;
    struct model_value value;
    struct marks marks;
};

static struct model_stream open_stream(struct model_txn *txn, Bytes key)
{
    struct model_stream self = {txn, key, .value = model_get_or_empty(txn, key, MODEL_STREAM)};

    bytes_write((uint8_t *)&self.marks, self.value.state);
    return self;
}

static void count_further_rows(struct model_txn *txn)
{
    txn->written_bytes_max += (size_t)FURTHER_ROWS * 2 * MODEL_ROW_OVERHEAD_BYTES;
}

static void save(struct model_stream *self)
{
    Bytes marks = bytes_of(&self->marks, sizeof(self->marks));

    self->value.state = arena_copy_bytes(self->txn->arena, marks);
    count_further_rows(self->txn);
    model_put(self->txn, self->key, self->value);
}

static Bytes name_of(const struct model_stream *self, char kind, int64_t number)
{
    return bytes_of_text(arena_print(self->txn->arena, "%c%09" PRId64, kind, number));
}

static const struct model_element *find(const struct model_stream *self, char kind, int64_t number)
{
    size_t index = model_find(&self->value, name_of(self, kind, number));

    return index < self->value.count ? &self->value.elements[index] : NULL;
}

static void put(struct model_stream *self, char kind, int64_t number, Bytes value)
{
    count_further_rows(self->txn);
    model_insert_by_name(self->txn, &self->value,
                         (struct model_element){name_of(self, kind, number), value, number});
}

static bool erase(struct model_stream *self, char kind, int64_t number)
{
    size_t index = model_find(&self->value, name_of(self, kind, number));
    bool found = index < self->value.count;

    if (found) {
        count_further_rows(self->txn);
        model_remove(self->txn, &self->value, index);
    }
    return found;
}

static int64_t length_of(const struct model_stream *self)
{
    int64_t length = 0;

    for (size_t i = 0; i < self->value.count; i++) {
        length += self->value.elements[i].name.data[0] == ENTRY;
    }
    return length;
}

/* N for "1-N", and -1 for "0". */
static int64_t number_of(Bytes id)
{
    return id.len > 2 ? strtoll((const char *)id.data + 2, NULL, 10) : -1;
}

static void append(struct model_txn *txn, struct model_reply *array, struct model_reply item)
{
    ARENA_APPEND(txn->arena, array->items, array->count, item);
}

static struct model_reply pair_of(struct model_txn *txn, struct model_reply first,
                                  struct model_reply second)
{
    struct model_reply pair = {.type = MODEL_ARRAY};

    append(txn, &pair, first);
    append(txn, &pair, second);
    return pair;
}

static struct model_reply id_of(struct model_txn *txn, int64_t number)
{
    return model_bulk(bytes_of_text(arena_print(txn->arena, "1-%" PRId64, number)));
}

static struct model_reply entry_of(const struct model_stream *self, int64_t number)
{
    const struct model_element *entry = find(self, ENTRY, number);
    struct model_reply fields = {.type = MODEL_NULL_ARRAY};

    if (entry != NULL) {
        fields = pair_of(self->txn, model_bulk(bytes_of_text("f")), model_bulk(entry->value));
    }
    return pair_of(self->txn, id_of(self->txn, number), fields);
}

static struct model_reply entries_from(const struct model_stream *self, int64_t first)
{
    struct model_reply entries = {.type = MODEL_ARRAY};

    for (int64_t i = 0, length = length_of(self); i < length; i++) {
        if (self->value.elements[i].number >= first) {
            append(self->txn, &entries, entry_of(self, self->value.elements[i].number));
        }
    }
    return entries;
}

static int64_t trim(struct model_stream *self, int64_t max_length, int64_t min_number)
{
    int64_t count = 0;

    while (length_of(self) > max_length ||
           (length_of(self) > 0 && self->value.elements[0].number < min_number)) {
        count += erase(self, ENTRY, self->value.elements[0].number);
    }
    return count;
}

/* XADD key [MAXLEN n] 1-* f value */
static struct model_reply run_xadd(struct model_txn *txn, struct model_args args)
{
    struct model_stream self = open_stream(txn, args.at[1]);
    int64_t number = self.marks.next_added++;

    put(&self, ENTRY, number, args.at[args.count - 1]);
    if (model_find_option(args, 2, "MAXLEN") != 0) {
        trim(&self, model_integer_at(args, 3), 0);
    }
    save(&self);
    return id_of(txn, number);
}

static struct model_reply save_if_any(struct model_stream *self, int64_t count)
{
    if (count > 0) {
        save(self);
    }
    return model_integer(count);
}

static struct model_reply run_xtrim(struct model_txn *txn, struct model_args args)
{
    struct model_stream self = open_stream(txn, args.at[1]);

    return save_if_any(&self, model_find_option(args, 2, "MAXLEN") != 0
                                  ? trim(&self, model_integer_at(args, 3), 0)
                                  : trim(&self, INT64_MAX, number_of(args.at[3])));
}

/* XDEL key id..., and XACK key g id... */
static struct model_reply run_xdel(struct model_txn *txn, struct model_args args)
{
    struct model_stream self = open_stream(txn, args.at[1]);
    bool acknowledges = model_args_are(args, "XACK");
    int64_t count = 0;

    for (size_t i = acknowledges ? 3 : 2; i < args.count; i++) {
        count += erase(&self, acknowledges ? PENDING : ENTRY, number_of(args.at[i]));
    }
    return save_if_any(&self, count);
}

static struct model_reply run_xlen(struct model_txn *txn, struct model_args args)
{
    struct model_stream self = open_stream(txn, args.at[1]);

    return model_integer(length_of(&self));
}

/* XRANGE key - + */
static struct model_reply run_xrange(struct model_txn *txn, struct model_args args)
{
    struct model_stream self = open_stream(txn, args.at[1]);

    return entries_from(&self, 0);
}

/* XGROUP CREATE key g 0 MKSTREAM */
static struct model_reply run_xgroup(struct model_txn *txn, struct model_args args)
{
    struct model_stream self = open_stream(txn, args.at[2]);

    if (self.marks.has_group) {
        return model_error("BUSYGROUP Consumer Group name already exists");
    }
    self.marks.has_group = true;
    save(&self);
    return model_status("OK");
}

static struct model_reply no_group(struct model_txn *txn, Bytes key, const char *ending)
{
    return model_error(arena_print(txn->arena, "NOGROUP No such key '%s' or consumer group 'g'%s",
                                   (const char *)key.data, ending));
}

/* XCLAIM key g consumer 0 id, which makes the entry that consumer's */
static struct model_reply run_xclaim(struct model_txn *txn, struct model_args args)
{
    struct model_stream self = open_stream(txn, args.at[1]);
    struct model_reply claimed = {.type = MODEL_ARRAY};
    int64_t number = number_of(args.at[5]);

    if (!self.marks.has_group) {
        return no_group(txn, self.key, "");
    }
    if (erase(&self, PENDING, number)) {
        if (find(&self, ENTRY, number) != NULL) {
            put(&self, PENDING, number, args.at[3]);
            append(txn, &claimed, entry_of(&self, number));
        }
        save(&self);
    }
    return claimed;
}

/* XPENDING key g */
static struct model_reply run_xpending(struct model_txn *txn, struct model_args args)
{
    struct model_stream self = open_stream(txn, args.at[1]);
    struct model_reply summary = {.type = MODEL_ARRAY};
    struct model_reply consumers = {.type = MODEL_NULL_ARRAY};
    const struct model_element *all = self.value.elements;
    size_t first = (size_t)length_of(&self);
    size_t end = self.value.count;

    if (!self.marks.has_group) {
        return no_group(txn, self.key, "");
    }
    for (const char *name = "abc"; *name != '\0'; name++) {
        int count = 0;

        for (size_t i = first; i < end; i++) {
            count += bytes_equal(all[i].value, bytes_of(name, 1));
        }
        if (count > 0) {
            Bytes text = bytes_of_text(arena_print(txn->arena, "%d", count));
            consumers.type = MODEL_ARRAY;
            append(txn, &consumers, pair_of(txn, model_bulk(bytes_of(name, 1)), model_bulk(text)));
        }
    }

    append(txn, &summary, model_integer((int64_t)(end - first)));
    append(txn, &summary, first < end ? id_of(txn, all[first].number) : model_null());
    append(txn, &summary, first < end ? id_of(txn, all[end - 1].number) : model_null());
    append(txn, &summary, consumers);
    return summary;
}

static struct model_reply deliver(struct model_stream *self, Bytes consumer, size_t count)
{
    struct model_reply entries = entries_from(self, self->marks.next_delivered);

    entries.count = min_u64(entries.count, count);
    for (size_t i = 0; i < entries.count; i++) {
        int64_t number = number_of(entries.items[i].items[0].text);

        put(self, PENDING, number, consumer);
        self->marks.next_delivered = number + 1;
    }
    save_if_any(self, (int64_t)entries.count);
    return entries;
}

static bool is_read_key(struct model_args args, size_t position)
{
    size_t first = model_find_option(args, 1, "STREAMS") + 1;

    return position >= first && position < first + (args.count - first) / 2;
}

/* XREAD STREAMS key... id..., and XREADGROUP GROUP g consumer COUNT n STREAMS key... >... */
static struct model_reply run_xread(struct model_txn *txn, struct model_args args)
{
    bool has_group = model_args_are(args, "XREADGROUP");
    size_t first = model_find_option(args, 1, "STREAMS") + 1;
    size_t key_count = (args.count - first) / 2;
    struct model_reply streams = {.type = MODEL_NULL_ARRAY};

    for (size_t i = first; i < first + key_count; i++) {
        if (model_holds_other_type(txn, args.at[i], MODEL_STREAM)) {
            return model_wrong_type();
        }
        if (has_group && !open_stream(txn, args.at[i]).marks.has_group) {
            return no_group(txn, args.at[i], " in XREADGROUP with GROUP option");
        }
    }

    for (size_t i = first; i < first + key_count; i++) {
        struct model_stream self = open_stream(txn, args.at[i]);
        struct model_reply entries =
            has_group ? deliver(&self, args.at[3], (size_t)model_integer_at(args, 5))
                      : entries_from(&self, number_of(args.at[i + key_count]) + 1);

        if (entries.count > 0) {
            streams.type = MODEL_ARRAY;
            append(txn, &streams, pair_of(txn, model_bulk(args.at[i]), entries));
        }
    }
    return streams;
}

const struct model_command model_stream_commands[] = {
    {"XADD", run_xadd, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"XTRIM", run_xtrim, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"XDEL", run_xdel, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"XACK", run_xdel, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"XCLAIM", run_xclaim, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"XGROUP", run_xgroup, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {2, 2, 1}},
    {"XLEN", run_xlen, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"XRANGE", run_xrange, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"XPENDING", run_xpending, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"XREAD", run_xread, 0, .is_key = is_read_key},
    {"XREADGROUP", run_xread, MODEL_WRITES, .is_key = is_read_key},
    {0},
};
