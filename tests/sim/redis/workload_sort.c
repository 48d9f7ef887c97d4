/* Makes up SORTs whose patterns name the shared keys. An element is the tag of such a key. */
#include "tests/sim/redis/workload_draw.h"

static void add_tags(struct redis_workload *self, const char *key)
{
    const char *name = one_of(self, "SADD|RPUSH");
    unsigned tag = between(self, 0, self->shape->families);

    add(self, "%s %s %u %u", name, key, tag, between(self, 0, self->shape->families));
}

static void sort(struct redis_workload *self, const char *key)
{
    const char *options = one_of(self, "BY {*}A ALPHA GET # GET {*}B|BY {*}B ALPHA GET # GET {*}B");

    if (one_in(self, 2)) {
        add(self, "SORT_RO %s %s", key, options);
    } else {
        add(self, "SORT %s %s STORE %s", key, options, own_key(self, self->client));
    }
}

static void read_all(struct redis_workload *self, const char *key)
{
    add(self, "SMEMBERS %s", key);
    add(self, "LRANGE %s 0 -1", key);
}

static void read_stored(struct redis_workload *self, const char *key)
{
    (void)key;
    add(self, "LRANGE %s 0 -1", own_key(self, between(self, 0, self->shape->redis_clients - 1)));
}

static const struct command_kind kinds[] = {{add_tags, 3}, {sort, 5}, {read_stored, 2}, {0}};

const struct workload_type sort_workload = {kinds, read_all};
