/* Makes up commands on lists. An element is a job that no other equals, or a mark, "x" or "y". */
#include "tests/sim/redis/workload_draw.h"

static const char *any_end(struct redis_workload *self)
{
    return one_of(self, "LEFT|RIGHT");
}

static const char *any_index(struct redis_workload *self)
{
    return one_of(self, "0|1|2|5|-1|-2|-4");
}

/* To remove the marks of a long push leaves more runs than a list's head holds. */
static void push(struct redis_workload *self, const char *key)
{
    const char *job = new_value(self);
    const char *name = one_of(self, "LPUSH|RPUSH");
    const char *marks = one_of(self, "||| x| y x| x y x y x y x y x y x y x y x y x y x y");

    add(self, "%s %s %s%s", name, key, job, marks);
}

static void pop(struct redis_workload *self, const char *key)
{
    if (one_in(self, 3)) {
        const char *other = any_key(self);
        add(self, "LMPOP 2 %s %s %s COUNT 2", key, other, any_end(self));
    } else {
        const char *name = one_of(self, "LPOP|RPOP");
        add(self, "%s %s%s", name, key, one_of(self, "|| 2| 7"));
    }
}

static void move(struct redis_workload *self, const char *key)
{
    const char *target = any_key(self);
    const char *from = any_end(self);

    add(self, "LMOVE %s %s %s %s", key, target, from, any_end(self));
}

static void wait_for_element(struct redis_workload *self, const char *key)
{
    const char *timeout = one_of(self, "0.001|0.02|0.3");

    if (self->in_multi || one_in(self, 2)) {
        add(self, "BLPOP %s %s", key, timeout);
    } else {
        add(self, "BLMOVE %s %s LEFT RIGHT %s", key, any_key(self), timeout);
    }
}

static void edit_by_index(struct redis_workload *self, const char *key)
{
    if (one_in(self, 2)) {
        const char *index = any_index(self);
        add(self, "LSET %s %s %s", key, index, new_value(self));
    } else {
        add(self, "LTRIM %s %s", key, one_of(self, "0 9|1 -1|0 -2|-6 -1|2 -3"));
    }
}

static void edit_by_value(struct redis_workload *self, const char *key)
{
    const char *mark = one_of(self, "x|y");

    if (one_in(self, 2)) {
        add(self, "LREM %s %s %s", key, one_of(self, "0|0|1|-1|-2"), mark);
    } else {
        const char *side = one_of(self, "BEFORE|AFTER");
        add(self, "LINSERT %s %s %s %s", key, side, mark, new_value(self));
    }
}

static void read_all(struct redis_workload *self, const char *key)
{
    add(self, "LRANGE %s 0 -1", key);
}

static void read_some(struct redis_workload *self, const char *key)
{
    if (one_in(self, 2)) {
        add(self, "LINDEX %s %s", key, any_index(self));
    } else if (one_in(self, 2)) {
        add(self, "LPOS %s y", key);
    } else {
        add(self, "LLEN %s", key);
    }
}

static const struct command_kind kinds[] = {
    {push, 5},
    {pop, 2},
    {move, 4},
    {edit_by_index, 1},
    {edit_by_value, 3},
    {read_all, 2},
    {read_some, 1},
    {wait_for_element, 3},
    {0},
};

const struct workload_type list_workload = {kinds, read_all};
