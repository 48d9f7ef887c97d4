/* Any bytes as a sorted set's head and rows, as an import can write them: every command ends with a
 * reply or with damage, and stays within bounds.
 *
 * The input is the size (1 byte), and then fields, each its length (1 byte) and its bytes. The
 * first is the state. Each other is a row: an id (1 byte), a kind (1 byte) and the value. */
#include "base/memory.h"
#include "tests/fuzz/target.h"
#include "tests/support/command_op.h"
#include "tests/support/memory_shard.h"
#include "types/piece.h"
#include "types/rank_tree.h"

static const char *const commands[] = {
    "zrange k 0 -1 withscores",
    "zrank k a",
    "zcount k 1 (5",
    "zlexcount k [a [z",
    "zrandmember k -3",
    "zscan k 0",
    "zadd k 2 a 9 b",
    "zincrby k 1 c",
    "zunionstore u 2 k k",
    "zrem k a b c",
    "zpopmax k 2",
    "georadius k 0 0 1e5 km asc",
    "zadd k 0 d 0 e 0 f 0 g",
    "zpopmin k",
    "zremrangebyrank k 1 -1",
};

static Bytes take_field(Bytes *rest)
{
    Bytes field = bytes_of(rest->data + 1, min_u64(rest->data[0], rest->len - 1));

    *rest = bytes_of(field.data + field.len, rest->len - 1 - field.len);
    return field;
}

/* A kind that no node has makes it a row of the index. */
static void add_row(Collection *piece, Bytes field, struct arena *arena)
{
    uint8_t name[] = {RANK_ROW_TAG, 0, 0, 0, 0, 0, 0, 0, field.data[0], field.data[1]};
    size_t length = sizeof(name);

    if (field.data[1] < 'a') {
        name[0] = 'm';
        length = 1 + field.data[1] % sizeof(name);
    }
    piece_add(piece,
              &(struct element){.name = arena_copy_bytes(arena, bytes_of(name, length)),
                                .value = bytes_of(field.data + 2, field.len - 2)},
              arena);
}

static void run(struct memory_shard *shard, Op *op, struct arena *arena)
{
    const Failure *failure = memory_shard_run(shard, &op, 1, arena).failure;

    INVARIANT(failure == NULL || failure->reason == FAILURE__REASON__DAMAGED_RECORD);
}

void fuzz_one(Bytes input, struct arena *arena)
{
    if (input.len < 2) {
        return;
    }

    struct memory_shard shard = {0};
    Bytes rest = bytes_of(input.data + 1, input.len - 1);
    Collection *piece = piece_create(&(struct collection){.type = KEY_TYPE__ZSET,
                                                          .size = input.data[0],
                                                          .state = take_field(&rest)},
                                     arena);
    while (rest.len > 0) {
        Bytes field = take_field(&rest);
        if (field.len >= 2) {
            add_row(piece, field, arena);
        }
    }

    Op *put = op_create(OP__KIND__PUT_ELEMENTS, bytes_of_text("k"), arena);
    put->value = message_pack(piece, arena);
    INVARIANT(memory_shard_run(&shard, &put, 1, arena).failure == NULL);

    Op *export = op_create(OP__KIND__GET_ELEMENTS, put->key, arena);
    export->flags = OP__FLAG__PLAIN;
    export->number = KIB;
    run(&shard, export, arena);
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        run(&shard, command_op(commands[i], arena), arena);
    }
    memory_shard_release(&shard);
}
