/* Makes up commands on hashes. */
#include "tests/sim/redis/workload_draw.h"

static void use_hash(struct redis_workload *self, const char *key)
{
    const char *field = one_of(self, "a|b|c|d");

    if (one_in(self, 2)) {
        add(self, "HSET %s %s %s", key, field, new_value(self));
    } else if (one_in(self, 2)) {
        add(self, "%s %s %s", one_of(self, "HDEL|HGET"), key, field);
    } else {
        add(self, "%s %s", one_of(self, "HGETALL|HGETALL|HLEN"), key);
    }
}

static void read_all(struct redis_workload *self, const char *key)
{
    add(self, "HGETALL %s", key);
}

static const struct command_kind kinds[] = {{use_hash, 12}, {0}};

const struct workload_type hash_workload = {kinds, read_all};
