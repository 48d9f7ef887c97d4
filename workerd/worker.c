/* The logic of workerd: hands each message to the replica or shard that it concerns. */
#include "workerd/worker.h"

#include "base/invariant.h"
#include "base/log.h"
#include "base/memory.h"
#include "command/budgets.h"
#include "command/op.h"
#include "replica/groups.h"
#include "ring/map.h"
#include "shard/requests.h"
#include "status/survey.h"
#include "workerd/follower_reads.h"
#include "workerd/intake.h"
#include "workerd/integrity.h"
#include "workerd/pins.h"
#include "workerd/restoring.h"
#include "workerd/shard.h"

/* The rows that maintenance may look at in one heartbeat: in all, and at the least in each shard.
 */
enum {
    SWEEP_ROWS = 4096,
    SWEEP_ROWS_MIN = 16
};

struct worker {
    struct logic logic;
    struct host *host;
    struct groups *groups;
    struct cluster_view *cluster;
    struct coordinator *stand_in;
    struct intake intake;
    struct follower_reads *follower_reads;
    struct integrity *integrity;
    struct pins *pins;
    bool is_paused; /* for a backup, as of the last turn */

    struct shard *led[SHARDS_MAX];
    size_t led_count;
};

static void start_serving(void *context, struct replica *replica)
{
    struct worker *self = context;

    INVARIANT(replica_is_serving(replica) && self->led[replica_group(replica)] == NULL);
    self->led[replica_group(replica)] =
        shard_create(self->host, self->cluster, replica, self->stand_in);
    self->led_count++;
}

static void stop_serving(void *context, struct replica *replica)
{
    struct worker *self = context;

    INVARIANT(self->led[replica_group(replica)] != NULL && self->led_count > 0);
    shard_destroy(self->led[replica_group(replica)]);
    self->led[replica_group(replica)] = NULL;
    self->led_count--;
}

static void advance(void *context, struct replica *replica)
{
    struct worker *self = context;

    INVARIANT(self->led[replica_group(replica)] != NULL);
    shard_advance(self->led[replica_group(replica)]);
}

/* The mode in which a replica that does not lead may serve this; STRONG if there is none. */
static Request__Read read_mode_of(const struct delivery *delivery)
{
    const Request *request = delivery->envelope.body;

    if (delivery->envelope.type != MESSAGE_REQUEST || delivery->adds_work ||
        request_needs_leader(request)) {
        return REQUEST__READ__STRONG;
    }
    return request->read;
}

static bool keeps_up(const struct worker *self)
{
    return storage_pressure(groups_storage(self->groups)) == PRESSURE_NONE;
}

static bool replies_pile_up(const struct worker *self, const struct delivery *delivery)
{
    const struct shard *shard = self->led[delivery->shard];

    return self->host->backlog(self->host, delivery->envelope.from) > HOST_BACKLOG_BYTES ||
           (shard != NULL && shard_held_read_bytes(shard) > HOST_BACKLOG_BYTES);
}

/* A few small requests can ask for gigabytes. Once replies pile up, large ones are made only as the
 * link takes them, and small ones go ahead. */
static bool must_queue_for_link(const struct worker *self, const struct delivery *delivery)
{
    return delivery->envelope.type == MESSAGE_REQUEST &&
           delivery->budget.of[COST_RETURNED] > BUDGET_SMALL_BYTES &&
           (self->intake.bulky_count > 0 || replies_pile_up(self, delivery));
}

/* A backup's pause holds reads back too: one that meets an expired key adds to the log. */
static bool can_take(struct worker *self, const struct shard *shard,
                     const struct delivery *delivery)
{
    return !pins_hold_requests(self->pins) &&
           (!delivery->adds_work ||
            (keeps_up(self) && shard_takes_writes(shard) &&
             cluster_view_announce_work(
                 self->cluster,
                 max_u64(delivery->envelope.size_bytes, delivery->budget.of[COST_WRITTEN]))));
}

/* Returns false for a message that must wait. A coordinator that asks a replica which does not lead
 * gets no answer: it sends again when it hears of the leader. */
static bool deliver(void *context, const struct delivery *delivery)
{
    struct worker *self = context;
    const struct replica *replica = groups_replica(self->groups, delivery->shard);
    struct shard *shard = self->led[delivery->shard];
    bool is_sound = replica != NULL && replica_applied(replica)->index > 0 &&
                    groups_is_sound(self->groups, replica) &&
                    !integrity_is_condemned(self->integrity, delivery->shard) &&
                    restoring_admits(cluster_view_map(self->cluster), replica, &delivery->envelope);

    INVARIANT((shard != NULL) == (replica != NULL && replica_is_serving(replica)));
    if (delivery->is_bulky && replies_pile_up(self, delivery)) {
        return false;
    }

    if (is_sound && read_mode_of(delivery) == REQUEST__READ__STALE) {
        request_read_stale(&delivery->envelope, replica, self->cluster, self->host);
    } else if (is_sound && shard == NULL && read_mode_of(delivery) == REQUEST__READ__QUORUM) {
        follower_reads_add(self->follower_reads, delivery->shard, &delivery->envelope);
    } else if (!is_sound || shard == NULL) {
        request_refuse(&delivery->envelope, self->host, REPLY__STATUS__RETRY, "");
    } else if (can_take(self, shard, delivery)) {
        shard_receive(shard, &delivery->envelope);
    } else {
        return false;
    }
    return true;
}

static void on_shard_message(struct worker *self, const struct envelope *envelope)
{
    const Map *map = cluster_view_map(self->cluster);
    struct delivery delivery;
    struct error error;

    if (map == NULL) {
        return;
    }
    self->host->counters[COUNTER_REQUESTS] += envelope->type == MESSAGE_REQUEST;
    if (!intake_inspect(envelope, (uint32_t)map->n_shards, &delivery, &error)) {
        log_warning("ignoring a %s from %s: %s", message_kind(envelope->type)->name,
                    map_node_name(map, peer_node(envelope->from)), error.text);
        request_refuse(envelope, self->host, REPLY__STATUS__BAD_REQUEST, error.text);
        return;
    }
    if (delivery.adds_work && cluster_view_has_just_thawed(self->cluster)) {
        request_refuse(envelope, self->host, REPLY__STATUS__RETRY, "");
        return;
    }
    if (intake_holds_copy(&self->intake, envelope)) {
        return;
    }

    delivery.is_bulky = must_queue_for_link(self, &delivery);
    if (delivery.is_bulky || !deliver(self, &delivery)) {
        intake_hold(&self->intake, &delivery, self->host->now_us(self->host));
    }
}

static void on_read_index_req(struct worker *self, const struct envelope *envelope)
{
    ReadIndex *question = envelope->body;

    question->index = 0;
    if (question->group < SHARDS_MAX && self->led[question->group] != NULL &&
        !pins_await_commit(self->pins)) {
        shard_answer_read_index(self->led[question->group], envelope);
    } else {
        self->host->send(self->host, envelope->from, MESSAGE_READ_INDEX, question);
    }
}

static const struct cluster_view *cluster_view_of(struct logic *logic)
{
    return ((struct worker *)logic)->cluster;
}

static DaemonReport *make_report(struct logic *logic, struct arena *arena)
{
    struct worker *self = (struct worker *)logic;
    DaemonReport *report = groups_report(self->groups, arena);

    for (size_t i = 0; i < report->n_replicas; i++) {
        const struct shard *shard = self->led[report->replicas[i]->group];
        if (shard != NULL) {
            shard_report(shard, report->replicas[i], report, arena);
        }
    }

    DaemonReport driven = DAEMON_REPORT__INIT;
    coordinator_report(self->stand_in, &driven, arena);
    report->taken_over = driven.txns;
    report->n_taken_over = driven.n_txns;
    return report;
}

static void receive(struct logic *logic, const struct envelope *envelope)
{
    struct worker *self = (struct worker *)logic;

    switch (envelope->type) {
    case MESSAGE_REQUEST:
    case MESSAGE_VOTE_REQ:
    case MESSAGE_GLOBAL_COMMIT:
    case MESSAGE_GLOBAL_ABORT:
    case MESSAGE_DECISION_REQ:
    case MESSAGE_FORGET:
        on_shard_message(self, envelope);
        break;
    case MESSAGE_DECISION:
    case MESSAGE_ACK:
        coordinator_receive(self->stand_in, envelope);
        break;
    case MESSAGE_READ_INDEX_REQ:
        on_read_index_req(self, envelope);
        break;
    case MESSAGE_READ_INDEX:
        if (groups_agree_with(self->groups, envelope->from)) {
            follower_reads_on_index(self->follower_reads, envelope->body);
        }
        break;
    case MESSAGE_VERIFY_REQ:
    case MESSAGE_DIGEST_REQ:
    case MESSAGE_DIGEST:
    case MESSAGE_CONDEMN:
        integrity_receive(self->integrity, envelope);
        break;
    case MESSAGE_BARRIER:
    case MESSAGE_PAGE_REQ:
        pins_receive(self->pins, envelope);
        break;
    case MESSAGE_STATUS_REQ:
        survey_answer(self->host, envelope, make_report(logic, envelope->arena));
        break;
    default:
        groups_receive(self->groups, envelope);
        break;
    }
}

static void link_changed(struct logic *logic, peer_id peer, bool up)
{
    groups_link_changed(((struct worker *)logic)->groups, peer, up);
}

static void tick_shards(struct worker *self)
{
    uint64_t now_us = self->host->now_us(self->host);
    size_t sweep_limit =
        keeps_up(self) ? max_u64(SWEEP_ROWS / max_u64(self->led_count, 1), SWEEP_ROWS_MIN) : 0;

    for (uint32_t shard = 0; shard < groups_limit(self->groups); shard++) {
        if (self->led[shard] != NULL) {
            shard_tick(self->led[shard], sweep_limit, now_us);
        }
    }
}

static uint64_t end_turn(struct logic *logic)
{
    struct worker *self = (struct worker *)logic;
    bool has_beaten = groups_catch_up(self->groups);
    uint64_t deadline_us = pins_end_turn(self->pins);
    bool was_paused = self->is_paused;

    self->is_paused = pins_hold_requests(self->pins);
    if (has_beaten && !self->is_paused) {
        tick_shards(self);
        intake_expire(&self->intake, self->host->now_us(self->host));
    }
    if (has_beaten || was_paused || keeps_up(self) || self->intake.bulky_count > 0) {
        intake_offer(&self->intake, deliver, self);
    }

    deadline_us = min_u64(deadline_us, coordinator_end_turn(self->stand_in));
    deadline_us = min_u64(deadline_us, integrity_end_turn(self->integrity));
    deadline_us = min_u64(deadline_us, follower_reads_end_turn(self->follower_reads));
    return min_u64(deadline_us, groups_end_turn(self->groups));
}

static bool stop(struct logic *logic)
{
    return groups_stop(((struct worker *)logic)->groups);
}

static void destroy(struct logic *logic)
{
    struct worker *self = (struct worker *)logic;

    intake_release(&self->intake);
    follower_reads_destroy(self->follower_reads);
    integrity_destroy(self->integrity);
    pins_destroy(self->pins);
    for (uint32_t shard = 0; shard < groups_limit(self->groups); shard++) {
        if (self->led[shard] != NULL) {
            shard_destroy(self->led[shard]);
        }
    }
    coordinator_destroy(self->stand_in);
    groups_destroy(self->groups);
    free(self);
}

struct logic *worker_create(const struct settings *settings, struct host *host, struct disk *disk)
{
    struct worker *self = memory_zeroed(1, sizeof(*self));
    struct replica_hooks hooks = {start_serving, stop_serving, advance, self};

    self->logic = (struct logic){
        .receive = receive,
        .link_changed = link_changed,
        .end_turn = end_turn,
        .stop = stop,
        .destroy = destroy,
        .report = make_report,
        .cluster = cluster_view_of,
    };
    self->host = host;
    self->groups = groups_create(settings, host, disk, PEER_WORKERD, hooks);
    self->cluster = groups_cluster_view(self->groups);
    self->stand_in = coordinator_create(host, self->cluster, (struct coordinator_journal){0});
    intake_init(&self->intake);
    self->follower_reads = follower_reads_create(host, self->groups);
    self->integrity = integrity_create(settings, host, self->groups);
    self->pins = pins_create(host, self->groups);
    return &self->logic;
}
