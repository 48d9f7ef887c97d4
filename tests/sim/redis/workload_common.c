/* Makes up commands on strings, and on keys of any type. */
#include <inttypes.h>
#include <limits.h>

#include "tests/sim/redis/workload_draw.h"

enum {
    PARTS_MAX_BYTES = 24
};

static void read_one(struct redis_workload *self, const char *key)
{
    add(self, "%s %s", one_of(self, "GET|GET|GET|GET|STRLEN|EXISTS"), key);
}

static void read_many(struct redis_workload *self, const char *key)
{
    if (!self->shape->with_small_limits && one_in(self, 4)) {
        add(self, "LCS %s %s LEN", key, any_key(self));
    } else {
        add_with_keys(self, one_of(self, "MGET|MGET|EXISTS"), false);
    }
}

static void set(struct redis_workload *self, const char *key)
{
    const char *options = one_of(self, "|||| NX| XX| GET| KEEPTTL");

    add(self, "SET %s %s%s", key, new_value(self), options);
}

static void set_many(struct redis_workload *self, const char *key)
{
    (void)key;
    add_with_keys(self, one_of(self, "MSET|MSETNX"), true);
}

static void exchange(struct redis_workload *self, const char *key)
{
    if (one_in(self, 2)) {
        add(self, "GETDEL %s", key);
    } else {
        add(self, "GETSET %s %s", key, new_value(self));
    }
}

static void edit(struct redis_workload *self, const char *key)
{
    size_t most = self->shape->settings.value_max_bytes;
    unsigned mark = ++self->values_made;

    if (one_in(self, 2)) {
        add(self, "APPEND %s %u", key, mark);
    } else if (self->shape->with_small_limits) {
        add(self, "SETRANGE %s %u %u", key, between(self, most - 5, most), mark);
    } else {
        add(self, "SETRANGE %s %u %u", key, between(self, 0, 8), mark);
    }
}

/* Within a few chunks of the start, so that they meet each other and the other edits. */
static void use_part(struct redis_workload *self, const char *key)
{
    unsigned offset = between(self, 0, PARTS_MAX_BYTES);
    unsigned bit = CHAR_BIT * offset + between(self, 0, 1);

    if (one_in(self, 3)) {
        add(self, "SETBIT %s %u %u", key, bit, between(self, 0, 1));
    } else if (one_in(self, 4)) {
        add(self, "BITFIELD %s INCRBY u16 %u %u", key, CHAR_BIT * offset, between(self, 1, 999));
    } else if (one_in(self, 3)) {
        const char *source = any_key(self);
        add(self, "BITOP XOR %s %s %s", key, source, any_key(self));
    } else if (one_in(self, 2)) {
        add(self, "GETRANGE %s %u %u", key, offset / 2, offset + 2);
    } else {
        one_in(self, 2) ? add(self, "GETBIT %s %u", key, bit) : add(self, "BITCOUNT %s", key);
    }
}

static void increment(struct redis_workload *self, const char *key)
{
    add(self, "INCRBY %s %u", key, between(self, 1, 9));
}

static void remove_keys(struct redis_workload *self, const char *key)
{
    one_in(self, 2) ? add(self, "DEL %s", key) : add_with_keys(self, "DEL", false);
}

static void move(struct redis_workload *self, const char *key)
{
    const char *target = any_key(self);

    if (one_in(self, 3)) {
        add(self, "COPY %s %s%s", key, target, one_of(self, "| REPLACE"));
    } else {
        add(self, "%s %s %s", one_of(self, "RENAME|RENAME|RENAMENX"), key, target);
    }
}

static void expire(struct redis_workload *self, const char *key)
{
    bool is_relative = one_in(self, 2);
    int64_t ms = is_relative ? any_ttl_ms(self) : any_expiry_ms(self);

    if (one_in(self, 2)) {
        add(self, "%s %s %" PRId64, is_relative ? "PEXPIRE" : "PEXPIREAT", key, ms);
    } else if (one_in(self, 2)) {
        add(self, "SET %s %s %s %" PRId64, key, new_value(self), is_relative ? "PX" : "PXAT", ms);
    } else {
        add(self, "%s %s", one_of(self, "PERSIST|PTTL|PEXPIRETIME"), key);
    }
}

static void list_keys(struct redis_workload *self, const char *key)
{
    if (!self->shape->redis_only || one_in(self, 3)) {
        add(self, "KEYS %.3s[A-Z]*", key);
    } else {
        add(self, "%s", one_of(self, "KEYS *|DBSIZE"));
    }
}

static void flush(struct redis_workload *self, const char *key)
{
    if (self->shape->redis_only) {
        add(self, "%s", one_of(self, "FLUSHDB|FLUSHALL"));
    } else {
        remove_keys(self, key);
    }
}

const struct command_kind common_command_kinds[] = {
    {read_one, 10},   {read_many, 6},
    {set, 8},         {set_many, 3},
    {exchange, 4},    {edit, 6},
    {use_part, 4},    {increment, 2},
    {remove_keys, 2}, {move, 5},
    {expire, 3},      {list_keys, 1},
    {flush, 1},       {0},
};
