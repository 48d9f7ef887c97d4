/* The kinds of script, a function for each, and the choice of what one run sends. */
#include "tests/sim/redis/redis_workload.h"

#include <inttypes.h>

#include "base/memory.h"
#include "tests/sim/clocks.h"
#include "tests/sim/redis/workload_draw.h"

enum {
    COMMANDS_MAX = 6, /* in a pipeline or a MULTI */
    TWIN_READS = 4,
};

#define HOT_COUNTER "{0}N"

extern const struct workload_type database_workload;
extern const struct workload_type hash_workload;
extern const struct workload_type list_workload;
extern const struct workload_type set_workload;
extern const struct workload_type zset_workload;
extern const struct workload_type stream_workload;
extern const struct workload_type sort_workload;

/* clang-format off */
static const struct workload_type *const types[] = {
    &hash_workload,
    &list_workload,
    &set_workload,
    &zset_workload,
    &stream_workload,
    &sort_workload,
};
/* clang-format on */

static void add_commands(struct redis_workload *self, unsigned count)
{
    size_t end = self->script.count + count;

    while (self->script.count < end) {
        size_t kind =
            timeline_pick_weighted(self->timeline, self->command_weights, self->kind_count);
        self->kinds[kind].make(self, any_key(self));
    }
}

static void single(struct redis_workload *self)
{
    add_commands(self, 1);
}

static void pipeline(struct redis_workload *self)
{
    add_commands(self, between(self, 2, COMMANDS_MAX));
}

/* At times in the middle of a pipeline. */
static void multi(struct redis_workload *self)
{
    add_commands(self, one_in(self, 4));
    add(self, "MULTI");
    add_commands(self, between(self, 1, COMMANDS_MAX));
    add(self, "%s", one_in(self, 20) ? "DISCARD" : "EXEC");
    add_commands(self, one_in(self, 4));
}

/* Between the WATCH and its MULTI come a read, or any commands of the client's own. */
static void watch(struct redis_workload *self)
{
    const char *key = any_key(self);

    add(self, "WATCH %s", key);
    if (one_in(self, 3)) {
        add_with_keys(self, "WATCH", false);
    }
    if (one_in(self, 2)) {
        add(self, "GET %s", key);
    } else {
        add_commands(self, between(self, 0, 2));
    }
    if (one_in(self, 20)) {
        add(self, "UNWATCH");
    }

    self->next_waits = !one_in(self, 4);
    add(self, "MULTI");
    add(self, "PING");
    add_commands(self, between(self, 0, 2));
    add(self, "EXEC");
}

static void count_hit(struct redis_workload *self)
{
    bool in_multi = one_in(self, 2);

    if (in_multi) {
        add(self, "MULTI");
    }
    add(self, "SET %s %s", own_key(self, self->client), new_value(self));
    add(self, "INCR " HOT_COUNTER);
    if (in_multi) {
        add(self, "EXEC");
    }
}

/* Data flows between shards, so it is kvd that combines these. */
static void copy_hits(struct redis_workload *self)
{
    const char *own = own_key(self, self->client);

    add(self, "MULTI");
    add(self, "INCR " HOT_COUNTER);
    add(self, "COPY " HOT_COUNTER " %s REPLACE", own);
    add(self, "EXEC");
}

/* Whoever sees a hit must see the SET that came before it. */
static void read_hits(struct redis_workload *self)
{
    const char *key = own_key(self, between(self, 0, self->shape->redis_clients - 1));

    add(self, "%s %s", one_of(self, "MGET " HOT_COUNTER "|GET"), key);
}

/* Two keys get one expiry, and are read together again and again until about then. */
static void expire_twins(struct redis_workload *self)
{
    uint64_t read_us = 3 * self->shape->latency_us;
    uint64_t ttl_us = between(self, 0, self->shape->flush_us + TWIN_READS * read_us);
    int64_t expiry_ms = clocks_true_wall_ms(self->timeline) + (int64_t)(ttl_us / MILLISECOND_US);
    const char *twins[2];

    add(self, "MULTI");
    for (size_t i = 0; i < COUNT_OF(twins); i++) {
        twins[i] = any_key(self);
        add(self, "SET %s %s PXAT %" PRId64, twins[i], new_value(self), expiry_ms);
    }
    add(self, "EXEC");

    for (unsigned i = 0; i < TWIN_READS; i++) {
        self->next_waits = true;
        add(self, "MULTI");
        add(self, "GET %s", twins[0]);
        add(self, "GET %s", twins[1]);
        add(self, "EXEC");
    }
}

static void scan(struct redis_workload *self)
{
    if (self->shape->redis_only) {
        add(self, "SCAN 0 COUNT %u", between(self, 1, 3));
    }
}

static void each_key(struct redis_workload *self, const char *commands)
{
    const char *name = one_of(self, commands);
    const char *rest = strcmp(name, "APPEND") == 0 ? " 1" : "";
    bool in_multi = one_in(self, 3);

    if (in_multi) {
        add(self, "MULTI");
    }
    for (size_t i = 0; i < self->shared_key_count; i++) {
        add(self, "%s %s%s", name, self->shared_keys[i], rest);
    }
    if (in_multi) {
        add(self, "EXEC");
    }
}

/* With large values, these two are past a limit as a MULTI, and must not be as a pipeline. */
static void visit_all(struct redis_workload *self)
{
    each_key(self, "GET|GET|GETDEL|APPEND|STRLEN");
}

static void fill_all(struct redis_workload *self)
{
    for (size_t i = 0; i < self->shared_key_count; i++) {
        add(self, "SET %s %s", self->shared_keys[i], new_value(self));
    }
}

static const struct {
    void (*make)(struct redis_workload *self);
    unsigned usual_weight;
} script_kinds[] = {
    {single, 16},   {pipeline, 8},     {multi, 6}, {watch, 5},     {count_hit, 4},
    {read_hits, 2}, {expire_twins, 2}, {scan, 1},  {visit_all, 1}, {fill_all, 1},
};

static void add_kinds(struct redis_workload *self, const struct command_kind *kinds,
                      unsigned factor)
{
    for (; kinds->make != NULL; kinds++) {
        struct command_kind kind = {kinds->make, kinds->usual_weight * factor};
        ARENA_APPEND(self->arena, self->kinds, self->kind_count, kind);
    }
}

/* One type, or at times two. Some runs send little else, so that its keys live long. */
static void choose_commands(struct redis_workload *self)
{
    add_kinds(self, common_command_kinds, 1);
    for (unsigned left = one_in(self, 4) ? 2 : 1; left > 0; left--) {
        struct workload_type type = *types[timeline_pick(self->timeline, COUNT_OF(types))];

        ARENA_APPEND(self->arena, self->types, self->type_count, type);
        add_kinds(self, type.kinds, one_in(self, 3) ? 16 : 1);
    }

    if (one_in(self, 4)) {
        ARENA_APPEND(self->arena, self->types, self->type_count, database_workload);
        add_kinds(self, database_workload.kinds, 1);
    }

    if (one_in(self, 3)) {
        add_kinds(self, script_command_kinds, one_in(self, 2) ? 8 : 1);
    }

    self->command_weights = arena_zeroed(self->arena, self->kind_count, sizeof(unsigned));
    for (size_t kind = 0; kind < self->kind_count; kind++) {
        self->command_weights[kind] = self->kinds[kind].usual_weight * (one_in(self, 4) ? 8 : 1);
    }
}

struct redis_workload *redis_workload_create(struct timeline *timeline, const struct shape *shape,
                                             struct arena *arena)
{
    struct redis_workload *self = arena_allocate(arena, sizeof(*self));

    *self = (struct redis_workload){.timeline = timeline, .shape = shape, .arena = arena};
    choose_commands(self);
    self->script_weights = arena_zeroed(arena, COUNT_OF(script_kinds), sizeof(unsigned));
    for (size_t kind = 0; kind < COUNT_OF(script_kinds); kind++) {
        self->script_weights[kind] = script_kinds[kind].usual_weight * (one_in(self, 4) ? 8 : 1);
    }

    self->crowd_copies = one_in(self, 2);

    unsigned letters = shape->families <= 3 ? 3 : 2;
    for (unsigned i = 0; i < letters * shape->families; i++) {
        const char *key = arena_print(arena, "{%u}%c", i / letters, 'A' + i % letters);
        ARENA_APPEND(arena, self->shared_keys, self->shared_key_count, key);
    }
    return self;
}

static void begin_script(struct redis_workload *self, bool may_write)
{
    self->script = (struct redis_script){0};
    self->may_write = may_write;
}

struct redis_script redis_workload_next(struct redis_workload *self, unsigned client,
                                        bool may_write)
{
    begin_script(self, may_write);
    self->client = client;
    if (client >= SHAPE_REDIS_ALL_ROUNDERS_MAX && may_write) {
        (self->crowd_copies && !one_in(self, 8) ? copy_hits : count_hit)(self);
    }
    while (self->script.count == 0) {
        size_t kind =
            timeline_pick_weighted(self->timeline, self->script_weights, COUNT_OF(script_kinds));
        script_kinds[kind].make(self);
    }
    return self->script;
}

struct redis_script redis_workload_of_text(struct redis_workload *self, const char *commands)
{
    char *rest = arena_print(self->arena, "%s", commands);

    begin_script(self, true);
    while (rest != NULL) {
        self->next_waits = true;
        add(self, "%s", strsep(&rest, ";"));
    }
    return self->script;
}

struct redis_script redis_workload_read_everything(struct redis_workload *self)
{
    begin_script(self, false);
    for (size_t i = 0; i < self->shared_key_count; i++) {
        add(self, "GET %s", self->shared_keys[i]);
        for (size_t type = 0; type < self->type_count; type++) {
            self->types[type].read_all(self, self->shared_keys[i]);
        }
        add(self, "PEXPIRETIME %s", self->shared_keys[i]);
    }
    for (unsigned client = 0; client < self->shape->redis_clients; client++) {
        add(self, "GET %s", own_key(self, client));
    }
    for (unsigned family = 0; family < self->shape->families; family++) {
        add(self, "GET {%u}P", family);
    }
    add(self, "GET " HOT_COUNTER);
    if (self->shape->redis_only) {
        add(self, "KEYS *");
    }
    return self->script;
}
