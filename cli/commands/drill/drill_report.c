/* Prints what a drill found. */
#include "cli/commands/drill/drill_report.h"

#include <inttypes.h>

#include "base/units.h"
#include "cli/output.h"

static double seconds_of(uint64_t duration_us)
{
    return (double)duration_us / (double)SECOND_US;
}

static void print_json(const struct verdict *self)
{
    const struct tally_tally *tally = &self->tally;
    json_t *object = json_pack(
        "{sb sb sI sI sI sI sI sI sI sI sI so sn}", "passed", self->violation == NULL,
        "interrupted", self->interrupted, "seed", (json_int_t)self->seed, "elapsed_ms",
        (json_int_t)(self->elapsed_us / MILLISECOND_US), "commits", (json_int_t)tally->commits,
        "reads", (json_int_t)tally->reads, "not_applied", (json_int_t)tally->not_applied, "unknown",
        (json_int_t)tally->unknown, "faults", (json_int_t)self->faults, "kills",
        (json_int_t)self->kills, "longest_stall_ms",
        (json_int_t)(self->longest_stall_us / MILLISECOND_US), "lost",
        self->read_back ? json_integer((json_int_t)tally->lost) : json_null(), "violation");

    json_object_set_new(object, "ring_changes", json_integer((json_int_t)self->ring_changes));
    if (self->violation != NULL) {
        output_json_set_bytes(object, "violation", bytes_of_text(self->violation));
    }
    output_json(object);
}

static void print_text(const struct verdict *self)
{
    const struct tally_tally *tally = &self->tally;

    printf("Drill of %.1f s with seed %" PRId64 "%s\n", seconds_of(self->elapsed_us), self->seed,
           self->interrupted ? ", interrupted" : "");
    printf("  commits        %" PRIu64 " (and %" PRIu64 " read-only, %" PRIu64
           " not applied, %" PRIu64 " unknown)\n",
           tally->commits, tally->reads, tally->not_applied, tally->unknown);
    printf("  faults         %" PRIu64 "\n", self->faults);
    printf("  kills          %" PRIu64 " processes\n", self->kills);
    printf("  ring changes   %" PRIu64 "\n", self->ring_changes);
    printf("  longest stall  %.2f s\n", seconds_of(self->longest_stall_us));

    if (!self->read_back) {
        printf("  lost           not known: the keys could not be read back\n");
    } else if (tally->lost > 0) {
        printf("  lost           %" PRIu64 " acknowledged appends\n", tally->lost);
    } else {
        printf("  lost           no acknowledged append\n");
    }

    if (self->violation != NULL) {
        printf("FAILED: %s\n", self->violation);
    } else {
        printf("PASSED: nothing was lost, the money adds up, and the history is strictly "
               "serializable.\n");
    }
}

void verdict_print(const struct verdict *self, bool as_json)
{
    (as_json ? print_json : print_text)(self);
}
