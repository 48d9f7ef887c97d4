/* The logic of workerd: hands each message to the replica or shard that it concerns. */
#include "workerd/worker.h"

#include "base/invariant.h"
#include "base/log.h"
#include "base/memory.h"
#include "command/budgets.h"
#include "command/op.h"
#include "command/scripts/engine.h"
#include "replica/groups.h"
#include "ring/map.h"
#include "shard/requests.h"
#include "status/survey.h"
#include "workerd/allowance.h"
#include "workerd/feeds.h"
#include "workerd/follower_reads.h"
#include "workerd/integrity.h"
#include "workerd/pins.h"
#include "workerd/restoring.h"
#include "workerd/shard.h"

/* The rows that the sweepers may visit in one heartbeat: in all, and at least in each shard. */
enum {
    SWEEP_ROWS = 4096,
    SWEEP_ROWS_MIN = 16
};

/* What an operation takes of a turn, however small its key and value. */
#define WORK_OF_OP (8 * KIB)

/* Bulk that waits for room is offered again in each turn, and at least this often. */
#define BULK_POLL_US (10 * MILLISECOND_US)

struct worker {
    struct logic logic;
    const struct settings *settings;
    struct host *host;
    struct groups *groups;
    struct cluster_view *cluster;
    struct coordinator *stand_in;
    struct intake intake;
    struct allowance allowance;
    bool small_are_due; /* some were held only because a turn was full */
    struct follower_reads *follower_reads;
    struct integrity *integrity;
    struct pins *pins;
    struct feeds feeds;
    bool is_paused; /* for a backup, as of the last turn */

    struct shard *led[SHARDS_MAX];
    size_t led_count;
};

static void start_serving(void *context, struct replica *replica)
{
    struct worker *self = context;

    INVARIANT(replica_is_serving(replica) && self->led[replica_group(replica)] == NULL);
    self->led[replica_group(replica)] =
        shard_create(self->host, self->cluster, replica, self->stand_in,
                     change_feeds_listener(self->feeds.changes));
    feeds_lead(&self->feeds, replica_group(replica), replica);
    self->led_count++;
}

static void stop_serving(void *context, struct replica *replica)
{
    struct worker *self = context;

    INVARIANT(self->led[replica_group(replica)] != NULL && self->led_count > 0);
    shard_destroy(self->led[replica_group(replica)]);
    self->led[replica_group(replica)] = NULL;
    self->led_count--;
    feeds_lead(&self->feeds, replica_group(replica), NULL);
}

static void advance(void *context, struct replica *replica)
{
    struct worker *self = context;

    INVARIANT(self->led[replica_group(replica)] != NULL);
    change_feeds_advance(self->feeds.changes, replica_group(replica));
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
           (self->intake.awaiting_link_count > 0 || replies_pile_up(self, delivery));
}

static size_t pending_bytes(const struct worker *self)
{
    size_t size_bytes = 0;

    for (uint32_t shard = 0; shard < groups_limit(self->groups); shard++) {
        size_bytes += self->led[shard] != NULL ? shard_pending_bytes(self->led[shard]) : 0;
    }
    return size_bytes;
}

/* All that is not yet committed is ahead of a small write, in the journal and on the links. */
static bool has_room_to_write(const struct worker *self, enum lane lane)
{
    if (lane == LANE_BULK) {
        return keeps_up(self) && allowance_admits_bulk_write(&self->allowance, pending_bytes(self));
    }
    return keeps_up(self) || (storage_pressure(groups_storage(self->groups)) < PRESSURE_CRITICAL &&
                              allowance_excuses_small_write(&self->allowance));
}

/* A backup's pause holds reads back too: one that meets an expired key adds to the log. */
static bool can_take(struct worker *self, const struct shard *shard,
                     const struct delivery *delivery)
{
    return !pins_hold_requests(self->pins) && !shard_is_handing_over(shard) &&
           (!delivery->adds_work ||
            (shard_takes_writes(shard) && has_room_to_write(self, delivery->lane) &&
             cluster_view_announce_work(
                 self->cluster,
                 max_u64(delivery->envelope.size_bytes, delivery->budget.of[COST_WRITTEN]))));
}

static void hand_to_shard(struct worker *self, struct shard *shard, const struct delivery *delivery)
{
    const uint64_t *counters = self->host->counters;
    struct cost before = {{shard_pending_bytes(shard), counters[COUNTER_RETURNED_BYTES],
                           counters[COUNTER_EXAMINED_BYTES]}};

    shard_receive(shard, &delivery->envelope);
    allowance_spend(
        &self->allowance, delivery->lane,
        (struct cost){{
            max_u64(shard_pending_bytes(shard), before.of[COST_WRITTEN]) - before.of[COST_WRITTEN],
            counters[COUNTER_RETURNED_BYTES] - before.of[COST_RETURNED],
            counters[COUNTER_EXAMINED_BYTES] - before.of[COST_WORK] +
                delivery->op_count * WORK_OF_OP,
        }});
}

/* Such a read may run later, so it is taken to use its budget. */
static void note_replica_read(struct worker *self, const struct delivery *delivery)
{
    if (delivery->lane == LANE_BULK) {
        allowance_spend(
            &self->allowance, LANE_BULK,
            (struct cost){{0, delivery->budget.of[COST_RETURNED], delivery->budget.of[COST_WORK]}});
    }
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
    if (!allowance_has_room(&self->allowance, delivery->lane) ||
        (delivery->awaits_link && replies_pile_up(self, delivery))) {
        return false;
    }

    if (is_sound && read_mode_of(delivery) == REQUEST__READ__STALE) {
        request_read_stale(&delivery->envelope, replica, self->cluster, self->host);
        note_replica_read(self, delivery);
    } else if (is_sound && shard == NULL && read_mode_of(delivery) == REQUEST__READ__QUORUM) {
        follower_reads_add(self->follower_reads, delivery->shard, &delivery->envelope);
        note_replica_read(self, delivery);
    } else if (!is_sound || shard == NULL) {
        request_refuse(&delivery->envelope, self->host, REPLY__STATUS__RETRY, "");
    } else if (can_take(self, shard, delivery)) {
        hand_to_shard(self, shard, delivery);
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
    if (!intake_inspect(envelope, (uint32_t)map->n_shards, self->settings, &delivery, &error)) {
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

    delivery.awaits_link = must_queue_for_link(self, &delivery);
    if (delivery.lane == LANE_BULK || delivery.awaits_link || !deliver(self, &delivery)) {
        intake_hold(&self->intake, &delivery, self->host->now_us(self->host));
    }
}

static void on_release(struct worker *self, const Release *release)
{
    bool is_valid = release->n_shards == 1 && release->shards[0] < SHARDS_MAX &&
                    release->id != NULL && release->id->session.len == SESSION_BYTES;

    if (is_valid && self->led[release->shards[0]] != NULL) {
        shard_release_reply(self->led[release->shards[0]], release->id);
    }
}

static void on_wait(struct worker *self, const struct envelope *envelope)
{
    const Wait *wait = envelope->body;

    if (wait->shard < SHARDS_MAX && self->led[wait->shard] != NULL) {
        shard_receive_waiters(self->led[wait->shard], envelope);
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
    case MESSAGE_RELEASE:
        on_release(self, envelope->body);
        break;
    case MESSAGE_WAIT:
        on_wait(self, envelope);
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
    case MESSAGE_FEED:
        feeds_receive(&self->feeds, envelope);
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
    shards_evict_replies(self->led, groups_limit(self->groups),
                         self->settings->large_replies_max_bytes);
}

/* What was held has an allowance of its own, so that new messages cannot starve it. */
static void offer_held(struct worker *self, bool may_have_room)
{
    self->small_are_due |= allowance_renew(&self->allowance, LANE_SMALL);
    if (may_have_room || self->small_are_due || self->intake.awaiting_link_count > 0) {
        intake_offer(&self->intake, LANE_SMALL, deliver, self);
    }
    self->small_are_due = allowance_renew(&self->allowance, LANE_SMALL);
    intake_offer(&self->intake, LANE_BULK, deliver, self);
}

static uint64_t held_deadline_us(struct worker *self)
{
    bool was_spent = allowance_renew(&self->allowance, LANE_BULK);

    if (!self->small_are_due && !intake_holds_any(&self->intake, LANE_BULK)) {
        return NEVER;
    }

    uint64_t now_us = self->host->now_us(self->host);
    uint64_t rest_ends_us = self->allowance.bulk_rests_until_us;
    if (self->small_are_due) {
        return now_us;
    }
    return was_spent || rest_ends_us > now_us ? max_u64(rest_ends_us, now_us)
                                              : now_us + BULK_POLL_US;
}

static uint64_t end_turn(struct logic *logic)
{
    struct worker *self = (struct worker *)logic;
    bool has_beaten = groups_catch_up(self->groups);
    uint64_t deadline_us = pins_end_turn(self->pins);
    bool was_paused = self->is_paused;

    script_engine_end_turn(self->host->scripts);
    self->is_paused = pins_hold_requests(self->pins);
    if (has_beaten && !self->is_paused) {
        tick_shards(self);
        allowance_on_heartbeat(&self->allowance);
        intake_expire(&self->intake, self->host->now_us(self->host));
    }
    offer_held(self, has_beaten || was_paused || keeps_up(self));

    deadline_us = min_u64(deadline_us, coordinator_end_turn(self->stand_in));
    deadline_us = min_u64(deadline_us, integrity_end_turn(self->integrity));
    deadline_us = min_u64(deadline_us, follower_reads_end_turn(self->follower_reads));
    broker_work(self->feeds.broker);
    deadline_us = min_u64(deadline_us, groups_end_turn(self->groups));
    deadline_us = min_u64(deadline_us, feeds_end_turn(&self->feeds));
    return min_u64(deadline_us, held_deadline_us(self));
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
    feeds_release(&self->feeds);
    for (uint32_t shard = 0; shard < groups_limit(self->groups); shard++) {
        if (self->led[shard] != NULL) {
            shard_destroy(self->led[shard]);
        }
    }
    coordinator_destroy(self->stand_in);
    groups_destroy(self->groups);
    script_engine_destroy(self->host->scripts);
    self->host->scripts = NULL;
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
    self->settings = settings;
    self->host = host;
    host->scripts = script_engine_create(settings->script_time_us, settings->script_memory_bytes,
                                         host->now_us, host);
    self->allowance = allowance_of(settings, host);
    self->groups = groups_create(settings, host, disk, PEER_WORKERD, hooks);
    self->cluster = groups_cluster_view(self->groups);
    self->stand_in = coordinator_create(host, self->cluster, (struct coordinator_journal){0});
    intake_init(&self->intake);
    self->feeds = feeds_create(host, self->cluster);
    self->follower_reads = follower_reads_create(host, self->groups);
    self->integrity = integrity_create(settings, host, self->groups);
    self->pins = pins_create(host, self->groups);
    return &self->logic;
}
