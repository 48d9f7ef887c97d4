/* Makes up commands on sorted sets. Where limits are scaled down, a few members make a deep tree.
 */
#include "tests/sim/redis/workload_draw.h"

enum {
    SCORE_MAX = 6
};

/* Some are also members of sets, and some share a start that is too long for a node. */
static const char *any_member(struct redis_workload *self)
{
    return one_of(self, "1|2|3|4|5|6|7|8|9|shared-a|shared-b|shared-c");
}

static const char *any_scored(struct redis_workload *self)
{
    unsigned score = between(self, 0, SCORE_MAX);

    return arena_print(self->arena, "%u %s", score, any_member(self));
}

static void add_members(struct redis_workload *self, const char *key)
{
    const char *members = any_scored(self);

    for (unsigned more = between(self, 0, 4); more > 0; more--) {
        members = arena_print(self->arena, "%s %s", members, any_scored(self));
    }
    add(self, "ZADD %s %s", key, members);
}

static void increase(struct redis_workload *self, const char *key)
{
    add(self, "ZINCRBY %s %s", key, any_scored(self));
}

static void use_member(struct redis_workload *self, const char *key)
{
    const char *name = one_of(self, "ZREM|ZSCORE|ZRANK|ZRANK");

    add(self, "%s %s %s", name, key, any_member(self));
}

static void use_scores(struct redis_workload *self, const char *key)
{
    const char *name = one_of(self, "ZCOUNT|ZCOUNT|ZREMRANGEBYSCORE");
    unsigned min = between(self, 0, SCORE_MAX);

    add(self, "%s %s %u %u", name, key, min, min + between(self, 0, 2));
}

static void pop(struct redis_workload *self, const char *key)
{
    if (one_in(self, 2)) {
        add(self, "%s %s", one_of(self, "ZPOPMIN|ZPOPMAX"), key);
    } else {
        add(self, "ZMPOP 2 %s %s MIN", key, any_key(self));
    }
}

static void combine(struct redis_workload *self, const char *key)
{
    const char *target = any_key(self);
    const char *other = any_key(self);

    if (one_in(self, 4)) {
        add(self, "ZRANGESTORE %s %s %s", target, key, one_of(self, "0 -1|1 -1|0 3|2 -2"));
    } else if (one_in(self, 4)) {
        add(self, "ZDIFFSTORE %s 2 %s %s", target, key, other);
    } else {
        add(self, "%s %s 2 %s %s AGGREGATE MAX",
            one_of(self, "ZUNIONSTORE|ZUNIONSTORE|ZINTERSTORE"), target, key, other);
    }
}

static void read_some(struct redis_workload *self, const char *key)
{
    if (one_in(self, 4)) {
        add(self, "ZCARD %s", key);
    } else {
        add(self, "ZRANGE %s %s WITHSCORES", key, one_of(self, "0 -1|0 -1|2 5|1 -2"));
    }
}

static void read_all(struct redis_workload *self, const char *key)
{
    add(self, "ZRANGE %s 0 -1 WITHSCORES", key);
}

static const struct command_kind kinds[] = {
    {add_members, 6}, {increase, 2}, {use_member, 2}, {use_scores, 1},
    {pop, 2},         {combine, 3},  {read_some, 2},  {0},
};

const struct workload_type zset_workload = {kinds, read_all};
