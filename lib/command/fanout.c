/* Turns a call into operations, and their results back into its reply. */
#include "command/fanout.h"

#include <inttypes.h>

#include "base/checksum.h"
#include "command/handlers/keyspace.h"
#include "command/op.h"
#include "command/scan_cursors.h"
#include "command/scripts/store.h"
#include "ring/map.h"

enum {
    KEY_ARGS_MAX = 2 /* a key, and its value */
};

static Op *add_op(struct fanout *self, const struct call *call, Bytes packed, Bytes key)
{
    Op *op = op_create(OP__KIND__COMMAND, key, self->arena);

    op->database = call->database;
    op->flags = call->command->flags & COMMAND_WRITES ? OP__FLAG__WRITES : OP__FLAG__NONE;
    op->value = packed;
    op->checksum = checksum_of(packed);
    ARENA_APPEND(self->arena, self->ops, self->op_count, op);
    return op;
}

/* A call that names no key runs where the empty key is. */
static Bytes key_of(const struct call *call, const struct call_keys *keys, size_t index)
{
    return keys->count > 0 ? call->args.at[call_keys_position(keys, index)] : bytes_of(NULL, 0);
}

static OpScope *scope_for(const struct fanout *self)
{
    OpScope *scope = message_create(&op_scope__descriptor, self->arena);

    for (size_t i = 0; self->user != NULL && i < self->user->n_prefixes; i++) {
        ARENA_APPEND(self->arena, scope->prefixes, scope->n_prefixes,
                     arena_copy_bytes(self->arena, self->user->prefixes[i]));
    }
    scope->may_not_write = self->user != NULL && self->user->role == USER__ROLE__READ;
    return scope;
}

static void let_find_keys(struct fanout *self, Op *op, unsigned flags)
{
    op->flags |= OP__FLAG__FINDS_KEYS;
    op->scope = scope_for(self);
    if (flags & COMMAND_RUNS_SCRIPT) {
        op->flags |= OP__FLAG__RUNS_SCRIPT;
    } else if (flags & COMMAND_SCRIPTING) {
        op->key = bytes_of_text(LIBRARIES_KEY);
        op->database = DATABASE_SYSTEM;
    }
}

static void add_whole(struct fanout *self, const struct call *call, const struct call_keys *keys)
{
    Op *op = add_op(self, call, args_pack(call->args, self->arena), key_of(call, keys, 0));

    for (size_t i = 1; i < keys->count; i++) {
        ARENA_APPEND(self->arena, op->more_keys, op->n_more_keys, key_of(call, keys, i));
    }
    if (call->command->flags & COMMAND_FINDS_KEYS) {
        let_find_keys(self, op, call->command->flags);
    }
}

static void add_for_each_key(struct fanout *self, const struct call *call,
                             const struct call_keys *keys)
{
    size_t step = (size_t)call->command->keys.step;
    Bytes at[1 + KEY_ARGS_MAX] = {call->args.at[0]};

    for (size_t i = 0; i < keys->count; i++) {
        memcpy(at + 1, call->args.at + call_keys_position(keys, i), step * sizeof(*at));
        add_op(self, call, args_pack((struct args){at, 1 + step}, self->arena), at[1]);
    }
}

static void add_for_each_shard(struct fanout *self, struct call *call)
{
    const struct command *command = call->command;
    Bytes packed = args_pack(call->args, self->arena);
    const OpScope *scope = scope_for(self);
    uint64_t first = command->merge == MERGE_ANY ? self->random % self->shard_count : 0;
    uint64_t count = self->shard_count;
    struct scan_options scan;

    if (command->merge == MERGE_PAGES) {
        first = scan_read_options(call, &scan) ? scan_cursor_shard(scan.cursor) : count;
        count -= min_u64(first, count);
    }

    for (uint64_t i = 0; i < count; i++) {
        Op *op = add_op(self, call, packed, bytes_of(NULL, 0));
        op->flags |= OP__FLAG__WHOLE_SHARD;
        op->shard = (uint32_t)((first + i) % self->shard_count);
        op->more_keys = scope->prefixes;
        op->n_more_keys = scope->n_prefixes;
    }
}

static bool is_in_one_shard(const struct call *call, const struct call_keys *keys,
                            uint32_t shard_count)
{
    uint32_t shard = ring_shard_of(key_of(call, keys, 0), shard_count);

    for (size_t i = 1; i < keys->count; i++) {
        if (shard_count == 0 || ring_shard_of(key_of(call, keys, i), shard_count) != shard) {
            return false;
        }
    }
    return true;
}

void fanout_add(struct fanout *self, struct call *call)
{
    const struct command *command = call->command;
    struct call_keys keys = call_keys(call);

    if (command->flags & COMMAND_ALL_KEYS) {
        add_for_each_shard(self, call);
    } else if (command->keys.last < 0 && command->keys.step > 1 &&
               (call->args.count - (size_t)command->keys.first) % (size_t)command->keys.step != 0) {
        call_fail_arity(call);
    } else if (command->merge == MERGE_NONE || keys.count == 1 ||
               is_in_one_shard(call, &keys, self->shard_count)) {
        add_whole(self, call, &keys);
    } else {
        add_for_each_key(self, call, &keys);
    }
}

/* The first element of a result's reply. `rest`, if not NULL, gets those after it. */
static struct reply_element head_of(const Result *result, Bytes *rest)
{
    struct reply_element head = {.type = REPLY_NULL};
    Bytes bytes = result->value;

    reply_next(&bytes, &head);
    if (rest != NULL) {
        *rest = bytes;
    }
    return head;
}

/* How many of the results make up the reply; `count + 1` if all of them leave it wanting. */
static size_t count_needed(struct call *call, Result *const *results, size_t count)
{
    enum merge merge = call->command->merge;
    struct scan_options scan = {0};

    if (merge == MERGE_PAGES) {
        scan_read_options(call, &scan);
    }
    for (size_t i = 0; i < count; i++) {
        enum reply_type type = head_of(results[i], NULL).type;

        scan.count -= results[i]->number;
        if (type == REPLY_ERROR || (merge == MERGE_ANY && type != REPLY_NULL) ||
            (merge == MERGE_PAGES && (results[i]->version != 0 || scan.count <= 0))) {
            return i + 1;
        }
    }
    return count + 1;
}

bool fanout_is_satisfied(struct call *call, Result *const *results, size_t count)
{
    return count_needed(call, results, count) <= count;
}

static int64_t sum_of(Result *const *results, size_t count)
{
    int64_t sum = 0;

    for (size_t i = 0; i < count; i++) {
        sum += head_of(results[i], NULL).number;
    }
    return sum;
}

static void concatenate(struct reply *reply, Result *const *results, size_t count)
{
    reply_array(reply, (size_t)sum_of(results, count));
    for (size_t i = 0; i < count; i++) {
        Bytes members;
        head_of(results[i], &members);
        reply_append(reply, members);
    }
}

static uint64_t cursor_after(const Op *op, const Result *page, uint32_t shard_count)
{
    return page->version != 0 ? page->version : (op->shard + 1) % shard_count;
}

Bytes fanout_merge(struct call *call, Op *const *ops, Result *const *results, size_t count,
                   uint32_t shard_count)
{
    enum merge merge = call->command->merge;
    struct reply reply = {.arena = call->arena};

    count = min_u64(count, count_needed(call, results, count));
    for (size_t i = 0; i < count; i++) {
        if (checksum_of(results[i]->value) != results[i]->checksum) {
            call_check(call, FAILURE__REASON__DAMAGED_RECORD);
            return call_run(call);
        }
    }
    if (count > 0 && (merge == MERGE_ANY || head_of(results[count - 1], NULL).type == REPLY_ERROR ||
                      (count == 1 && merge != MERGE_PAGES))) {
        return results[count - 1]->value;
    }

    if (merge == MERGE_PAGES) {
        uint64_t cursor =
            count > 0 ? cursor_after(ops[count - 1], results[count - 1], shard_count) : 0;
        reply_array(&reply, 2);
        reply_text(&reply, arena_print(call->arena, "%" PRIu64, cursor));
    }
    if (merge == MERGE_SUM) {
        reply_integer(&reply, sum_of(results, count));
    } else {
        concatenate(&reply, results, count);
    }
    return reply.bytes;
}
