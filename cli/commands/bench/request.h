/* What the user asks of ringvote bench: its arguments and options, checked. */
#ifndef CLI_COMMANDS_BENCH_REQUEST_H
#define CLI_COMMANDS_BENCH_REQUEST_H

#include "base/units.h"
#include "cli/command.h"
#include "cli/commands/bench/workload.h"

/* Of keys and values, over all clients. Half of what libringvote allows. */
#define BENCH_IN_FLIGHT_MAX_BYTES (32 * MIB)

enum protocol {
    PROTOCOL_NATIVE,
    PROTOCOL_RESP,
    PROTOCOL_REDIS, /* RESP to a server that is not Ringvote, and so has no map to ask for */
};

extern const char *const protocol_names[];
extern const struct command_option bench_options[];

struct bench_request {
    const struct workload **workloads;
    size_t workload_count;
    enum protocol protocol;
    enum rv_read read;
    int64_t clients;
    int64_t pipeline;
    int64_t keys;
    int64_t value_bytes;
    int64_t duration_ms;
    int64_t timeout_ms;
    bool waits;
    const char *dataset; /* NULL if the keys are to be loaded first and deleted afterwards */
};

/* For a bad request it tells the user and returns false. */
bool bench_request_read(struct bench_request *self, const struct invocation *invocation);

#endif
