/* The table and the JSON of ringvote bench. Scripts depend on the JSON's names. */
#include "cli/commands/bench/report.h"

#include <inttypes.h>

#include "base/memory.h"
#include "base/units.h"
#include "cli/output.h"

static double as_ms(uint64_t duration_us)
{
    return (double)duration_us / MILLISECOND_US;
}

static uint64_t per_second(const struct figures *figures)
{
    return figures->latency_us.count * SECOND_US / figures->elapsed_us;
}

void report_heading(void)
{
    printf("%-14s %7s %9s %8s %8s %9s %9s %9s %7s\n", "WORKLOAD", "CLIENTS", "OPS/S", "P50 MS",
           "P99 MS", "MAX MS", "STALL MS", "CONFLICTS", "ERRORS");
}

void report_row(const struct trial_plan *plan, const struct figures *figures)
{
    const struct histogram *latency_us = &figures->latency_us;

    printf("%-14s %7zu %9" PRIu64 " %8.2f %8.2f %9.1f %9.1f %9" PRIu64 " %7" PRIu64 "\n",
           plan->workload->name, plan->clients, per_second(figures),
           as_ms(histogram_percentile(latency_us, 50)), as_ms(histogram_percentile(latency_us, 99)),
           as_ms(latency_us->max), as_ms(figures->longest_stall_us), figures->conflicts,
           figures->errors);
}

static json_t *describe_seconds(const struct figures *figures)
{
    json_t *counts = json_array();

    for (size_t i = 0; i < min_u64(figures->elapsed_us / SECOND_US, TRIAL_SECONDS_MAX); i++) {
        json_array_append_new(counts, json_integer(figures->by_second[i]));
    }
    return counts;
}

void report_json(const struct trial_plan *plan, const char *protocol, const struct figures *figures)
{
    const struct {
        const char *name;
        uint64_t number;
    } members[] = {
        {"clients", plan->clients},
        {"pipeline", plan->pipeline},
        {"keys", plan->dataset->key_count},
        {"value_size", plan->dataset->value.len},
        {"elapsed_us", figures->elapsed_us},
        {"operations", figures->latency_us.count},
        {"per_second", per_second(figures)},
        {"p50_us", histogram_percentile(&figures->latency_us, 50)},
        {"p99_us", histogram_percentile(&figures->latency_us, 99)},
        {"max_us", figures->latency_us.max},
        {"longest_stall_us", figures->longest_stall_us},
        {"conflicts", figures->conflicts},
        {"errors", figures->errors},
    };
    json_t *object = json_pack("{ssss}", "workload", plan->workload->name, "protocol", protocol);

    for (size_t i = 0; i < COUNT_OF(members); i++) {
        json_object_set_new(object, members[i].name, json_integer((json_int_t)members[i].number));
    }
    if (figures->errors > 0) {
        output_json_set_bytes(object, "first_error", bytes_of_text(figures->first_error.text));
    }
    json_object_set_new(object, "by_second", describe_seconds(figures));
    output_json(object);
}
