/* Whole values in Redis's RDB format. */
#include "command/rdb/values.h"

#include <math.h>

#include "types/hash.h"
#include "types/list.h"
#include "types/number.h"
#include "types/set.h"
#include "types/string.h"

/* The first byte of a value. */
enum form {
    FORM_STRING = 0,
    FORM_LIST = 1,
    FORM_SET = 2,
    FORM_HASH = 4,
    FORM_ZSET = 5,
    FORM_SET_INTSET = 11,
    FORM_ZSET_ZIPLIST = 12,
    FORM_HASH_ZIPLIST = 13,
    FORM_LIST_ZIPLISTS = 14,
    FORM_STREAM = 15,
    FORM_HASH_LISTPACK = 16,
    FORM_ZSET_LISTPACK = 17,
    FORM_LIST_NODES = 18,
    FORM_STREAM_WITH_COUNTS = 19,
};

enum {
    NODE_PLAIN = 1,
    NODE_LISTPACK = 2,
};

static void read_pair(struct rdb_reader *reader, struct rdb_items *out)
{
    rdb_read_item(reader, out);
    rdb_read_item(reader, out);
}

/* The score stays as its 8 bytes. */
static void read_member(struct rdb_reader *reader, struct rdb_items *out)
{
    rdb_read_item(reader, out);

    Bytes score = rdb_read_bytes(reader, sizeof(double));
    ARENA_APPEND(reader->txn->arena, out->at, out->count, score);
}

static void read_node(struct rdb_reader *reader, struct rdb_items *out)
{
    uint64_t kind = rdb_read_length(reader);

    rdb_require(reader, kind == NODE_PLAIN || kind == NODE_LISTPACK);
    (kind == NODE_PLAIN ? rdb_read_item : rdb_read_listpack)(reader, out);
}

static const struct {
    void (*read)(struct rdb_reader *reader, struct rdb_items *out);
    KeyType type;
    bool repeats; /* as often as a length before it says */
} forms[] = {
    [FORM_STRING] = {rdb_read_item, KEY_TYPE__STRING, false},
    [FORM_LIST] = {rdb_read_item, KEY_TYPE__LIST, true},
    [FORM_LIST_ZIPLISTS] = {rdb_read_ziplist, KEY_TYPE__LIST, true},
    [FORM_LIST_NODES] = {read_node, KEY_TYPE__LIST, true},
    [FORM_SET] = {rdb_read_item, KEY_TYPE__SET, true},
    [FORM_SET_INTSET] = {rdb_read_intset, KEY_TYPE__SET, false},
    [FORM_HASH] = {read_pair, KEY_TYPE__HASH, true},
    [FORM_HASH_ZIPLIST] = {rdb_read_ziplist, KEY_TYPE__HASH, false},
    [FORM_HASH_LISTPACK] = {rdb_read_listpack, KEY_TYPE__HASH, false},
    [FORM_ZSET] = {read_member, KEY_TYPE__ZSET, true},
    [FORM_ZSET_ZIPLIST] = {rdb_read_ziplist, KEY_TYPE__ZSET, false},
    [FORM_ZSET_LISTPACK] = {rdb_read_listpack, KEY_TYPE__ZSET, false},
};

static void decode_scores(struct rdb_reader *reader, bool are_binary, struct rdb_value *value)
{
    for (size_t i = 0; i < value->items.count && rdb_is_sound(reader); i += 2) {
        struct scored member = {.member = value->items.at[i]};
        struct rdb_reader score = {.txn = reader->txn, .rest = value->items.at[i + 1]};

        if (are_binary) {
            uint64_t bits = rdb_read_little(&score, sizeof(bits));
            memcpy(&member.score, &bits, sizeof(bits));
        } else {
            rdb_require(reader, number_parse_bound(score.rest, &member.score));
        }
        rdb_require(reader, !isnan(member.score));
        ARENA_APPEND(reader->txn->arena, value->members.at, value->members.count, member);
    }
}

static void read_items(struct rdb_reader *reader, enum form form, struct rdb_value *out)
{
    out->type = forms[form].type;
    for (uint64_t left = forms[form].repeats ? rdb_read_length(reader) : 1;
         left > 0 && rdb_is_sound(reader); left--) {
        forms[form].read(reader, &out->items);
    }

    bool has_pairs = out->type == KEY_TYPE__HASH || out->type == KEY_TYPE__ZSET;
    rdb_require(reader, out->items.count > 0 && !(has_pairs && out->items.count % 2 != 0));
    for (size_t i = 0; i < out->items.count; i++) {
        rdb_require_size(reader, "a value", out->items.at[i].len,
                         reader->txn->source.value_max_bytes);
    }
    if (out->type == KEY_TYPE__ZSET) {
        decode_scores(reader, form == FORM_ZSET, out);
    }
}

bool rdb_read_value(struct rdb_reader *reader, struct rdb_value *out)
{
    uint64_t form = rdb_read_big(reader, 1);

    *out = (struct rdb_value){0};
    if (form == FORM_STREAM || form == FORM_STREAM_WITH_COUNTS) {
        out->type = KEY_TYPE__STREAM;
        out->stream = rdb_read_stream(reader, form == FORM_STREAM_WITH_COUNTS);
    } else if (rdb_require(reader, form < COUNT_OF(forms) && forms[form].read != NULL)) {
        read_items(reader, (enum form)form, out);
    }
    return rdb_require(reader, reader->rest.len == 0);
}

static void store_members(struct kv_txn *txn, struct kv_key *key, struct scored_list members)
{
    for (size_t i = 0; i < members.count && kv_is_sound(txn); i++) {
        double old = 0;
        bool is_there = zset_score(txn, key, members.at[i].member, &old);

        zset_put(txn, key, members.at[i], is_there ? &old : NULL);
    }
    zset_finish(txn, key);
}

/* Of a name that comes twice, which Redis never writes, the last counts. */
void rdb_store_value(struct kv_txn *txn, struct kv_key *key, const struct rdb_value *value)
{
    const Bytes *items = value->items.at;
    size_t count = value->items.count;

    kv_delete(txn, key);
    switch (value->type) {
    case KEY_TYPE__LIST:
        list_push(txn, key, LIST_RIGHT, items, count);
        break;
    case KEY_TYPE__SET:
        for (size_t i = 0; i < count && kv_is_sound(txn); i++) {
            set_add(txn, key, items[i]);
        }
        break;
    case KEY_TYPE__HASH:
        for (size_t i = 0; i < count && kv_is_sound(txn); i += 2) {
            hash_set(txn, key, items[i], items[i + 1]);
        }
        break;
    case KEY_TYPE__ZSET:
        store_members(txn, key, value->members);
        break;
    case KEY_TYPE__STREAM:
        rdb_store_stream(txn, key, value->stream);
        break;
    default:
        string_set(txn, key, items[0], 0);
    }
}

static void write_head(enum form form, const struct kv_key *key, struct buffer *out)
{
    rdb_write_little(out, form, 1);
    rdb_write_length(out, elements_size(key));
}

static void write_list(struct kv_txn *txn, const struct kv_key *key, struct buffer *out)
{
    struct list_cursor cursor = list_cursor_at_end(txn, key, LIST_LEFT, elements_size(key));

    write_head(FORM_LIST, key, out);
    while (list_cursor_next(&cursor)) {
        rdb_write_string(out, cursor.value);
    }
    list_cursor_release(&cursor);
}

static void write_unordered(struct kv_txn *txn, const struct kv_key *key, struct buffer *out)
{
    struct element_cursor cursor = element_cursor_begin(txn, key, (struct key_range){0}, FORWARD);
    bool is_hash = key->record.type == KEY_TYPE__HASH;

    write_head(is_hash ? FORM_HASH : FORM_SET, key, out);
    while (element_cursor_next(&cursor)) {
        rdb_write_string(out, cursor.element.name);
        if (is_hash) {
            rdb_write_string(out, cursor.element.value);
        }
    }
    element_cursor_release(&cursor);
}

static void write_zset(struct kv_txn *txn, struct kv_key *key, struct buffer *out)
{
    struct scored_list all = zset_read(txn, key, (struct rank_range){0, elements_size(key)});

    write_head(FORM_ZSET, key, out);
    for (size_t i = 0; i < all.count; i++) {
        uint64_t bits = 0;

        memcpy(&bits, &all.at[i].score, sizeof(bits));
        rdb_write_string(out, all.at[i].member);
        rdb_write_little(out, bits, sizeof(bits));
    }
    zset_finish(txn, key);
}

void rdb_write_value(struct kv_txn *txn, struct kv_key *key, struct buffer *out)
{
    switch (key->record.type) {
    case KEY_TYPE__LIST:
        write_list(txn, key, out);
        break;
    case KEY_TYPE__SET:
    case KEY_TYPE__HASH:
        write_unordered(txn, key, out);
        break;
    case KEY_TYPE__ZSET:
        write_zset(txn, key, out);
        break;
    case KEY_TYPE__STREAM:
        rdb_write_little(out, FORM_STREAM_WITH_COUNTS, 1);
        rdb_write_stream(txn, key, out);
        break;
    default:
        rdb_write_little(out, FORM_STRING, 1);
        rdb_write_string(out, key->record.value);
    }
}
