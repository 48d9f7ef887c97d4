/* Runs commands on a shard in memory that has an engine for scripts, and a clock that stands still.
 */
#ifndef TESTS_SUPPORT_SCRIPT_SHARD_H
#define TESTS_SUPPORT_SCRIPT_SHARD_H

#include "command/args.h"
#include "command/op.h"
#include "command/reply.h"
#include "command/scripts/engine.h"
#include "tests/support/memory_shard.h"

static inline uint64_t script_shard_clock(struct host *host)
{
    (void)host;
    return 0;
}

static inline struct script_engine *script_shard_engine(void)
{
    return script_engine_create(SECOND_US, MIB, script_shard_clock, NULL);
}

/* Nothing is applied. `scope` may be NULL. */
static inline struct evaluation script_shard_run(struct script_engine *engine, struct args args,
                                                 OpScope *scope, struct arena *arena)
{
    struct memory_shard shard = {0};
    struct kv_source source = memory_shard_source(&shard);
    Op *op = op_create(OP__KIND__COMMAND, bytes_of_text(""), arena);
    struct kv_txn txn;

    op->flags = OP__FLAG__WRITES | OP__FLAG__FINDS_KEYS;
    op->value = args_pack(args, arena);
    op->scope = scope;
    source.scripts = engine;
    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);

    struct evaluation evaluation = evaluate(&txn, &op, 1);
    kv_txn_release(&txn);
    memory_shard_release(&shard);
    return evaluation;
}

/* With no keys, and two arguments. */
static inline struct evaluation script_shard_eval(struct script_engine *engine, Bytes source,
                                                  Bytes first, Bytes second, struct arena *arena)
{
    Bytes words[] = {bytes_of_text("eval"), source, bytes_of_text("0"), first, second};

    return script_shard_run(engine, (struct args){words, sizeof(words) / sizeof(*words)}, NULL,
                            arena);
}

#endif
