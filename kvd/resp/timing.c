/* Takes the time of each piece to the slow log and the history of latency. */
#include "kvd/resp/timing.h"

static bool has_ops(const struct batch_call *first, const struct batch_call *end)
{
    while (first != end && first->op_count == 0) {
        first = first->next;
    }
    return first != end;
}

/* A command that kvd answers by itself is not slow because its neighbours were. One that it has
 * refused is never kept: that may be a mistyped AUTH. */
static void log_steps(const struct batch_call *first, const struct batch_call *end,
                      struct slow_command *slow)
{
    struct slowlog *slowlog = &first->call.client->shared->slowlog;
    bool went_to_cluster = has_ops(first, end);

    for (const struct batch_call *step = first; step != end; step = step->next) {
        if (went_to_cluster ? step->op_count > 0 : step->call.error == NULL && !step->is_queued) {
            slow->args = step->call.args;
            slow->has_secrets = step->call.command->flags & COMMAND_NO_AUTH;
            slowlog_add(slowlog, slow);
        }
    }
}

void timing_note(const struct batch_call *first, const struct batch_call *end, uint64_t duration_us)
{
    if (first == end) {
        return;
    }

    const struct resp_client *client = first->call.client;
    struct resp_shared *shared = client->shared;
    uint64_t duration_ms = duration_us / MILLISECOND_US;
    bool is_spike =
        shared->latency_threshold_ms > 0 && duration_ms >= (uint64_t)shared->latency_threshold_ms;
    bool is_slow = slowlog_wants(&shared->slowlog, duration_us);
    if (!is_spike && !is_slow) {
        return;
    }

    int64_t time_s = router_time_ms(shared->router) / (int64_t)(SECOND_US / MILLISECOND_US);
    if (is_spike) {
        latency_history_add(&shared->command_latency, (struct latency_sample){time_s, duration_ms});
    }
    if (is_slow) {
        log_steps(first, end,
                  &(struct slow_command){.time_s = time_s,
                                         .duration_us = duration_us,
                                         .address = client->socket.address,
                                         .client_name = client->name != NULL ? client->name : ""});
    }
}
