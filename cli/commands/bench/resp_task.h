/* A task as Redis commands, and what their replies mean for it. */
#ifndef CLI_COMMANDS_BENCH_RESP_TASK_H
#define CLI_COMMANDS_BENCH_RESP_TASK_H

#include "base/buffer.h"
#include "cli/commands/bench/trial.h"
#include "cli/resp_reply.h"

/* The replies to one step so far. Zero it before the first. */
struct resp_step {
    size_t replies;
    struct step_outcome outcome;
};

/* Appends the command that opens a connection. It has one reply. */
void resp_task_write_greeting(enum rv_read read, enum task_kind kind, struct buffer *output);

/* Appends the commands of the task's present step. With `waits`, WAIT 1 follows a write. */
void resp_task_write(const struct task *task, struct dataset *dataset, bool waits,
                     struct buffer *output);

/* Takes the next reply, and returns whether it was the step's last. The text of the step's error
 * may be kept in `room`. */
bool resp_task_take(struct task *task, bool waits, const struct resp_reply *reply,
                    struct resp_step *step, struct error *room);

/* Returns false, with the server's words made printable, if the reply is or holds an error. */
bool resp_task_check(const struct resp_reply *reply, struct error *error);

void resp_task_write_login(Bytes name, Bytes password, struct buffer *output);

#endif
