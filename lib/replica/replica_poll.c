/* Asks the other daemons of this kind where their replicas stand. */
#include "replica/replica_poll.h"

#include "ring/map.h"

#define ASK_AGAIN_US (250 * MILLISECOND_US)

struct answer {
    struct arena *arena; /* holds this too */
    const DaemonReport *report;
};

void replica_poll_ask(struct replica_poll *self, const struct replica_services *services,
                      uint64_t now_us)
{
    const struct peers *peers = cluster_view_peers(services->cluster);
    Question question = QUESTION__INIT;

    if (now_us < self->ask_at_us) {
        return;
    }
    if (self->call == 0) {
        self->call = services->host->random(services->host) | 1;
    }
    self->ask_at_us = now_us + ASK_AGAIN_US;

    question.call = self->call;
    for (size_t i = 0; i < peers->count; i++) {
        if (peer_kind(peers->all[i]->id) == services->role && peers->all[i]->linked) {
            services->host->send(services->host, peers->all[i]->id, MESSAGE_STATUS_REQ, &question);
        }
    }
}

void replica_poll_on_report(struct replica_poll *self, const struct envelope *envelope)
{
    const DaemonReport *report = envelope->body;

    if (self->call == 0 || report->call != self->call) {
        return;
    }

    struct answer *earlier = table_get(&self->answers, peer_node(envelope->from));
    struct answer answer = {.arena = arena_create()};

    answer.report = message_copy(report, answer.arena);
    table_put(&self->answers, peer_node(envelope->from),
              arena_copy(answer.arena, &answer, sizeof(answer)));
    if (earlier != NULL) {
        arena_release(earlier->arena);
    }
}

void replica_poll_end(struct replica_poll *self)
{
    size_t position = 0;

    for (struct answer *answer; (answer = table_next(&self->answers, &position)) != NULL;) {
        arena_release(answer->arena);
    }
    table_release(&self->answers);
    *self = (struct replica_poll){0};
}

/* NULL if the daemon has no replica of the group. */
static const ReplicaReport *replica_in(const struct answer *answer, uint32_t group)
{
    for (size_t i = 0; answer != NULL && i < answer->report->n_replicas; i++) {
        if (answer->report->replicas[i]->group == group) {
            return answer->report->replicas[i];
        }
    }
    return NULL;
}

static struct log_end end_of(const ReplicaReport *replica)
{
    return (struct log_end){replica->last_index, replica->last_term};
}

static bool is_better(const ReplicaReport *replica, struct log_end best)
{
    return replica->standing != REPLICA_REPORT__STANDING__DIVERGED &&
           log_end_is_behind(best, end_of(replica));
}

static const Membership *latest_membership(const struct replica_poll *self,
                                           const ReplicaReport *own)
{
    const ReplicaReport *best = own;
    size_t position = 0;

    for (struct answer *answer; (answer = table_next(&self->answers, &position)) != NULL;) {
        const ReplicaReport *replica = replica_in(answer, own->group);

        if (replica != NULL && replica->membership != NULL && is_better(replica, end_of(best))) {
            best = replica;
        }
    }
    return best->membership;
}

/* A node that has left the cluster never will. */
static bool have_answered(const struct replica_poll *self, const ReplicaReport *own, const Map *map,
                          const uint64_t *members, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint32_t node = member_node(members[i]);
        bool has_left = node <= map->last_node_id && map_node(map, node) == NULL;

        if (node != member_node(own->member) && !has_left &&
            table_get(&self->answers, node) == NULL) {
            return false;
        }
    }
    return true;
}

static bool has_heard_members(const struct replica_poll *self, const ReplicaReport *own,
                              const Map *map, const Membership *members)
{
    return have_answered(self, own, map, members->voters, members->n_voters) &&
           have_answered(self, own, map, members->learners, members->n_learners);
}

bool replica_poll_is_current(const struct replica_poll *self, const struct peers *peers,
                             enum peer_kind role, uint64_t map_epoch)
{
    bool hears_any = false;

    for (size_t i = 0; i < peers->count; i++) {
        const struct peer *peer = peers->all[i];
        const struct answer *answer = table_get(&self->answers, peer_node(peer->id));

        if (peer->up && (peer->map_epoch > map_epoch ||
                         (peer_kind(peer->id) == role &&
                          (answer == NULL || answer->report->map_epoch > map_epoch)))) {
            return false;
        }
        hears_any |= peer->up;
    }
    return hears_any;
}

/* The lost part of a log may have made voters of learners, or of members that only the map names.
 * Those may be the only ones left with committed entries. */
struct attendance replica_poll_count(const struct replica_poll *self, const ReplicaReport *own,
                                     const Map *map, const Placement *placement)
{
    const Membership *members = latest_membership(self, own);
    struct attendance result = {.highest_term = own->term};
    size_t position = 0;
    size_t sound = 0;

    result.all_answered = members->n_voters > 0 && has_heard_members(self, own, map, members) &&
                          has_heard_members(self, own, map, placement->membership) &&
                          have_answered(self, own, map, placement->target, placement->n_target);

    for (struct answer *answer; (answer = table_next(&self->answers, &position)) != NULL;) {
        const ReplicaReport *replica = replica_in(answer, own->group);

        result.highest_term = max_u64(result.highest_term, replica != NULL ? replica->term : 0);
    }

    for (size_t i = 0; i < members->n_voters; i++) {
        uint32_t node = member_node(members->voters[i]);
        bool is_here = node == member_node(own->member);
        const struct answer *answer = table_get(&self->answers, node);
        const ReplicaReport *replica = is_here ? own : replica_in(answer, own->group);

        if (replica == NULL || replica->member != members->voters[i]) {
            continue;
        }
        sound += replica->standing == REPLICA_REPORT__STANDING__SOUND;
        if (is_better(replica, result.best)) {
            result.best = end_of(replica);
        }
    }
    result.has_sound_majority = sound > members->n_voters / 2;
    return result;
}
