/* An id that parses prints as one that parses the same. And whatever an import has done to the rows
 * of a stream, each command ends within bounds. */
#include "command/args.h"
#include "tests/fuzz/target.h"
#include "tests/support/memory_shard.h"
#include "types/stream.h"

/* Blocks close after a few entries. */
enum {
    SCALED_VALUE_MAX_BYTES = 512,
    ENTRY_COUNT = 6,
};

static const char *const commands[] = {
    "XINFO STREAM s FULL",
    "XINFO STREAM s",
    "XINFO GROUPS s",
    "XINFO CONSUMERS s g",
    "XREVRANGE s + -",
    "XPENDING s g",
    "XPENDING s g IDLE 1 - + 9 c",
    "XREADGROUP GROUP g c STREAMS s s 0 >",
    "XCLAIM s g d 0 1 2 9 FORCE",
    "XDEL s 2 4",
    "XAUTOCLAIM s g c 0 0",
    "XACK s g 1 2",
    "XADD s MAXLEN ~ 3 * f v",
    "XTRIM s MINID 5",
    "XSETID s 7",
    "XGROUP DELCONSUMER s g d",
    "XGROUP DESTROY s g",
};

static void check_id(Bytes text)
{
    struct stream_id id;
    struct stream_id again;
    uint8_t room[STREAM_ID_TEXT_BYTES];

    if (stream_id_parse(text, ID_OR_END, 0, &id)) {
        INVARIANT(stream_id_parse(stream_id_format(id, room), ID_STRICT, 1, &again));
        INVARIANT(stream_id_equal(id, again));
    }
}

static void run(struct memory_shard *shard, const char *line, struct arena *arena)
{
    struct args args = {0};
    Op *op = op_create(OP__KIND__COMMAND, bytes_of_text("s"), arena);

    for (const char *at = line; *at != '\0'; at += strspn(at, " ")) {
        ARENA_APPEND(arena, args.at, args.count, bytes_of(at, strcspn(at, " ")));
        at += strcspn(at, " ");
    }
    op->flags = OP__FLAG__WRITES;
    op->value = args_pack(args, arena);
    memory_shard_run(shard, &op, 1, arena);
}

static struct kv_key *begin(struct kv_txn *txn, struct memory_shard *shard, struct arena *arena)
{
    struct kv_source source = memory_shard_source(shard);

    source.value_max_bytes = SCALED_VALUE_MAX_BYTES;
    kv_txn_begin(txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
    return kv_open(txn, bytes_of_text("s"), NEED_LENGTH);
}

static void commit(struct kv_txn *txn, struct memory_shard *shard)
{
    Changes changes = kv_txn_changes(txn);

    memory_shard_apply(shard, &changes);
    kv_txn_release(txn);
}

static void make_stream(struct memory_shard *shard, struct arena *arena)
{
    struct kv_txn txn;
    struct stream_head stream = stream_load(&txn, begin(&txn, shard, arena));
    Bytes fields[] = {bytes_of_text("f"), bytes_of_text("v")};

    for (uint64_t time = 1; time <= ENTRY_COUNT; time++) {
        stream_append(&stream, (struct stream_id){time, 0},
                      args_pack((struct args){fields, COUNT_OF(fields)}, arena));
    }
    commit(&txn, shard);
    run(shard, "XGROUP CREATE s g 0", arena);
    run(shard, "XREADGROUP GROUP g c COUNT 3 STREAMS s >", arena);
}

/* Sets one byte, and so may lengthen it; or, for a byte of 1, cuts it short there. */
static Bytes alter(Bytes bytes, size_t offset, uint8_t byte, struct arena *arena)
{
    uint8_t *copy = arena_zeroed(arena, bytes.len + 1, 1);

    bytes_write(copy, bytes);
    offset %= bytes.len + 1;
    copy[offset] = byte;
    return bytes_of(copy, byte == 1 ? offset : max_u64(bytes.len, offset + 1));
}

/* An edit is four bytes: what it changes, in which row, where, and to what. */
static void edit(struct kv_txn *txn, struct kv_key *key, const uint8_t *how)
{
    struct element_cursor cursor = element_cursor_begin(txn, key, (struct key_range){0}, FORWARD);
    struct element row = {0};

    for (int i = 0; i <= how[1] % 24 && element_cursor_next(&cursor); i++) {
        row = element_cursor_keep(&cursor);
    }
    element_cursor_release(&cursor);

    switch (how[0] % 5) {
    case 0:
        elements_set_size(txn, key, (uint64_t)how[3] << how[2] % 56);
        return;
    case 1:
        elements_set_state(txn, key, alter(key->collection->state, how[2], how[3], txn->arena));
        return;
    case 2:
        element_delete(txn, key, row.name);
        return;
    case 3:
        row.name = alter(row.name, how[2], how[3], txn->arena);
        break;
    default:
        row.value = alter(row.value, how[2], how[3], txn->arena);
    }
    element_put(txn, key, &row);
}

void fuzz_one(Bytes input, struct arena *arena)
{
    struct memory_shard shard = {0};
    struct kv_txn txn;

    check_id(input);
    make_stream(&shard, arena);

    struct kv_key *key = begin(&txn, &shard, arena);
    for (size_t at = 0; at + 4 <= min_u64(input.len, 64); at += 4) {
        edit(&txn, key, input.data + at);
    }
    commit(&txn, &shard);

    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        run(&shard, commands[i], arena);
    }
    memory_shard_release(&shard);
}
