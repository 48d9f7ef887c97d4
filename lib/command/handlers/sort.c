/* SORT and SORT_RO. The keys that their patterns name may lie in any shard. */
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "command/handlers/collections.h"
#include "command/table.h"
#include "types/hash.h"
#include "types/list.h"
#include "types/zset.h"

enum {
    COST_OF_COMPARISON = 16, /* and the bytes that it may look at */

    /* What the limit on work allows of short elements, and of those with a key each. */
    SORTED_MAX = 150000,
    SORTED_BY_KEYS_MAX = 80000,
};

/* Such as "user:*->name". The element takes the place of the star. */
struct pattern {
    bool is_element; /* "#" */
    bool has_star;
    Bytes before;
    Bytes after;
    Bytes field; /* empty if it names a string */
};

struct options {
    bool descends;
    bool is_alpha;
    bool keeps_order;
    int64_t offset;
    int64_t count; /* negative: all */
    struct pattern by;
    struct pattern *gets;
    size_t get_count;
    size_t store_position; /* 0: none */
};

/* They compare by score, then by whether they have a weight, by that, and by the element. */
struct item {
    Bytes element;
    double score;
    bool has_weight;
    Bytes weight;
};

struct items {
    struct item *at;
    size_t count;
};

/* As in Redis, the star and the arrow count only before the first NUL. */
static struct pattern pattern_of(Bytes text)
{
    size_t length = text.len > 0 ? strnlen((const char *)text.data, text.len) : 0;
    const uint8_t *star = length > 0 ? memchr(text.data, '*', length) : NULL;
    struct pattern self = {.is_element = length == 1 && text.data[0] == '#'};

    if (star == NULL) {
        return self;
    }

    const uint8_t *end = text.data + text.len;
    const uint8_t *arrow = memmem(star, length - (size_t)(star - text.data), "->", 2);
    if (arrow != NULL && arrow + 2 < text.data + length) {
        self.field = bytes_of(arrow + 2, (size_t)(end - arrow) - 2);
        end = arrow;
    }
    self.has_star = true;
    self.before = bytes_of(text.data, (size_t)(star - text.data));
    self.after = bytes_of(star + 1, (size_t)(end - star) - 1);
    return self;
}

/* Returns how many arguments the option takes up, or 0 after setting the call's error. */
static size_t read_option(struct call *call, size_t position, struct options *out)
{
    const Bytes *at = call->args.at + position;
    size_t left = call->args.count - position - 1;

    if (arg_is(at[0], "asc") || arg_is(at[0], "desc")) {
        out->descends = arg_is(at[0], "desc");
        return 1;
    }
    if (arg_is(at[0], "alpha")) {
        out->is_alpha = true;
        return 1;
    }
    if (arg_is(at[0], "limit") && left >= 2) {
        return call_read_integer(call, position + 1, &out->offset) &&
                       call_read_integer(call, position + 2, &out->count)
                   ? 3
                   : 0;
    }

    if (arg_is(at[0], "store") && left >= 1 && (call->command->flags & COMMAND_WRITES)) {
        out->store_position = position + 1;
    } else if (arg_is(at[0], "by") && left >= 1) {
        out->by = pattern_of(at[1]);
        out->keeps_order |= !out->by.has_star;
    } else if (arg_is(at[0], "get") && left >= 1) {
        ARENA_APPEND(call->arena, out->gets, out->get_count, pattern_of(at[1]));
    } else {
        return call_fail(call, ERROR_SYNTAX);
    }
    return 2;
}

static bool may_go_on(const struct call *call)
{
    return call->error == NULL && kv_is_sound(call->txn);
}

/* False if there is no such key or field, or the key has another type. */
static bool look_up(struct call *call, const struct pattern *pattern, Bytes element, Bytes *out)
{
    size_t length = pattern->before.len + element.len + pattern->after.len;
    uint8_t name[KEY_MAX_BYTES];

    if (!pattern->has_star || length > sizeof(name)) {
        *out = pattern->is_element ? element : (Bytes){0};
        return kv_charge(call->txn, COST_WORK, 4 * sizeof(Bytes)) && pattern->is_element;
    }
    if (!kv_charge(call->txn, COST_WORK, COST_OF_ROW + length)) {
        return false;
    }

    bytes_write(bytes_write(bytes_write(name, pattern->before), element), pattern->after);

    bool in_hash = pattern->field.len > 0;
    const struct kv_key *key =
        call_open_found(call, bytes_of(name, length), in_hash ? NEED_LENGTH : NEED_VERIFIED);
    if (key == NULL || !key->present ||
        key->record.type != (in_hash ? KEY_TYPE__HASH : KEY_TYPE__STRING)) {
        return false;
    }
    if (in_hash) {
        return hash_get(call->txn, key, pattern->field, out);
    }
    *out = key->record.value;
    return true;
}

static void add_item(struct call *call, struct items *items, Bytes element)
{
    ARENA_APPEND(call->arena, items->at, items->count, (struct item){.element = element});
}

/* In the key's own order. A set is always read whole. */
static struct items read_items(struct call *call, struct kv_key *key, struct rank_range range)
{
    struct kv_txn *txn = call->txn;
    struct items items = {0};

    if (key->record.type == KEY_TYPE__ZSET) {
        struct scored_list members = zset_read(txn, key, range);

        zset_finish(txn, key);
        for (size_t i = 0; i < members.count; i++) {
            add_item(call, &items, members.at[i].member);
        }
    } else if (key->record.type == KEY_TYPE__LIST) {
        struct list_cursor cursor = list_cursor_begin(txn, key, range.first, range.count, FORWARD);

        while (list_cursor_next(&cursor)) {
            add_item(call, &items, arena_copy_bytes(call->arena, cursor.value));
        }
        list_cursor_release(&cursor);
    } else {
        struct element_cursor cursor =
            element_cursor_begin(txn, key, (struct key_range){0}, FORWARD);

        while (element_cursor_next(&cursor)) {
            add_item(call, &items, element_cursor_keep(&cursor).name);
        }
        element_cursor_release(&cursor);
    }
    return items;
}

/* The text ends at a NUL, and may be empty or start with spaces. */
static bool parse_score(Bytes text, struct buffer *room, double *out)
{
    char *end = NULL;

    room->size = 0;
    buffer_append(room, text);
    *buffer_extend(room, 1) = 0;
    errno = 0;
    *out = strtod((const char *)room->data, &end);
    return *end == '\0' && errno != ERANGE && !isnan(*out);
}

/* It goes on after a bad score, so that the third route learns of all the keys in one run. */
static void weigh(struct call *call, const struct options *options, struct items items)
{
    struct buffer room = {0};
    bool are_numbers = true;

    for (size_t i = 0; i < items.count && may_go_on(call); i++) {
        struct item *item = &items.at[i];
        Bytes weight = item->element;

        if (options->by.has_star && !look_up(call, &options->by, item->element, &weight)) {
            continue;
        }
        if (options->is_alpha) {
            item->has_weight = options->by.has_star;
            item->weight = item->has_weight ? weight : (Bytes){0};
        } else if (kv_charge(call->txn, COST_WORK, weight.len)) {
            are_numbers &= parse_score(weight, &room, &item->score);
        }
    }
    buffer_release(&room);
    if (!are_numbers && call->error == NULL) {
        call_fail(call, "ERR One or more scores can't be converted into double");
    }
}

static int compare_items(const void *first, const void *second)
{
    const struct item *a = first;
    const struct item *b = second;
    int order = (a->score > b->score) - (a->score < b->score);

    order = order != 0 ? order : a->has_weight - b->has_weight;
    order = order != 0 ? order : bytes_compare(a->weight, b->weight);
    return order != 0 ? order : bytes_compare(a->element, b->element);
}

/* Each item takes part in about log2(count) comparisons. Those read many bytes at a time. */
static void sort(struct call *call, struct items items)
{
    uint64_t work = 0;

    for (size_t i = 0; i < items.count; i++) {
        work += COST_OF_COMPARISON + (items.at[i].element.len + items.at[i].weight.len) / 8;
    }
    if (items.count > 1 && may_go_on(call) &&
        kv_charge(call->txn, COST_WORK, work * (uint64_t)(64 - __builtin_clzll(items.count)))) {
        qsort(items.at, items.count, sizeof(*items.at), compare_items);
    }
}

/* What LIMIT leaves of so many, counted in rising order. */
static struct rank_range limited(const struct options *options, uint64_t size)
{
    uint64_t skipped = options->offset > 0 ? min_u64((uint64_t)options->offset, size) : 0;
    uint64_t count = min_u64((uint64_t)options->count, size - skipped);

    return (struct rank_range){options->descends ? size - skipped - count : skipped, count};
}

/* The items that LIMIT leaves, in rising order. */
static struct items select_items(struct call *call, struct kv_key *key, struct options *options)
{
    /* A set has no order to keep. Redis too sorts it where the result could be stored. */
    if (options->keeps_order && key->record.type == KEY_TYPE__SET) {
        options->keeps_order = false;
        options->is_alpha = true;
        options->by = (struct pattern){0};
    }
    if (options->keeps_order) {
        struct rank_range range = limited(options, elements_size(key));

        return call_check_reply_count(call, range.count, "range", "elements", "LIMIT")
                   ? read_items(call, key, range)
                   : (struct items){0};
    }

    uint64_t most = options->by.has_star ? SORTED_BY_KEYS_MAX : SORTED_MAX;
    if (elements_size(key) > most) {
        call_refuse(call,
                    "SORT would order %" PRIu64 " elements, and the limit is %" PRIu64
                    ": keep them in a sorted set, and page with ZRANGE",
                    elements_size(key), most);
        return (struct items){0};
    }

    struct items all = read_items(call, key, (struct rank_range){0, elements_size(key)});
    struct rank_range range = limited(options, all.count);

    weigh(call, options, all);
    sort(call, all);
    return range.count > 0 ? (struct items){all.at + range.first, range.count} : (struct items){0};
}

static void store(struct call *call, size_t position, const Bytes *values, size_t count)
{
    struct kv_key *target = call_open(call, position, NEED_LENGTH);

    kv_delete(call->txn, target);
    if (count > 0) {
        list_push(call->txn, target, LIST_RIGHT, values, count);
    }
}

static void give_result(struct call *call, struct reply *reply, const struct options *options,
                        struct items items)
{
    Bytes *values = NULL;
    size_t count = 0;

    if (options->store_position == 0) {
        reply_array(reply, items.count * options->get_count);
    }
    for (size_t i = 0; i < items.count && may_go_on(call); i++) {
        Bytes element = items.at[options->descends ? items.count - 1 - i : i].element;

        for (size_t get = 0; get < options->get_count && may_go_on(call); get++) {
            Bytes value = {0};
            bool found = look_up(call, &options->gets[get], element, &value);

            if (options->store_position != 0) {
                ARENA_APPEND(call->arena, values, count, value);
            } else if (found) {
                reply_bulk(reply, value);
            } else {
                reply_null(reply);
            }
        }
    }
    if (options->store_position != 0 && may_go_on(call)) {
        store(call, options->store_position, values, count);
        reply_integer(reply, (int64_t)count);
    }
}

/* SORT key [BY pattern] [LIMIT offset count] [GET pattern]... [ASC|DESC] [ALPHA] [STORE key] */
static void run_sort(struct call *call, struct reply *reply)
{
    struct options options = {.count = -1};

    for (size_t i = 2; i < call->args.count; i += read_option(call, i, &options)) {
        if (call->error != NULL) {
            return;
        }
    }
    if (options.get_count == 0) {
        ARENA_APPEND(call->arena, options.gets, options.get_count, pattern_of(bytes_of_text("#")));
    }

    struct kv_key *key = call_open(call, 1, NEED_LENGTH);
    KeyType type = key->record.type;
    if (key->present && type != KEY_TYPE__LIST && type != KEY_TYPE__SET && type != KEY_TYPE__ZSET) {
        call->error = ERROR_WRONG_TYPE;
        return;
    }
    give_result(call, reply, &options, select_items(call, key, &options));
}

/* clang-format off */
const struct command sort_commands[] = {
    {"sort", -2, COMMAND_UPDATES | COMMAND_FINDS_KEYS, {1, 1, 1}, run_sort,
     .summary = "Sort a list, set or sorted set", .moving_keys = KEYS_SORT_STORE},
    {"sort_ro", -2, COMMAND_READS | COMMAND_FINDS_KEYS, {1, 1, 1}, run_sort,
     .summary = "SORT without STORE"},
    {0},
};
/* clang-format on */
