/* Makes up commands on databases. A connection is in database 0 between two of these. */
#include "tests/sim/redis/workload_draw.h"

enum {
    VISIT_COMMANDS_MAX = 3
};

/* A watch that it leaves behind is for the connection's next EXEC. */
static void visit_other(struct redis_workload *self, const char *key)
{
    unsigned before = self->database;

    if (self->is_in_script) { /* which takes no SELECT */
        return;
    }
    self->database = 1 - before;
    add(self, "SELECT %u", self->database);
    if (!self->in_multi && one_in(self, 6)) {
        add(self, "WATCH %s", key);
    }
    for (unsigned left = between(self, 1, VISIT_COMMANDS_MAX); left > 0 && before == 0; left--) {
        size_t kind =
            timeline_pick_weighted(self->timeline, self->command_weights, self->kind_count);
        self->kinds[kind].make(self, one_in(self, 2) ? key : any_key(self));
    }
    self->database = before;
    add(self, "SELECT %u", before);
}

static void move(struct redis_workload *self, const char *key)
{
    if (one_in(self, 2)) {
        add(self, "MOVE %s %u", key, 1 - self->database);
    } else {
        const char *target = any_key(self);
        add(self, "COPY %s %s DB %u%s", key, target, 1 - self->database, one_of(self, "| REPLACE"));
    }
}

/* On the third route, the copies in kvd must change places too. */
static void swap_in_transaction(struct redis_workload *self, const char *key)
{
    const char *target = any_key(self);

    if (one_in(self, 3)) {
        add(self, "WATCH %s", key);
        add(self, "SWAPDB 0 1");
    }
    add(self, "MULTI");
    add(self, "SET %s %s", key, new_value(self));
    add(self, "COPY %s %s REPLACE", key, target);
    add(self, "SWAPDB 0 1");
    add(self, "MSETNX %s %s %s 1", key, new_value(self), target);
    add(self, "EXEC");
}

/* The keys of native jobs are in database 0, and must stay there. */
static void swap(struct redis_workload *self, const char *key)
{
    if (self->shape->redis_only && !self->in_multi && one_in(self, 2)) {
        swap_in_transaction(self, key);
    } else if (self->shape->redis_only) {
        add(self, "SWAPDB %s", one_of(self, "0 1|1 0"));
    } else if (self->database != 0) {
        add(self, "FLUSHDB");
    } else {
        move(self, key);
    }
}

static void read_all(struct redis_workload *self, const char *key)
{
    add(self, "SELECT 1");
    add(self, "GET %s", key);
    for (size_t type = 0; type < self->type_count; type++) {
        if (self->types[type].read_all != read_all) {
            self->types[type].read_all(self, key);
        }
    }
    add(self, "PEXPIRETIME %s", key);
    add(self, "SELECT 0");
}

static const struct command_kind kinds[] = {{visit_other, 16}, {move, 6}, {swap, 6}, {0}};

const struct workload_type database_workload = {kinds, read_all};
