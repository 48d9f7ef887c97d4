/* Makes up commands on streams: producers, and consumers of one group. Ids do not use the clock. */
#include "tests/sim/redis/workload_draw.h"

static const char *any_id(struct redis_workload *self)
{
    return arena_print(self->arena, "1-%u", between(self, 0, one_in(self, 2) ? 2 : 9));
}

static void produce(struct redis_workload *self, const char *key)
{
    const char *trim = one_in(self, 4) ? one_of(self, " MAXLEN 1| MAXLEN 3| MAXLEN 8") : "";

    if (one_in(self, 3)) {
        add(self, "XGROUP CREATE %s g 0 MKSTREAM", key);
    }
    add(self, "XADD %s%s 1-* f job%u", key, trim, self->values_made++);
}

static void consume(struct redis_workload *self, const char *key)
{
    const char *consumer = one_of(self, "a|b|c");
    unsigned count = between(self, 1, 3);

    if (one_in(self, 3)) {
        add(self, "XREADGROUP GROUP g %s COUNT %u STREAMS %s %s > >", consumer, count, key,
            any_key(self));
    } else {
        add(self, "XREADGROUP GROUP g %s COUNT %u STREAMS %s >", consumer, count, key);
    }
}

static void settle(struct redis_workload *self, const char *key)
{
    const char *id = any_id(self);

    if (one_in(self, 3)) {
        add(self, "XCLAIM %s g %s 0 %s", key, one_of(self, "a|b|c"), id);
    } else {
        add(self, "XACK %s g %s %s", key, id, any_id(self));
    }
}

static void shorten(struct redis_workload *self, const char *key)
{
    if (one_in(self, 2)) {
        add(self, "XDEL %s %s", key, any_id(self));
    } else if (one_in(self, 2)) {
        add(self, "XTRIM %s MINID %s", key, any_id(self));
    } else {
        add(self, "XTRIM %s MAXLEN %u", key, between(self, 0, 4));
    }
}

static void read_all(struct redis_workload *self, const char *key)
{
    add(self, "XRANGE %s - +", key);
    add(self, "XPENDING %s g", key);
}

static void read_some(struct redis_workload *self, const char *key)
{
    if (one_in(self, 2)) {
        const char *other = any_key(self);
        add(self, "XREAD STREAMS %s %s 0 %s", key, other, any_id(self));
    } else if (one_in(self, 2)) {
        add(self, "XLEN %s", key);
    } else {
        read_all(self, key);
    }
}

static const struct command_kind kinds[] = {
    {produce, 7}, {consume, 4}, {settle, 2}, {shorten, 2}, {read_some, 2}, {0},
};

const struct workload_type stream_workload = {kinds, read_all};
