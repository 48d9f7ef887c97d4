/* Operations and commands on keys: one transaction does what they do one by one, each opens only
 * the keys that it declares, and the rows stay sound: the count of keys, the index of expiries, and
 * each value's checksum. */
#include <inttypes.h>

#include "base/checksum.h"
#include "base/memory.h"
#include "command/fanout.h"
#include "command/op.h"
#include "command/table.h"
#include "tests/fuzz/target.h"
#include "tests/support/memory_shard.h"
#include "types/record.h"

enum {
    OPS_MAX = 6,
    KEY_COUNT = 3,
    VALUE_BYTES = 24,
    FLAG_BITS = 18,
    START_MS = 1000,
    ARGS_MAX = 7,
    FIRST_COMMAND_BYTE = 0x80,
};

/* A small number, or one at an edge. */
static int64_t take_number(Bytes *input)
{
    static const int64_t edges[] = {INT64_MIN, INT64_MIN + 1, INT64_MAX - 1, INT64_MAX, UINT32_MAX};
    uint8_t byte = fuzz_take_byte(input);

    return byte >= 0x80 && byte < 0x80 + COUNT_OF(edges) ? edges[byte - 0x80] : (int8_t)byte;
}

/* What these draw depends on the commands before them in a transaction. */
static bool is_random(const struct command *command)
{
    return strstr(command->name, "rand") != NULL || strcmp(command->name, "spop") == 0;
}

static const struct command *take_command(Bytes *input)
{
    const struct command_table *table = command_table();
    const struct command *commands[COMMAND_SLOTS];
    size_t count = 0;

    for (size_t i = 0; i < COMMAND_SLOTS; i++) {
        if (table->slots[i] != NULL &&
            !(table->slots[i]->flags & (COMMAND_ALL_KEYS | COMMAND_SCRIPTING)) &&
            !is_random(table->slots[i])) {
            commands[count++] = table->slots[i];
        }
    }
    INVARIANT(count > 0);
    return commands[fuzz_take_byte(input) % count];
}

/* One of the keys, an option, a number, or any bytes. */
static Bytes take_arg(Bytes *input, struct arena *arena)
{
    static const char *const words[] = {
        "",      "k",       "kk",      "nx",      "xx",    "gt",    "lt",  "get",  "ifeq", "px",
        "pxat",  "keepttl", "persist", "replace", "bit",   "byte",  "len", "idx",  "1.5",  "left",
        "right", "after",   "count",   "by",      "store", "alpha", "k*",  "*->k", "#"};
    uint8_t byte = fuzz_take_byte(input);

    if (byte < 0x80) {
        return bytes_of_text(words[byte % 2 == 0 ? byte % KEY_COUNT : byte / 2 % COUNT_OF(words)]);
    }
    if (byte < 0xe0) {
        return bytes_of_text(arena_print(arena, "%" PRId64, take_number(input)));
    }

    Bytes arg = bytes_of(input->data, min_u64(byte % 4, input->len));
    *input = bytes_of(input->data + arg.len, input->len - arg.len);
    return arg;
}

/* As kvd makes it. Its kind is INVALID if kvd would refuse the call. */
static Op *take_call(Bytes *input, struct arena *arena)
{
    const struct command *command = take_command(input);
    struct fanout fanout = {.arena = arena, .shard_count = 1};
    struct call call = {.arena = arena};
    int count =
        command->arity > 0 ? command->arity : fuzz_take_byte(input) % ARGS_MAX - command->arity;

    ARENA_APPEND(arena, call.args.at, call.args.count, bytes_of_text(command->name));
    while (--count > 0) {
        ARENA_APPEND(arena, call.args.at, call.args.count, take_arg(input, arena));
    }
    command_table_admit(command_table(), &call);
    if (call.error == NULL) {
        fanout_add(&fanout, &call);
    }
    return fanout.op_count > 0 ? fanout.ops[0] : message_create(&op__descriptor, arena);
}

static Op *take_op(Bytes *input, struct arena *arena)
{
    if (input->len > 0 && input->data[0] >= FIRST_COMMAND_BYTE) {
        fuzz_take_byte(input);
        return take_call(input, arena);
    }

    Op *op = message_create(&op__descriptor, arena);

    op->kind = fuzz_take_byte(input) % (OP__KIND__FIND_BIT + 1);
    for (uint8_t flag; (flag = fuzz_take_byte(input)) != 0 && flag <= FLAG_BITS;) {
        op->flags |= 1U << (flag - 1);
    }
    op->flags |= OP__FLAG__SOFT;
    op->key = bytes_of("kk", fuzz_take_byte(input) % KEY_COUNT);
    op->number = take_number(input);
    op->min = take_number(input);
    op->max = take_number(input);
    op->expiry_ms = take_number(input);

    size_t size = fuzz_take_byte(input) % VALUE_BYTES;
    op->value = bytes_of(input->data, min_u64(size, input->len));
    op->checksum = checksum_of(op->value);
    *input = bytes_of(input->data + op->value.len, input->len - op->value.len);
    return op;
}

/* The two shards count versions differently. */
static bool is_comparable(const Op *op)
{
    return op->kind != OP__KIND__CHECK_VERSION && op->kind != OP__KIND__CHECK_UNCHANGED;
}

static void check_rows(struct memory_shard *shard, struct arena *arena)
{
    size_t keys = 0;
    size_t expiries = 0;
    struct record record;
    Bytes value;

    for (const struct rowset_row *row = rowset_first(&shard->spaces[ROW__SPACE__KEYS]); row != NULL;
         row = rowset_next(row)) {
        if (row->value.len == 0) {
            continue;
        }
        INVARIANT(record_decode(row->value, &record) == FAILURE__REASON__NONE);
        INVARIANT(checksum_of(record.value) == record.checksum);
        INVARIANT(record.expiry_ms == 0 ||
                  memory_shard_get(shard, ROW__SPACE__EXPIRIES,
                                   expiry_row_key(0, record.expiry_ms, row->key, arena), &value));
        keys++;
        expiries += record.expiry_ms != 0;
    }

    for (const struct rowset_row *row = rowset_first(&shard->spaces[ROW__SPACE__EXPIRIES]);
         row != NULL; row = rowset_next(row)) {
        expiries -= row->value.len > 0;
    }
    INVARIANT(keys == shard->key_count && expiries == 0);
}

static void check_alike(const Result *a, const Result *b)
{
    INVARIANT(a->failure == b->failure && a->found == b->found && a->number == b->number);
    INVARIANT(a->expiry_ms == b->expiry_ms && a->n_items == b->n_items);

    /* A scan may go on from a key that is gone, so only its items must agree. */
    INVARIANT(a->more || b->more || bytes_equal(a->value, b->value));
    for (size_t i = 0; i < a->n_items; i++) {
        INVARIANT(bytes_equal(a->items[i]->key, b->items[i]->key));
        INVARIANT(bytes_equal(a->items[i]->value, b->items[i]->value));
    }
}

/* Routing, locks and rights all go by the declared keys. */
static void check_keys_are_declared(struct memory_shard *shard, Op *op, struct arena *arena)
{
    struct kv_source source = memory_shard_source(shard);
    struct kv_txn txn;

    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
    evaluate(&txn, &op, 1);
    for (size_t i = 0; i < txn.key_count; i++) {
        bool is_declared = false;

        for (size_t key = 0; key < op_key_count(op); key++) {
            is_declared |= bytes_equal(op_key(op, key), txn.keys[i]->name);
        }
        INVARIANT(is_declared && (op_writes(op) || !txn.keys[i]->written));
    }
    INVARIANT(!txn.cleared);
    kv_txn_release(&txn);
}

static void run_on_both(struct memory_shard *together, struct memory_shard *apart, Op **ops,
                        size_t count, struct arena *arena)
{
    struct shard_outcome whole = memory_shard_run(together, ops, count, arena);

    INVARIANT(whole.failure == NULL);
    INVARIANT(ops_write(ops, count) || (whole.changes.n_rows == 0 && !whole.changes.clear));
    for (size_t i = 0; i < count; i++) {
        if (!op_is_on_whole_shard(ops[i]) && !(ops[i]->flags & OP__FLAG__FINDS_KEYS)) {
            check_keys_are_declared(apart, ops[i], arena);
        }

        struct shard_outcome single = memory_shard_run(apart, &ops[i], 1, arena);
        INVARIANT(single.failure == NULL);
        check_alike(whole.results[i], single.results[0]);
    }
    check_rows(together, arena);
    check_rows(apart, arena);
}

void fuzz_one(Bytes input, struct arena *arena)
{
    struct memory_shard together = {.now_ms = START_MS};
    struct memory_shard apart = {.now_ms = START_MS};
    struct error error;

    while (input.len > 0) {
        Op *ops[OPS_MAX];
        size_t count = 0;

        for (int left = 1 + fuzz_take_byte(&input) % OPS_MAX; left > 0; left--) {
            ops[count] = take_op(&input, arena);
            count += ops_validate(&ops[count], 1, 1, &error) && is_comparable(ops[count]);
        }
        if (count > 0) {
            run_on_both(&together, &apart, ops, count, arena);
        }
        together.now_ms += fuzz_take_byte(&input);
        apart.now_ms = together.now_ms;
    }
    memory_shard_release(&together);
    memory_shard_release(&apart);
}
