/* The operation for a command that is written as text. */
#ifndef TESTS_SUPPORT_COMMAND_OP_H
#define TESTS_SUPPORT_COMMAND_OP_H

#include "command/args.h"
#include "command/op.h"

/* The words have one space between them, and must outlive the operation's key. It may write. */
static inline Op *command_op(const char *text, struct arena *arena)
{
    struct args args = {0};

    for (const char *at = text; *at != '\0'; at += *at == ' ') {
        Bytes word = bytes_of(at, strcspn(at, " "));

        ARENA_APPEND(arena, args.at, args.count, word);
        at += word.len;
    }

    Op *op = op_create(OP__KIND__COMMAND, args.count > 1 ? args.at[1] : (Bytes){0}, arena);
    op->value = args_pack(args, arena);
    op->flags = OP__FLAG__WRITES;
    return op;
}

#endif
