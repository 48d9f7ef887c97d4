/* A whole Raft group on a simulated network. */
#include "tests/support/raft_group.h"

#include <check.h>

#include "base/memory.h"
#include "raft/membership.h"

#define LATENCY_US MILLISECOND_US
#define PATIENCE_US (60 * SECOND_US)

enum {
    PER_MILLE = 1000,
    PERCENT = 100,
};

/* A message of no kind stands for a whole snapshot. */
struct packet {
    struct packet *next;
    struct arena *arena;
    uint64_t arrival_us;
    RaftMessage *message;
    struct machine snapshot;
};

struct raft *group_raft(const struct group *self, uint64_t member)
{
    return self->nodes[member].host.raft;
}

const struct raft_status *group_status(const struct group *self, uint64_t member)
{
    return raft_status(group_raft(self, member));
}

uint64_t group_clock_us(const struct group *self, uint64_t member)
{
    return self->now_us * self->nodes[member].clock_per_mille / PER_MILLE + member * SECOND_US;
}

static void start(struct group *self, uint64_t member)
{
    struct group_node *node = &self->nodes[member];

    raft_host_start(&node->host, group_clock_us(self, member));
    raft_set_rank(node->host.raft, node->rank);
    node->flushing_count = 0;
}

struct group *group_create(unsigned voters, uint64_t seed)
{
    struct arena *arena = arena_create();
    struct group *self = arena_zeroed(arena, 1, sizeof(*self));
    const Membership *founders = membership_of(arena, (2U << voters) - 1, 0);

    self->arena = arena;
    self->prng.state = seed;
    self->safety = (struct safety){.arena = arena, .seed = seed};

    for (uint32_t member = 1; member <= GROUP_MEMBERS; member++) {
        struct group_node *node = &self->nodes[member];

        raft_host_init(&node->host, member, member <= voters ? founders : NULL,
                       prng_next(&self->prng), arena);
        node->rank = member - 1;
        node->clock_per_mille = PER_MILLE;
        node->flush_us = 2 * MILLISECOND_US;
        self->safety.hosts[member] = &node->host;
        start(self, member);
    }
    return self;
}

void group_destroy(struct group *self)
{
    while (self->in_flight != NULL) {
        struct packet *packet = self->in_flight;

        self->in_flight = packet->next;
        arena_release(packet->arena);
    }
    for (uint64_t member = 1; member <= GROUP_MEMBERS; member++) {
        raft_host_crash(&self->nodes[member].host);
    }
    arena_release(self->arena);
}

static bool happens(struct group *self, uint64_t percent)
{
    return prng_below(&self->prng, PERCENT) < percent;
}

static void post(struct group *self, const RaftMessage *message)
{
    const struct group_weather *weather = &self->weather;

    if (self->cut[message->from][message->to] || happens(self, weather->loss_percent)) {
        return;
    }

    do {
        struct arena *arena = arena_create();
        struct packet *packet = arena_allocate(arena, sizeof(*packet));
        uint64_t spread_us =
            happens(self, weather->straggler_percent) ? 2 * ELECTION_US : weather->jitter_us;
        uint64_t arrival_us = self->now_us + LATENCY_US + prng_below(&self->prng, spread_us + 1);

        struct packet **place = &self->in_flight;
        while (*place != NULL && (*place)->arrival_us <= arrival_us) {
            place = &(*place)->next;
        }
        *packet = (struct packet){*place, arena, arrival_us, message_copy(message, arena),
                                  self->nodes[message->from].host.machine};
        *place = packet;
    } while (happens(self, weather->duplicate_percent));
}

void group_step(struct group *self, uint64_t member)
{
    struct raft_host *host = &self->nodes[member].host;
    struct arena *arena = arena_create();
    struct raft_ready ready = raft_host_ready(host, arena);

    for (size_t i = 0; i < ready.message_count; i++) {
        post(self, ready.messages[i]);
    }
    arena_release(arena);

    if (ready.entry_count > 0) {
        safety_check_logs(&self->safety, member);
    }
    while (raft_host_apply(host)) {
        safety_check_applied(&self->safety, member);
    }
    safety_check_leader(&self->safety, member);

    for (uint64_t each = 1; each <= GROUP_MEMBERS; each++) {
        safety_check_reads(&self->safety, each, group_clock_us(self, each));
    }
}

static void deliver(struct group *self, const struct packet *packet)
{
    const RaftMessage *message = packet->message;
    struct raft_host *host = &self->nodes[message->to].host;
    uint64_t now_us = group_clock_us(self, message->to);

    if (host->raft == NULL) {
        return;
    }

    if (message->kind != RAFT_MESSAGE__KIND__INVALID) {
        raft_receive(host->raft, message, now_us);
    } else if (raft_host_install(host, message->from, message->term, &packet->snapshot, now_us)) {
        self->snapshots_installed++;
    }
    group_step(self, message->to);
}

static void send_snapshots(struct group *self, uint64_t leader)
{
    for (uint64_t member = 1; member <= GROUP_MEMBERS; member++) {
        if (raft_progress(group_raft(self, leader), member, 0).needs_snapshot) {
            RaftMessage message = RAFT_MESSAGE__INIT;

            message.from = leader;
            message.to = member;
            message.term = group_status(self, leader)->term;
            post(self, &message);
        }
    }
}

/* One flush at a time, which covers the writes made before it began. */
static void run_disk(struct group *self, uint64_t member)
{
    struct group_node *node = &self->nodes[member];

    if (node->flushing_count > 0 && self->now_us >= node->flush_end_us) {
        raft_host_flush(&node->host, node->flushing_count, group_clock_us(self, member));
        node->flushing_count = 0;
        group_step(self, member);
    }
    if (node->flushing_count == 0) {
        node->flushing_count = node->host.written_count - node->host.flushed_count;
        node->flush_end_us = self->now_us + node->flush_us;
    }
}

static void run_node(struct group *self, uint64_t member)
{
    struct raft *raft = group_raft(self, member);
    uint64_t now_us = group_clock_us(self, member);

    if (now_us >= raft_status(raft)->deadline_us) {
        raft_tick(raft, now_us);
        if (now_us >= raft_status(raft)->deadline_us) {
            ck_abort_msg("a tick left the deadline in the past, so an event loop would spin");
        }
        group_step(self, member);
    }

    if (self->now_us % HEARTBEAT_US == 0 && raft_status(raft)->role == RAFT_LEADER) {
        raft_heartbeat(raft, now_us);
        group_step(self, member);
        send_snapshots(self, member);
    }
    run_disk(self, member);
}

void group_run(struct group *self, uint64_t duration_us)
{
    for (uint64_t end_us = self->now_us + duration_us; self->now_us < end_us;) {
        self->now_us += MILLISECOND_US;

        while (self->in_flight != NULL && self->in_flight->arrival_us <= self->now_us) {
            struct packet *packet = self->in_flight;

            self->in_flight = packet->next;
            deliver(self, packet);
            arena_release(packet->arena);
        }
        for (uint64_t member = 1; member <= GROUP_MEMBERS; member++) {
            if (group_raft(self, member) != NULL) {
                run_node(self, member);
            }
        }
    }
}

uint64_t group_leader(const struct group *self)
{
    uint64_t leader = 0;

    for (uint64_t member = 1; member <= GROUP_MEMBERS; member++) {
        if (group_raft(self, member) != NULL && group_status(self, member)->role == RAFT_LEADER &&
            (leader == 0 || group_status(self, member)->term > group_status(self, leader)->term)) {
            leader = member;
        }
    }
    return leader;
}

uint64_t group_await_leader(struct group *self, uint64_t except)
{
    for (uint64_t end_us = self->now_us + PATIENCE_US; self->now_us < end_us;) {
        uint64_t leader = group_leader(self);

        if (leader != 0 && leader != except &&
            group_status(self, leader)->commit_index >= group_status(self, leader)->term_start) {
            return leader;
        }
        group_run(self, MILLISECOND_US);
    }
    ck_abort_msg("seed %lu: no leader was elected", self->safety.seed);
    abort();
}

uint64_t group_propose(struct group *self, uint64_t leader)
{
    uint64_t data = prng_next(&self->prng);
    uint64_t index = raft_propose(group_raft(self, leader), bytes_of(&data, sizeof(data)));

    group_step(self, leader);
    return index;
}

static void tell_others(struct group *self, uint64_t member, bool up)
{
    for (uint64_t other = 1; other <= GROUP_MEMBERS; other++) {
        if (other != member && group_raft(self, other) != NULL) {
            raft_link_changed(group_raft(self, other), member, up, group_clock_us(self, other));
            group_step(self, other);
        }
    }
}

void group_crash(struct group *self, uint64_t member)
{
    raft_host_crash(&self->nodes[member].host);
    self->safety.leading_term[member] = 0;
    tell_others(self, member, false);
}

void group_restart(struct group *self, uint64_t member)
{
    start(self, member);
    tell_others(self, member, true);
}

void group_isolate(struct group *self, uint64_t member)
{
    for (uint64_t other = 1; other <= GROUP_MEMBERS; other++) {
        self->cut[member][other] = true;
        self->cut[other][member] = true;
    }
}

void group_heal(struct group *self)
{
    memset(self->cut, 0, sizeof(self->cut));
}

bool group_has_converged(const struct group *self)
{
    uint64_t leader = group_leader(self);
    if (leader == 0) {
        return false;
    }

    const struct raft_status *status = group_status(self, leader);

    for (size_t i = 0; i < raft_member_count(status->membership); i++) {
        const struct raft_host *host = &self->nodes[raft_member_at(status->membership, i)].host;

        if (host->raft == NULL || host->machine.base.index != status->last_index) {
            return false;
        }
    }
    return true;
}
