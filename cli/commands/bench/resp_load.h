/* Runs a trial over RESP, against kvds or a Redis: one thread, and a connection for each client. */
#ifndef CLI_COMMANDS_BENCH_RESP_LOAD_H
#define CLI_COMMANDS_BENCH_RESP_LOAD_H

#include <sys/socket.h>

#include "cli/commands/bench/trial.h"
#include "net/tls_context.h"
#include "proto/message.h"

struct endpoint {
    struct sockaddr_storage address;
    socklen_t size;
};

struct resp_target {
    struct endpoint *endpoints; /* clients are spread over them, and go to the next on a failure */
    size_t endpoint_count;
    const struct tls_context *tls; /* NULL for plain connections */
    const Login *login;            /* its name is empty if there is no password to give */
    uint64_t timeout_us;
    bool waits; /* WAIT 1 follows each write */
};

/* Sets the endpoints from "HOST:PORT,...". They live in the arena. */
bool resp_target_resolve(struct resp_target *self, const char *servers, struct arena *arena,
                         struct error *error);

/* The clock starts once all clients are connected. Fails, with nothing sent, if one cannot be.
 * Tasks of two steps cannot be pipelined. */
bool resp_load_run(const struct resp_target *target, const struct trial_plan *plan,
                   struct trial *trial, struct error *error);

#endif
