/* The counts come from the transcript alone. */
#include "tests/sim/redis/redis_counts.h"

const char *const redis_count_names[REDIS_COUNT_KINDS] = {
    [REDIS_UNDECIDED] = "redis_histories_undecided",
    [REDIS_HISTORIES] = "redis_histories_checked",
    [REDIS_REPLIES] = "redis_replies_checked",
    [REDIS_PIPELINED] = "redis_commands_pipelined",
    [REDIS_EXECS] = "redis_execs_run",
    [REDIS_EXECS_NULL] = "redis_execs_stopped_by_watch",
    [REDIS_FLUSHES] = "redis_flushes",
    [REDIS_SCANS] = "redis_scans_ended",
    [REDIS_NOT_APPLIED] = "redis_replies_not_applied",
    [REDIS_UNKNOWN] = "redis_replies_unknown",
    [REDIS_UNANSWERED_WRITES] = "redis_writes_unanswered",
    [REDIS_REFUSALS] = "redis_refusals_for_a_limit",
};

bool redis_may_write(struct model_args args)
{
    return (model_command_of(args)->flags & MODEL_WRITES) != 0 || model_args_are(args, "EXEC");
}

static void count_reply(const struct transcript *transcript,
                        const struct transcript_exchange *exchange, uint64_t *counts)
{
    const struct model_reply *reply = exchange->reply;
    enum transcript_outcome outcome = transcript_outcome_of(transcript, reply);
    bool is_exec = model_args_are(exchange->args, "EXEC");
    bool is_flush = bytes_start_with(exchange->args.at[0], bytes_of_text("FLUSH"));

    counts[REDIS_REPLIES]++;
    counts[REDIS_EXECS] += is_exec && reply->type == MODEL_ARRAY;
    counts[REDIS_EXECS_NULL] += is_exec && reply->type == MODEL_NULL_ARRAY;
    counts[REDIS_FLUSHES] += is_flush && bytes_equal(reply->text, bytes_of_text("OK"));
    counts[REDIS_SCANS] += model_args_are(exchange->args, "SCAN") &&
                           bytes_equal(transcript_cursor_of(reply), bytes_of_text("0"));
    counts[REDIS_NOT_APPLIED] += outcome == TRANSCRIPT_NOT_APPLIED;
    counts[REDIS_UNKNOWN] += outcome == TRANSCRIPT_UNKNOWN;
    counts[REDIS_REFUSALS] += model_reply_names_limit(reply);
}

void redis_counts_add(const struct transcript *transcript, uint64_t counts[REDIS_COUNT_KINDS])
{
    counts[REDIS_HISTORIES]++;
    for (size_t i = 0; i < transcript->connection_count; i++) {
        struct transcript_exchange *const *exchanges = transcript->connections[i]->exchanges;

        for (size_t j = 0; j < transcript->connections[i]->count; j++) {
            if (exchanges[j]->reply == NULL) {
                counts[REDIS_UNANSWERED_WRITES] += redis_may_write(exchanges[j]->args);
                continue;
            }
            count_reply(transcript, exchanges[j], counts);
            counts[REDIS_PIPELINED] +=
                j > 0 && exchanges[j]->sent.position < exchanges[j - 1]->answered.position;
        }
    }
}
