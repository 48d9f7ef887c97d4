/* Whether a change to the map leaves every group able to serve. */
#include "ring/majority.h"

#include "ring/map.h"

/* One group, before and after the change. */
struct trial {
    const Map *before;
    const Map *after;
    struct liveness liveness;
    Hello__Role role;
    const Placement *was;
    const Placement *will_be;
};

/* Members that can be counted on, and the first that cannot. */
struct count {
    size_t present;
    uint64_t absent_member;
};

static bool is_up(const struct trial *self, uint64_t member)
{
    const Node *node = map_node(self->before, member_node(member));

    if (node == NULL || !self->liveness.is_up(self->liveness.context, self->role, node->id)) {
        return false;
    }
    return member_epoch(member) >=
           (self->role == HELLO__ROLE__WORKERD ? node->worker_since : node->coordinator_since);
}

static const char *address_of(const struct trial *self, const Node *node)
{
    return self->role == HELLO__ROLE__WORKERD ? node->worker_address : node->coordinator_address;
}

static bool stays_up(const struct trial *self, uint64_t member)
{
    const Node *was = map_node(self->before, member_node(member));
    const Node *node = map_node(self->after, member_node(member));

    return is_up(self, member) && node->state != NODE__STATE__DRAINED &&
           strcmp(address_of(self, was), address_of(self, node)) == 0;
}

static struct count count_members(const struct trial *self, const uint64_t *members, size_t count,
                                  bool (*is_present)(const struct trial *, uint64_t))
{
    struct count result = {0};

    for (size_t i = 0; i < count; i++) {
        if (is_present(self, members[i])) {
            result.present++;
        } else if (result.absent_member == 0 || !is_up(self, members[i])) {
            result.absent_member = members[i];
        }
    }
    return result;
}

static bool require(const struct trial *self, struct count count, size_t needed,
                    struct error *reason)
{
    if (count.present >= needed) {
        return true;
    }
    return error_set(reason, "it needs %zu of its replicas, and could count on only %zu: %s is %s",
                     needed, count.present,
                     map_node_name(self->before, member_node(count.absent_member)),
                     is_up(self, count.absent_member) ? "to be out of service" : "down");
}

size_t majority_for_writes(const Map *map, size_t voters)
{
    return max_u64(voters / 2 + 1, min_u64(map->write_quorum, voters));
}

/* The present voters must outlast the change, and be there to carry out a move. */
static bool check_voters(const struct trial *self, struct error *reason)
{
    const Membership *now = self->was->membership;
    struct trial unchanged = *self;

    unchanged.after = self->before;
    struct count before = count_members(&unchanged, now->voters, now->n_voters, stays_up);
    struct count after = count_members(self, now->voters, now->n_voters, stays_up);
    if (after.present < before.present || self->after->write_quorum > self->before->write_quorum) {
        size_t needed = self->role == HELLO__ROLE__WORKERD
                            ? majority_for_writes(self->after, now->n_voters)
                            : now->n_voters / 2 + 1;
        return require(self, after, needed, reason);
    }
    return true;
}

static bool loses_a_target(const struct trial *self)
{
    for (size_t i = 0; i < self->was->n_target; i++) {
        if (!members_contain(self->will_be->target, self->will_be->n_target,
                             self->was->target[i])) {
            return true;
        }
    }
    return false;
}

static bool check_move(const struct trial *self, struct error *reason)
{
    const Membership *now = self->was->membership;
    const Placement *plan = self->will_be;

    return !loses_a_target(self) ||
           (require(self, count_members(self, now->voters, now->n_voters, is_up),
                    now->n_voters / 2 + 1, reason) &&
            require(self, count_members(self, plan->target, plan->n_target, is_up),
                    plan->n_target / 2 + 1, reason));
}

bool majority_survives(const Map *before, const Map *after, struct liveness liveness,
                       struct error *reason)
{
    struct trial trial = {before, after, liveness, HELLO__ROLE__WORKERD, NULL, NULL};

    for (size_t shard = 0; shard < before->n_shards; shard++) {
        trial.was = before->shards[shard];
        trial.will_be = after->shards[shard];
        if (!check_voters(&trial, reason) || !check_move(&trial, reason)) {
            return error_wrap(reason, "shard %zu would have no majority to write with", shard);
        }
    }

    trial.role = HELLO__ROLE__COORDINATORD;
    trial.was = before->directory;
    trial.will_be = after->directory;
    return (check_voters(&trial, reason) && check_move(&trial, reason)) ||
           error_wrap(reason, "the directory would have no majority");
}
