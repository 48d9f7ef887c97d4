/* Makes up commands on sets. */
#include "tests/sim/redis/workload_draw.h"

static const char *any_member(struct redis_workload *self)
{
    return one_of(self, "1|2|3|4|5");
}

static void add_members(struct redis_workload *self, const char *key)
{
    const char *member = any_member(self);

    add(self, "SADD %s %s %s", key, member, any_member(self));
}

static void remove_member(struct redis_workload *self, const char *key)
{
    one_in(self, 2) ? add(self, "SPOP %s", key) : add(self, "SREM %s %s", key, any_member(self));
}

static void move(struct redis_workload *self, const char *key)
{
    const char *target = any_key(self);

    add(self, "SMOVE %s %s %s", key, target, any_member(self));
}

static void combine(struct redis_workload *self, const char *key)
{
    const char *name = one_of(self, "SUNION|SINTER|SDIFF");
    const char *other = any_key(self);

    if (one_in(self, 2)) {
        add(self, "%s %s %s", name, key, other);
    } else {
        add(self, "%sSTORE %s %s %s", name, any_key(self), key, other);
    }
}

static void read_all(struct redis_workload *self, const char *key)
{
    add(self, "SMEMBERS %s", key);
}

static void read_some(struct redis_workload *self, const char *key)
{
    one_in(self, 2) ? add(self, "SCARD %s", key)
                    : add(self, "SISMEMBER %s %s", key, any_member(self));
}

static const struct command_kind kinds[] = {
    {add_members, 5}, {remove_member, 2}, {move, 2}, {combine, 4},
    {read_all, 2},    {read_some, 1},     {0},
};

const struct workload_type set_workload = {kinds, read_all};
