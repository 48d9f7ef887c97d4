/* ringvote verify: has each shard's leader compare its replicas, slice by slice. */
#include "cli/commands/cluster/verify.h"

#include <inttypes.h>
#include <unistd.h>

#include "cli/output.h"
#include "client/ask.h"
#include "client/client.h"
#include "ring/map.h"

#define RETRY_PAUSE_US (20 * MILLISECOND_US)
#define PROGRESS_INTERVAL_US (100 * MILLISECOND_US)

/* Something found about a replica, or with no member about a whole shard. */
struct remark {
    uint32_t shard;
    uint64_t member;
    bool is_difference; /* otherwise, it could not be checked */
    bool is_rebuilt;
    const char *reason;
};

struct verification {
    struct rv_client *client;
    struct arena *arena;
    const Map *map;

    uint32_t agreeing_shards;
    uint64_t rows;
    uint64_t bytes;
    struct remark *remarks;
    size_t remark_count;

    /* Waiting is bounded in all, so that one absent replica does not cost a timeout per shard. */
    uint64_t patience_us;
    uint64_t progress_at_us; /* NEVER unless on a terminal */
};

static void add_remark(struct verification *self, struct remark remark)
{
    for (size_t i = self->remark_count; i-- > 0 && self->remarks[i].shard == remark.shard;) {
        if (self->remarks[i].member == remark.member) {
            self->remarks[i] = remark.is_difference ? remark : self->remarks[i];
            return;
        }
    }
    ARENA_APPEND(self->arena, self->remarks, self->remark_count, remark);
}

static const char *reason_for(const Finding *finding)
{
    switch (finding->state) {
    case FINDING__STATE__DIFFERS:
        return finding->journal_differs ? "its journal differs from the majority's"
                                        : "its rows differ from the majority's";
    case FINDING__STATE__DISPUTED:
        return "the replicas differ, and no majority agrees";
    case FINDING__STATE__BEHIND:
        return "it is catching up, or did not answer in time";
    case FINDING__STATE__ABSENT:
        return "it is gone, and waits to be rebuilt";
    default:
        return "its workerd is down or out of reach";
    }
}

static bool is_difference(const Finding *finding)
{
    return finding->state == FINDING__STATE__DIFFERS || finding->state == FINDING__STATE__DISPUTED;
}

static void note_findings(struct verification *self, uint32_t shard, const VerifyReport *report)
{
    for (size_t i = 0; i < report->n_findings; i++) {
        const Finding *finding = report->findings[i];
        bool differs = finding->state == FINDING__STATE__DIFFERS;

        if (finding->state != FINDING__STATE__AGREES) {
            add_remark(self, (struct remark){shard, finding->member, is_difference(finding),
                                             differs, reason_for(finding)});
        }
    }
    self->rows += report->rows;
    self->bytes += report->bytes;
}

/* A difference is never asked about again: the replica that had it may be gone by then. */
static bool is_worth_repeating(const VerifyReport *report)
{
    bool is_incomplete = report->error[0] != '\0';

    for (size_t i = 0; i < report->n_findings; i++) {
        Finding__State state = report->findings[i]->state;
        if (is_difference(report->findings[i])) {
            return false;
        }
        is_incomplete |= state == FINDING__STATE__BEHIND || state == FINDING__STATE__ABSENT;
    }
    return is_incomplete;
}

/* NULL if no kvd answers. */
static VerifyReport *compare_slice(struct verification *self, VerifyReq *request,
                                   struct arena *arena, struct error *error)
{
    for (;;) {
        uint64_t started_us = driver_now_us();
        VerifyReport *report = client_ask(self->client, MESSAGE_VERIFY_REQ, request,
                                          MESSAGE_VERIFY_REPORT, arena, error);
        if (report == NULL || !is_worth_repeating(report) || self->patience_us == 0) {
            return report;
        }

        client_pause(self->client, RETRY_PAUSE_US);
        self->patience_us -= min_u64(self->patience_us, driver_now_us() - started_us);
    }
}

static void show_progress(struct verification *self, uint32_t shard)
{
    if (driver_now_us() >= self->progress_at_us) {
        fprintf(stderr, "\rComparing shard %u of %zu: %" PRIu64 " rows, %" PRIu64 " MiB so far",
                shard + 1, self->map->n_shards, self->rows, self->bytes / MIB);
        self->progress_at_us = driver_now_us() + PROGRESS_INTERVAL_US;
    }
}

/* Returns false if no kvd answers. */
static bool compare_shard(struct verification *self, uint32_t shard, struct error *error)
{
    size_t earlier_remarks = self->remark_count;
    VerifyReq request = VERIFY_REQ__INIT;
    struct arena *position_arena = NULL;
    const VerifyReport *report;

    request.shard = shard;
    do {
        struct arena *arena = arena_create();

        show_progress(self, shard);
        report = compare_slice(self, &request, arena, error);
        arena_release(position_arena);
        position_arena = arena;

        if (report == NULL || report->error[0] != '\0') {
            const char *reason = report != NULL ? report->error : "no kvd answered";
            add_remark(self, (struct remark){.shard = shard,
                                             .reason = arena_print(self->arena, "%s", reason)});
            break;
        }
        note_findings(self, shard, report);
        request.from = report->next;
    } while (request.from != NULL);

    self->agreeing_shards += self->remark_count == earlier_remarks;
    arena_release(position_arena);
    return report != NULL;
}

static void compare_shards(struct verification *self)
{
    struct error error;
    uint32_t shard = 0;
    bool answers = true;

    while (answers && shard < self->map->n_shards) {
        answers = compare_shard(self, shard++, &error);
    }
    if (self->progress_at_us != NEVER) {
        fprintf(stderr, "\r\033[K");
    }

    if (!answers) {
        complain(EXIT_UNAVAILABLE, "%s", error.text);
    }
    while (shard < self->map->n_shards) {
        add_remark(self, (struct remark){.shard = shard++, .reason = "no kvd answered"});
    }
}

/* A node that joined since the start is not in the first map. */
static void refresh_names(struct verification *self)
{
    struct error ignored;

    for (size_t i = 0; i < self->remark_count; i++) {
        uint64_t member = self->remarks[i].member;
        if (member != 0 && map_node(self->map, member_node(member)) == NULL) {
            const Routes *routes = client_ask_routes(self->client, self->arena, &ignored);
            self->map = routes != NULL ? routes->map : self->map;
            return;
        }
    }
}

static const char *node_of(const struct verification *self, const struct remark *remark)
{
    return remark->member != 0 ? map_node_name(self->map, member_node(remark->member)) : NULL;
}

static enum exit_code verdict_of(const struct verification *self)
{
    for (size_t i = 0; i < self->remark_count; i++) {
        if (self->remarks[i].is_difference) {
            return EXIT_NEGATIVE;
        }
    }
    return self->remark_count > 0 ? EXIT_UNAVAILABLE : EXIT_DONE;
}

static void print_json(const struct verification *self)
{
    json_t *differences = json_array();
    json_t *unchecked = json_array();

    for (size_t i = 0; i < self->remark_count; i++) {
        const struct remark *remark = &self->remarks[i];
        json_t *entry = json_pack("{sI ss? ss?}", "shard", (json_int_t)remark->shard, "node",
                                  node_of(self, remark), "reason", remark->reason);

        if (remark->is_difference) {
            json_object_set_new(entry, "rebuilding", json_boolean(remark->is_rebuilt));
        }
        json_array_append_new(remark->is_difference ? differences : unchecked, entry);
    }
    output_json(json_pack("{sb sI sI sI sI so so}", "agree", self->remark_count == 0, "shards",
                          (json_int_t)self->map->n_shards, "shards_agreeing",
                          (json_int_t)self->agreeing_shards, "rows", (json_int_t)self->rows,
                          "bytes", (json_int_t)self->bytes, "differences", differences, "unchecked",
                          unchecked));
}

static void print_remark(const struct verification *self, const struct remark *remark)
{
    const char *node = node_of(self, remark);

    printf("shard %u%s%s: ", remark->shard, node != NULL ? " on " : "", node != NULL ? node : "");
    if (!remark->is_difference) {
        printf("not checked: %s.\n", remark->reason);
    } else {
        printf("%s. %s\n", remark->reason,
               remark->is_rebuilt ? "It is taken out of service, to be rebuilt from the others."
                                  : "It is left as it is.");
    }
}

static void print_text(const struct verification *self)
{
    for (size_t i = 0; i < self->remark_count; i++) {
        print_remark(self, &self->remarks[i]);
    }
    printf("All replicas agree in %u of %zu shards. Compared %" PRIu64 " rows, %" PRIu64
           " bytes.\n",
           self->agreeing_shards, self->map->n_shards, self->rows, self->bytes);
}

static enum exit_code run_verify(const struct invocation *invocation)
{
    struct error error;
    const Routes *routes = client_ask_routes(invocation->client, invocation->arena, &error);
    if (routes == NULL) {
        return complain(EXIT_UNAVAILABLE, "%s", error.text);
    }

    struct verification self = {
        .client = invocation->client,
        .arena = invocation->arena,
        .map = routes->map,
        .patience_us = client_timeout_ms(invocation->client) * MILLISECOND_US,
        .progress_at_us = isatty(STDERR_FILENO) ? 0 : NEVER,
    };
    compare_shards(&self);
    refresh_names(&self);

    if (option_given(invocation, "json")) {
        print_json(&self);
    } else {
        print_text(&self);
    }
    return verdict_of(&self);
}

const struct command verify_command = {
    .name = "verify",
    .summary = "Check that all replicas of every shard agree",
    .details =
        "A replica that differs from the majority is taken out of service and rebuilt.\n"
        "Exits 0 if all agree, 1 if any differ, and otherwise 3 if any could not be checked.\n"
        "The timeout bounds the waiting for leaders and replicas, not the whole run.",
    .uses_cluster = true,
    .run = run_verify,
};
