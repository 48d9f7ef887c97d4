/* A leader's comparison of one slice of a shard's rows among its voters. */
#include "workerd/comparer.h"

#include <inttypes.h>

#include "base/log.h"
#include "base/memory.h"
#include "replica/digest.h"
#include "ring/map.h"

enum {
    COMPARISONS_MAX = 8
};

#define PATIENCE_US (500 * MILLISECOND_US)

struct comparison {
    struct arena *arena; /* NULL in a free slot */
    struct comparison_client client;
    DigestReq question;
    VerifyReport report;
    uint64_t term;
    uint64_t membership_index;
    uint64_t give_up_at_us;
    bool announced_commit;

    /* By position among the findings. */
    const Digest *digests[RAFT_MEMBERS_MAX];
    bool awaited[RAFT_MEMBERS_MAX];
    size_t awaited_count;
};

struct comparer {
    struct host *host;
    struct groups *groups;
    struct digester *digester;
    uint64_t last_call;
    struct comparison comparisons[COMPARISONS_MAX];
};

struct comparer *comparer_create(struct host *host, struct groups *groups,
                                 struct digester *digester)
{
    struct comparer *self = memory_zeroed(1, sizeof(*self));

    self->host = host;
    self->groups = groups;
    self->digester = digester;
    self->last_call = host->random(host) >> 1;
    return self;
}

void comparer_destroy(struct comparer *self)
{
    for (size_t i = 0; i < COMPARISONS_MAX; i++) {
        arena_release(self->comparisons[i].arena);
    }
    free(self);
}

static void report_error(struct comparison_client client, uint64_t call, const char *error)
{
    VerifyReport report = VERIFY_REPORT__INIT;

    report.call = call;
    report.error = (char *)error;
    client.callback(client.context, client.asker, &report);
}

/* NULL if there is none, or if this shard is being compared already. */
static struct comparison *free_slot_for(struct comparer *self, uint32_t shard)
{
    struct comparison *slot = NULL;

    for (size_t i = 0; i < COMPARISONS_MAX; i++) {
        if (self->comparisons[i].arena == NULL) {
            slot = &self->comparisons[i];
        } else if (self->comparisons[i].question.shard == shard) {
            return NULL;
        }
    }
    return slot;
}

static void ask_voter(struct comparer *self, struct comparison *comparison,
                      const struct replica *replica, uint64_t member)
{
    Finding *finding = message_create(&finding__descriptor, comparison->arena);
    VerifyReport *report = &comparison->report;
    peer_id peer = replica_peer(replica, member);
    uint64_t now_us = self->host->now_us(self->host);
    bool is_up = cluster_view_is_up(groups_cluster_view(self->groups), peer);

    finding->member = member;
    finding->state = is_up ? FINDING__STATE__BEHIND : FINDING__STATE__SILENT;
    ARENA_APPEND(comparison->arena, report->findings, report->n_findings, finding);
    if (!is_up || raft_progress(replica_raft(replica), member, now_us).needs_snapshot) {
        return;
    }

    comparison->awaited[report->n_findings - 1] = true;
    comparison->awaited_count++;
    comparison->question.member = member;

    /* By the time that a message to itself arrived, the leader could have applied more. */
    if (member == replica_member(replica)) {
        digester_ask(self->digester, peer, &comparison->question);
    } else {
        self->host->send(self->host, peer, MESSAGE_DIGEST_REQ, &comparison->question);
    }
}

static void begin(struct comparer *self, struct comparison *comparison,
                  const struct replica *replica, const VerifyReq *request)
{
    const struct raft_status *status = replica_status(replica);

    comparison->question.call = ++self->last_call;
    comparison->question.shard = request->shard;
    comparison->question.index = status->last_index;
    comparison->question.from =
        request->from != NULL ? message_copy(request->from, comparison->arena) : NULL;
    comparison->report.call = request->call;
    comparison->report.index = status->last_index;
    comparison->term = status->term;
    comparison->membership_index = status->membership_index;

    for (size_t i = 0; i < status->membership->n_voters; i++) {
        ask_voter(self, comparison, replica, status->membership->voters[i]);
    }
}

void comparer_start(struct comparer *self, const VerifyReq *request,
                    struct comparison_client client)
{
    const struct replica *replica = groups_replica(self->groups, request->shard);
    struct comparison *comparison = free_slot_for(self, request->shard);

    if (!row_position_is_valid(request->from)) {
        report_error(client, request->call, "the request names no valid place among its rows");
    } else if (replica == NULL || !replica_is_serving(replica)) {
        report_error(client, request->call, "its leader is changing");
    } else if (comparison == NULL) {
        report_error(client, request->call, "its leader is busy with other comparisons");
    } else {
        *comparison = (struct comparison){
            .arena = arena_create(),
            .client = client,
            .question = DIGEST_REQ__INIT,
            .report = VERIFY_REPORT__INIT,
            .give_up_at_us = self->host->now_us(self->host) + PATIENCE_US,
        };
        begin(self, comparison, replica, request);
    }
}

static void note_digest(struct comparison *comparison, const struct envelope *envelope)
{
    const Digest *digest = envelope->body;

    for (size_t i = 0; i < comparison->report.n_findings; i++) {
        Finding *finding = comparison->report.findings[i];
        if (!comparison->awaited[i] || finding->member != digest->member ||
            member_node(digest->member) != peer_node(envelope->from)) {
            continue;
        }
        if (digest->state == DIGEST__STATE__TAKEN) {
            comparison->digests[i] = message_copy(digest, comparison->arena);
        } else if (digest->state == DIGEST__STATE__ABSENT) {
            finding->state = FINDING__STATE__ABSENT;
        }
        comparison->awaited[i] = false;
        comparison->awaited_count--;
    }
}

void comparer_on_digest(struct comparer *self, const struct envelope *envelope)
{
    const Digest *digest = envelope->body;

    for (size_t i = 0; i < COMPARISONS_MAX; i++) {
        struct comparison *comparison = &self->comparisons[i];
        if (comparison->arena != NULL && comparison->question.call == digest->call) {
            note_digest(comparison, envelope);
        }
    }
}

static void condemn(struct comparer *self, const struct comparison *comparison,
                    const Finding *finding, uint64_t successor)
{
    Condemnation condemnation = CONDEMNATION__INIT;
    uint32_t node = member_node(finding->member);

    log_error("shard %u: the replica on %s differs from the majority in its %s at index %" PRIu64,
              comparison->question.shard,
              map_node_name(cluster_view_map(groups_cluster_view(self->groups)), node),
              finding->journal_differs ? "journal" : "rows", comparison->report.index);

    condemnation.shard = comparison->question.shard;
    condemnation.member = finding->member;
    condemnation.membership_index = comparison->membership_index;
    condemnation.successor = successor;
    condemnation.journal_differs = finding->journal_differs;
    self->host->send(self->host, peer_of(PEER_WORKERD, node), MESSAGE_CONDEMN, &condemnation);
}

static void judge(struct comparer *self, struct comparison *comparison)
{
    VerifyReport *report = &comparison->report;
    size_t commonest = digests_judge(comparison->digests, report->findings, report->n_findings);

    if (commonest == report->n_findings) {
        report->error = "none of its replicas answered in time";
        return;
    }
    report->next = comparison->digests[commonest]->next;
    report->rows = comparison->digests[commonest]->rows;
    report->bytes = comparison->digests[commonest]->bytes;
    self->host->counters[COUNTER_SLICES_COMPARED]++;

    if (report->findings[commonest]->state == FINDING__STATE__DISPUTED) {
        self->host->counters[COUNTER_SLICES_DISPUTED]++;
        log_error("shard %u: its replicas differ at index %" PRIu64
                  " and no majority agrees, so all are left as they are",
                  comparison->question.shard, report->index);
    }
    for (size_t i = 0; i < report->n_findings; i++) {
        if (report->findings[i]->state == FINDING__STATE__DIFFERS) {
            condemn(self, comparison, report->findings[i], report->findings[commonest]->member);
        }
    }
}

static bool still_leads(const struct comparison *comparison, const struct replica *replica)
{
    return replica != NULL && replica_is_serving(replica) &&
           replica_status(replica)->term == comparison->term &&
           replica_status(replica)->membership_index == comparison->membership_index;
}

/* Returns whether it has ended. */
static bool advance(struct comparer *self, struct comparison *comparison, uint64_t now_us)
{
    struct replica *replica = groups_replica(self->groups, comparison->question.shard);

    if (!still_leads(comparison, replica)) {
        report_error(comparison->client, comparison->report.call,
                     "its leader or its replicas are changing");
        return true;
    }
    if (comparison->awaited_count == 0 || now_us >= comparison->give_up_at_us) {
        judge(self, comparison);
        comparison->client.callback(comparison->client.context, comparison->client.asker,
                                    &comparison->report);
        return true;
    }

    /* Followers of a quiet shard would otherwise wait a heartbeat to learn of the commit. */
    if (!comparison->announced_commit &&
        replica_applied(replica)->index >= comparison->question.index) {
        comparison->announced_commit = true;
        raft_heartbeat(replica_raft(replica), now_us);
        replica_settle(replica);
    }
    return false;
}

uint64_t comparer_end_turn(struct comparer *self)
{
    uint64_t deadline_us = NEVER;

    for (size_t i = 0; i < COMPARISONS_MAX; i++) {
        struct comparison *comparison = &self->comparisons[i];
        if (comparison->arena == NULL) {
            continue;
        }
        if (advance(self, comparison, self->host->now_us(self->host))) {
            arena_release(comparison->arena);
            comparison->arena = NULL;
        } else {
            deadline_us = min_u64(deadline_us, comparison->give_up_at_us);
        }
    }
    return deadline_us;
}
