/* The commands on all keys. Each runs in every shard, and command/fanout.c merges the replies. */
#include "command/handlers/keyspace.h"

#include <errno.h>
#include <stdlib.h>

#include "command/glob.h"
#include "command/scan_cursors.h"
#include "command/table.h"
#include "types/kv_cursor.h"
#include "types/number.h"

enum {
    COUNTS = COMMAND_READS | COMMAND_ALL_KEYS,
    LISTS = COUNTS | COMMAND_KEEPS_TO_PREFIXES,
    FLUSHES = COMMAND_WRITES | COMMAND_ALL_KEYS,
    SCAN_DEFAULT_COUNT = 10,
    SCAN_MAX_COUNT = 10000,
    RANDOM_SAMPLE_KEYS = 64,
    ALL_DATABASES = 1,
};

/* A page ends once it has cost this much, so that other requests get their turn. */
static const struct cost page_cost = {{0, 64 * KIB, 1024 * COST_OF_ROW}};

/* One pass over a shard's keys. */
struct listing {
    Bytes pattern;
    const Bytes *type; /* NULL: any */
    Bytes from;
    int64_t wanted; /* it ends once it has seen this many keys; 0: never */
    bool is_paged;

    struct glob *glob;
    struct cost cost_limit;
    int64_t seen;
    Bytes *keys; /* those that match */
    size_t key_count;
    bool more;
    Bytes next;
};

static bool page_is_full(const struct call *call, const struct listing *listing)
{
    return (listing->wanted > 0 && listing->seen >= listing->wanted) ||
           (listing->is_paged && !cost_is_within(call->txn->cost, listing->cost_limit));
}

static void list_prefix(struct call *call, struct listing *listing, Bytes prefix)
{
    struct kv_txn *txn = call->txn;
    struct kv_cursor cursor = kv_cursor_begin(txn, prefix, listing->from);

    for (bool is_first = true; !listing->more && kv_cursor_next(&cursor); is_first = false) {
        if (page_is_full(call, listing) && (!is_first || listing->seen > 0)) {
            listing->more = true;
            listing->next = arena_copy_bytes(call->arena, cursor.name);
            break;
        }

        listing->seen += cursor.present;
        if (cursor.present &&
            (listing->type == NULL || arg_is(*listing->type, key_type_name(cursor.record.type))) &&
            kv_charge(txn, COST_WORK, glob_work(listing->glob, cursor.name)) &&
            glob_matches(listing->glob, cursor.name) &&
            kv_charge(txn, COST_RETURNED, cursor.name.len)) {
            ARENA_APPEND(call->arena, listing->keys, listing->key_count,
                         arena_copy_bytes(call->arena, cursor.name));
        }
    }
    kv_cursor_release(&cursor);
}

struct glob *scan_compile_pattern(struct call *call, Bytes pattern, struct arena *arena)
{
    if (pattern.len > KEY_MAX_BYTES) {
        call_fail(call, "ERR the pattern is past the limit of 8 KiB");
        return NULL;
    }
    return kv_charge(call->txn, COST_WORK, glob_compile_work(pattern))
               ? glob_compile(pattern, arena)
               : NULL;
}

/* Lists the keys that match, under the prefixes that the user may see. Those are in order. */
static bool list_keys(struct call *call, struct listing *listing)
{
    const Op *op = call->op;
    Bytes prefix = glob_prefix(listing->pattern);
    struct arena *scratch = arena_create();

    listing->glob = scan_compile_pattern(call, listing->pattern, scratch);
    if (listing->glob == NULL) {
        arena_release(scratch);
        return false;
    }
    listing->cost_limit = call->txn->cost;
    cost_add(&listing->cost_limit, page_cost);

    if (op->n_more_keys == 0) {
        list_prefix(call, listing, prefix);
    }
    for (size_t i = 0; i < op->n_more_keys; i++) {
        if (bytes_start_with(prefix, op->more_keys[i])) {
            list_prefix(call, listing, prefix);
        } else if (bytes_start_with(op->more_keys[i], prefix)) {
            list_prefix(call, listing, op->more_keys[i]);
        }
    }
    arena_release(scratch);

    /* They are charged again as they go into the reply. */
    for (size_t i = 0; i < listing->key_count && kv_is_sound(call->txn); i++) {
        call->txn->cost.of[COST_RETURNED] -= listing->keys[i].len;
    }
    return true;
}

static void reply_keys(struct reply *reply, const struct listing *listing)
{
    reply_array(reply, listing->key_count);
    for (size_t i = 0; i < listing->key_count; i++) {
        reply_bulk(reply, listing->keys[i]);
    }
}

static void run_keys(struct call *call, struct reply *reply)
{
    struct listing listing = {
        .pattern = call->args.at[1],
        .from = call->op->key,
        .is_paged = call->op->flags & OP__FLAG__PAGED,
    };

    if (list_keys(call, &listing)) {
        reply_keys(reply, &listing);
        call->result->more = listing.more;
        call->result->next = listing.next;
    }
}

/* It follows the key, if there is one. */
static size_t cursor_position(const struct call *call)
{
    return (size_t)call->command->keys.first + 1;
}

bool scan_read_cursor(struct call *call, uint64_t *out)
{
    Bytes arg = call->args.at[cursor_position(call)];
    const char *text = arena_print(call->arena, "%.*s", (int)arg.len, arg.data);
    char *end = NULL;

    errno = 0;
    *out = strtoull(text, &end, 10);
    return (text[0] != ' ' && *end == '\0' && errno != ERANGE) ||
           call_fail(call, "ERR invalid cursor");
}

static bool read_scan_option(struct call *call, size_t position, struct scan_options *out)
{
    Bytes word = call->args.at[position];

    if (position + 1 == call->args.count) {
        return call_fail(call, ERROR_SYNTAX);
    }
    if (arg_is(word, "match")) {
        out->pattern = call->args.at[position + 1];
        return true;
    }
    if (arg_is(word, "type") && (call->command->flags & COMMAND_ALL_KEYS)) {
        out->type = &call->args.at[position + 1];
        return true;
    }
    if (!arg_is(word, "count")) {
        return call_fail(call, ERROR_SYNTAX);
    }
    return call_read_integer(call, position + 1, &out->count) &&
           (out->count > 0 || call_fail(call, ERROR_SYNTAX));
}

bool scan_read_options(struct call *call, struct scan_options *out)
{
    *out = (struct scan_options){.pattern = bytes_of_text("*"), .count = SCAN_DEFAULT_COUNT};
    bool is_valid = scan_read_cursor(call, &out->cursor);

    for (size_t i = cursor_position(call) + 1; is_valid && i < call->args.count; i += 2) {
        is_valid = read_scan_option(call, i, out);
    }
    out->count = out->count < SCAN_MAX_COUNT ? out->count : SCAN_MAX_COUNT;
    return is_valid;
}

/* Replies with the keys alone. The result has how many it saw, and the cursor if there are more. */
static void run_scan(struct call *call, struct reply *reply)
{
    struct scan_cursors *cursors = call->txn->source.cursors;
    struct scan_options options;

    if (!scan_read_options(call, &options)) {
        return;
    }

    uint64_t cursor = scan_cursor_shard(options.cursor) == call->op->shard ? options.cursor : 0;
    struct listing listing = {
        .pattern = options.pattern,
        .type = options.type,
        .from = scan_cursors_find(cursors, cursor),
        .wanted = options.count,
        .is_paged = true,
    };
    if (!list_keys(call, &listing)) {
        return;
    }

    reply_keys(reply, &listing);
    call->result->number = listing.seen;
    if (listing.more && kv_is_sound(call->txn)) {
        call->result->version = scan_cursors_save(cursors, cursor, call->op->shard, listing.next);
    }
}

static void run_randomkey(struct call *call, struct reply *reply)
{
    struct listing listing = {.pattern = bytes_of_text("*"), .wanted = RANDOM_SAMPLE_KEYS};

    list_keys(call, &listing);
    if (listing.key_count > 0) {
        reply_bulk(reply, listing.keys[prng_below(&call->txn->prng, listing.key_count)]);
    } else {
        reply_null(reply);
    }
}

static void run_dbsize(struct call *call, struct reply *reply)
{
    reply_integer(reply, kv_count(call->txn));
}

static void run_flush(struct call *call, struct reply *reply)
{
    const Bytes *args = call->args.at;

    if (call->args.count > 2 ||
        (call->args.count == 2 && !arg_is(args[1], "sync") && !arg_is(args[1], "async"))) {
        call_fail(call, ERROR_SYNTAX);
        return;
    }
    (call->command->variant == ALL_DATABASES ? kv_clear_all : kv_clear)(call->txn);
    reply_ok(reply);
}

static bool is_int(Bytes arg)
{
    int64_t number = 0;

    return number_parse_integer(arg, &number) && number >= INT32_MIN && number <= INT32_MAX;
}

static void run_swapdb(struct call *call, struct reply *reply)
{
    uint32_t first = 0;
    uint32_t second = 0;

    if (!is_int(call->args.at[1])) {
        call_fail(call, "ERR invalid first DB index");
    } else if (!is_int(call->args.at[2])) {
        call_fail(call, "ERR invalid second DB index");
    } else if (call_read_database(call, 1, &first) && call_read_database(call, 2, &second)) {
        kv_swap(call->txn, first, second);
        reply_ok(reply);
    }
}

/* clang-format off */
const struct command keyspace_commands[] = {
    {"dbsize", 1, COUNTS, {0}, run_dbsize,
     .summary = "Count the keys of this database", .merge = MERGE_SUM},
    {"keys", 2, LISTS, {0}, run_keys,
     .summary = "List the keys that match a pattern", .merge = MERGE_CONCAT},
    {"scan", -2, LISTS, {0}, run_scan, .summary = "List keys, some at a time", .merge = MERGE_PAGES},
    {"randomkey", 1, LISTS, {0}, run_randomkey, .summary = "Name some key", .merge = MERGE_ANY},
    {"flushdb", -1, FLUSHES, {0}, run_flush,
     .summary = "Delete the keys of this database at one instant", .merge = MERGE_ANY},
    {"flushall", -1, FLUSHES, {0}, run_flush,
     .summary = "Delete the keys of all databases at one instant", .merge = MERGE_ANY,
     .variant = ALL_DATABASES},
    {"swapdb", 3, FLUSHES, {0}, run_swapdb,
     .summary = "Exchange the keys of two databases at one instant", .merge = MERGE_ANY},
    {0},
};
/* clang-format on */
