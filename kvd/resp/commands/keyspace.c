/* The commands on all keys. Those that read walk the shards with one request after another, so that
 * they hold up nobody; in a transaction, they ask all shards at once. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "command/glob.h"
#include "kvd/resp/command_table.h"
#include "kvd/resp/permission.h"

enum {
    WALKS = COMMAND_READS | COMMAND_ALL_KEYS | COMMAND_ALONE,
    LISTS = WALKS | COMMAND_KEEPS_TO_PREFIXES,
    FLUSHES = COMMAND_WRITES | COMMAND_ALL_KEYS | COMMAND_ALONE,
    SCAN_DEFAULT_COUNT = 10,
    SCAN_MAX_COUNT = 10000,
    RANDOM_SAMPLE_KEYS = 64,
};

/* For all walks under way. */
#define GATHERED_MAX_BYTES (256 * MIB)

struct walk {
    struct place place; /* of the next page */
    uint32_t shards_left;
    size_t pages_per_shard; /* in this request: one for each of the user's prefixes */
    Bytes pattern;
    bool matches_nothing;
    int64_t wanted; /* the walk ends once it has seen this many keys; 0: never */
    int64_t seen;
    uint64_t cursor;

    Bytes *keys;
    size_t key_count;
};

/* Returns 0 after setting the call's error. */
static uint32_t count_shards(struct call *call)
{
    uint32_t count = router_shard_count(call->client->shared->router);

    if (count == 0) {
        call_fail(call, ERROR_NOT_JOINED);
    }
    return count;
}

static uint64_t random_number(const struct call *call)
{
    struct host *host = call->client->shared->host;

    return host->random(host);
}

static struct walk *begin_walk(struct call *call)
{
    struct walk walk = {.shards_left = count_shards(call), .pattern = bytes_of_text("*")};

    call->state = arena_copy(call->arena, &walk, sizeof(walk));
    return call->state;
}

static bool set_pattern(struct call *call, struct walk *walk, Bytes pattern)
{
    walk->pattern = pattern;
    return pattern.len <= KEY_MAX_BYTES ||
           call_fail(call, "ERR the pattern is past the limit of 8 KiB");
}

/* The prefixes to scan in each shard. With none, the walk is over. */
static void choose_prefixes(struct call *call, Op__Kind kind, Bytes prefixes[USER_PREFIXES_MAX])
{
    struct walk *walk = call->state;
    const User *user = caller_user(call->client->caller);

    walk->pages_per_shard = 0;
    if (user == NULL) {
        call->error = ERROR_NO_AUTH;
    } else if (kind == OP__KIND__SCAN) {
        walk->pages_per_shard = user_scan_prefixes(user, glob_prefix(walk->pattern), prefixes);
    } else {
        prefixes[walk->pages_per_shard++] = bytes_of(NULL, 0);
    }
    if (walk->pages_per_shard == 0) {
        walk->shards_left = 0;
    }
}

static void plan_pages(struct call *call, struct plan *plan, Op__Kind kind)
{
    const struct walk *walk = call->state;
    uint32_t shard_count = router_shard_count(call->client->shared->router);
    Bytes prefixes[USER_PREFIXES_MAX];

    choose_prefixes(call, kind, prefixes);
    uint64_t shards = plan->is_transaction ? walk->shards_left : min_u64(walk->shards_left, 1);

    for (size_t i = 0; i < shards * walk->pages_per_shard && call->error == NULL; i++) {
        size_t shards_on = i / walk->pages_per_shard;
        Bytes prefix = arena_copy_bytes(plan->arena, prefixes[i % walk->pages_per_shard]);
        Op *op = plan_add(plan, kind, prefix);

        op->shard = (uint32_t)((walk->place.shard + shards_on) % shard_count);
        op->value = shards_on == 0 ? walk->place.key : bytes_of(NULL, 0);
        op->number = walk->wanted > 0 ? walk->wanted - walk->seen : 0;
        if (kind == OP__KIND__SCAN && plan->is_transaction && walk->wanted == 0) {
            op->flags |= OP__FLAG__UNPAGED;
        }
    }
}

static Bytes keep(struct call *call, Bytes key)
{
    struct resp_client *client = call->client;
    size_t bytes = key.len + sizeof(key);

    client->gathered_bytes += bytes;
    client->shared->gathered_bytes += bytes;
    if (client->gathered_bytes > TRANSACTION_MAX_BYTES ||
        client->shared->gathered_bytes > GATHERED_MAX_BYTES) {
        call->error = "ERR the keys are past the limit of 64 MiB, or of 256 MiB for all clients "
                      "together; use SCAN";
    }
    return arena_copy_bytes(call->arena, key);
}

static bool gather_pages(struct call *call)
{
    struct walk *walk = call->state;

    for (size_t i = 0; i < call->op_count; i++) {
        const Result *page = call->results[i];

        call->outcome += page->number;
        walk->seen += (int64_t)page->n_items;
        for (size_t item = 0; item < page->n_items && call->error == NULL; item++) {
            Bytes key = page->items[item]->key;
            if (!walk->matches_nothing && glob_matches(walk->pattern, key)) {
                ARENA_APPEND(call->arena, walk->keys, walk->key_count, keep(call, key));
            }
        }

        if (page->more) {
            walk->place.key = keep(call, page->value);
            break;
        }
        if ((i + 1) % walk->pages_per_shard != 0) {
            continue;
        }
        walk->place = (struct place){.shard = walk->place.shard + 1};
        walk->shards_left--;
        if (walk->wanted > 0 && walk->seen >= walk->wanted) {
            break;
        }
    }
    return call->error == NULL && walk->shards_left > 0 &&
           (walk->wanted == 0 || walk->seen < walk->wanted);
}

static void answer_keys(struct call *call, struct output *out)
{
    const struct walk *walk = call->state;

    output_array(out, walk->key_count);
    for (size_t i = 0; i < walk->key_count; i++) {
        output_bulk(out, walk->keys[i]);
    }
}

static void plan_dbsize(struct call *call, struct plan *plan)
{
    if (call->state == NULL) {
        begin_walk(call);
    }
    plan_pages(call, plan, OP__KIND__COUNT);
}

static void plan_keys(struct call *call, struct plan *plan)
{
    if (call->state == NULL) {
        set_pattern(call, begin_walk(call), call->args.at[1]);
    }
    plan_pages(call, plan, OP__KIND__SCAN);
}

static bool read_cursor(struct call *call, uint64_t *out)
{
    Bytes arg = call->args.at[1];
    const char *text = arena_print(call->arena, "%.*s", (int)arg.len, arg.data);
    char *end = NULL;

    errno = 0;
    *out = strtoull(text, &end, 10);
    return (text[0] != ' ' && *end == '\0' && errno != ERANGE) ||
           call_fail(call, "ERR invalid cursor");
}

static bool read_scan_option(struct call *call, size_t position, struct walk *walk)
{
    Bytes word = call->args.at[position];

    if (position + 1 == call->args.count) {
        return call_fail(call, ERROR_SYNTAX);
    }
    if (arg_is(word, "match")) {
        return set_pattern(call, walk, call->args.at[position + 1]);
    }
    if (arg_is(word, "type")) {
        walk->matches_nothing = !arg_is(call->args.at[position + 1], "string");
        return true;
    }
    if (!arg_is(word, "count")) {
        return call_fail(call, ERROR_SYNTAX);
    }
    return call_read_integer(call, position + 1, &walk->wanted) &&
           (walk->wanted > 0 || call_fail(call, ERROR_SYNTAX));
}

static void begin_scan(struct call *call)
{
    struct walk *walk = begin_walk(call);
    bool valid = read_cursor(call, &walk->cursor);

    walk->wanted = SCAN_DEFAULT_COUNT;
    for (size_t i = 2; valid && i < call->args.count; i += 2) {
        valid = read_scan_option(call, i, walk);
    }
    walk->wanted = walk->wanted < SCAN_MAX_COUNT ? walk->wanted : SCAN_MAX_COUNT;

    walk->place = cursors_find(&call->client->shared->cursors, walk->cursor);
    walk->place.key = keep(call, walk->place.key);
    walk->shards_left -= (uint32_t)min_u64(walk->place.shard, walk->shards_left);
}

static void plan_scan(struct call *call, struct plan *plan)
{
    if (call->state == NULL) {
        begin_scan(call);
    }
    plan_pages(call, plan, OP__KIND__SCAN);
}

static void answer_scan(struct call *call, struct output *out)
{
    const struct walk *walk = call->state;
    uint64_t cursor = 0;

    if (walk->shards_left > 0) {
        cursor = cursors_save(&call->client->shared->cursors, walk->cursor, walk->place,
                              random_number(call));
    }
    output_array(out, 2);
    output_text(out, arena_print(call->arena, "%" PRIu64, cursor));
    answer_keys(call, out);
}

static void plan_randomkey(struct call *call, struct plan *plan)
{
    if (call->state == NULL) {
        struct walk *walk = begin_walk(call);
        walk->place.shard = (uint32_t)(random_number(call) % SHARDS_MAX);
        walk->wanted = RANDOM_SAMPLE_KEYS;
    }
    plan_pages(call, plan, OP__KIND__SCAN);
}

static bool gather_any_key(struct call *call)
{
    const struct walk *walk = call->state;

    return gather_pages(call) && walk->key_count == 0;
}

static void answer_randomkey(struct call *call, struct output *out)
{
    const struct walk *walk = call->state;

    if (walk->key_count > 0) {
        output_bulk(out, walk->keys[random_number(call) % walk->key_count]);
    } else {
        output_null(out);
    }
}

static void plan_flush(struct call *call, struct plan *plan)
{
    const Bytes *args = call->args.at;

    if (call->args.count > 2 ||
        (call->args.count == 2 && !arg_is(args[1], "sync") && !arg_is(args[1], "async"))) {
        call_fail(call, ERROR_SYNTAX);
        return;
    }

    uint32_t shard_count = count_shards(call);
    for (uint32_t shard = 0; shard < shard_count; shard++) {
        plan_add(plan, OP__KIND__CLEAR, bytes_of(NULL, 0))->shard = shard;
    }
}

/* clang-format off */
const struct command keyspace_commands[] = {
    {"dbsize", 1, WALKS, {0}, plan_dbsize, answer_outcome,
     .summary = "Count all keys", .gather = gather_pages},
    {"keys", 2, LISTS, {0}, plan_keys, answer_keys,
     .summary = "List the keys that match a pattern", .gather = gather_pages},
    {"scan", -2, LISTS, {0}, plan_scan, answer_scan,
     .summary = "List keys, some at a time", .gather = gather_pages},
    {"randomkey", 1, LISTS, {0}, plan_randomkey, answer_randomkey,
     .summary = "Name some key", .gather = gather_any_key},
    {"flushdb", -1, FLUSHES, {0}, plan_flush, answer_ok,
     .summary = "Delete all keys at one instant"},
    {"flushall", -1, FLUSHES, {0}, plan_flush, answer_ok,
     .summary = "The same as FLUSHDB"},
    {0},
};
/* clang-format on */
