/* The kinds of command and of script, a function for each.
 *
 * The keys are few, so that clients meet: "{2}A" is one that all share, "{0}N" the hot counter, and
 * "{1}O6" client 6's own. Their capitals keep them apart from the keys of native jobs. */
#include "tests/sim/redis/redis_workload.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "tests/sim/clocks.h"

enum {
    COMMANDS_MAX = 6, /* in a pipeline or a MULTI */
    KEYS_PER_COMMAND_MAX = 4,
    SHORT_TTL_MAX_MS = 600,
    TWIN_READS = 4,
    LONG_TTL_MS = 30 * 60 * 1000,
    COMMAND_KINDS = 13,
    SCRIPT_KINDS = 10,
};

#define HOT_COUNTER "{0}N"

struct redis_workload {
    struct timeline *timeline;
    const struct shape *shape;
    struct arena *arena;
    unsigned command_weights[COMMAND_KINDS];
    unsigned script_weights[SCRIPT_KINDS];
    bool crowd_copies; /* what the clients do that only hit the hot counter */

    const char **shared_keys;
    size_t shared_key_count;
    unsigned values_made;

    /* The script that is being made. */
    struct redis_script script;
    unsigned client;
    bool may_write;
    bool next_waits;
    bool in_multi;
};

static bool one_in(struct redis_workload *self, unsigned odds)
{
    return timeline_one_in(self->timeline, odds);
}

static unsigned between(struct redis_workload *self, size_t low, size_t high)
{
    return (unsigned)timeline_between(self->timeline, low, high);
}

/* One of the choices in a text such as "GET|STRLEN". */
static const char *one_of(struct redis_workload *self, const char *choices)
{
    const char *chosen = choices;
    unsigned seen = 1;

    for (const char *bar = strchr(choices, '|'); bar != NULL; bar = strchr(bar + 1, '|')) {
        chosen = one_in(self, ++seen) ? bar + 1 : chosen;
    }
    return arena_print(self->arena, "%.*s", (int)strcspn(chosen, "|"), chosen);
}

static const char *any_key(struct redis_workload *self)
{
    return self->shared_keys[timeline_pick(self->timeline, self->shared_key_count)];
}

static const char *own_key(struct redis_workload *self, unsigned client)
{
    return arena_print(self->arena, "{%u}O%u", client % self->shape->families, client);
}

/* No two are the same. Half of the small ones are numbers. */
static const char *new_value(struct redis_workload *self)
{
    size_t most = self->shape->settings.value_max_bytes;

    self->values_made++;
    if (self->shape->with_small_limits && !one_in(self, 4)) {
        size_t size = one_in(self, 2) ? most - between(self, 0, 3) : between(self, most / 2, most);
        return arena_print(self->arena, "L%0*u", (int)size - 1, self->values_made);
    }
    return arena_print(self->arena, one_in(self, 2) ? "%u00" : "v%u", self->values_made);
}

static int64_t any_ttl_ms(struct redis_workload *self)
{
    return one_in(self, 6) ? LONG_TTL_MS : between(self, 1, SHORT_TTL_MAX_MS);
}

static int64_t any_expiry_ms(struct redis_workload *self)
{
    return clocks_true_wall_ms(self->timeline) +
           (one_in(self, 10) ? -LONG_TTL_MS : any_ttl_ms(self));
}

/* Arguments are evaluated in no fixed order, so at most one of them may draw a random number. */
__attribute__((format(printf, 2, 3))) static void add(struct redis_workload *self,
                                                      const char *format, ...)
{
    va_list arguments;
    char *text = NULL;

    va_start(arguments, format);
    int size = vasprintf(&text, format, arguments);
    va_end(arguments);
    INVARIANT(size > 0);

    struct redis_line line = {model_args_of(text, self->arena), self->next_waits};
    const struct model_command *command = model_command_of(line.args);
    bool writes = (command->flags & MODEL_WRITES) != 0;

    free(text);
    if (self->may_write || !writes) {
        ARENA_APPEND(self->arena, self->script.lines, self->script.count, line);
        self->script.needs_coordinator |=
            model_args_are(line.args, "MULTI") || (writes && command->keys.last != 1);
        self->next_waits = false;
        self->in_multi =
            model_args_are(line.args, "MULTI") || (self->in_multi && command->run != NULL);
    }
}

static void add_with_keys(struct redis_workload *self, const char *name, bool with_values)
{
    const char *text = name;

    for (unsigned keys = between(self, 2, KEYS_PER_COMMAND_MAX); keys > 0; keys--) {
        text = arena_print(self->arena, "%s %s", text, any_key(self));
        text = with_values ? arena_print(self->arena, "%s %s", text, new_value(self)) : text;
    }
    add(self, "%s", text);
}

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

static const struct {
    void (*make)(struct redis_workload *self, const char *key);
    unsigned usual_weight;
} command_kinds[COMMAND_KINDS] = {
    {read_one, 10}, {read_many, 6}, {set, 8},         {set_many, 3}, {exchange, 4},
    {edit, 6},      {increment, 2}, {remove_keys, 2}, {move, 5},     {expire, 3},
    {list_keys, 1}, {flush, 1},     {use_hash, 10},
};

static void add_commands(struct redis_workload *self, unsigned count)
{
    size_t end = self->script.count + count;

    while (self->script.count < end) {
        size_t kind = timeline_pick_weighted(self->timeline, self->command_weights, COMMAND_KINDS);
        command_kinds[kind].make(self, any_key(self));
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
} script_kinds[SCRIPT_KINDS] = {
    {single, 16},   {pipeline, 8},     {multi, 6}, {watch, 5},     {count_hit, 4},
    {read_hits, 2}, {expire_twins, 2}, {scan, 1},  {visit_all, 1}, {fill_all, 1},
};

struct redis_workload *redis_workload_create(struct timeline *timeline, const struct shape *shape,
                                             struct arena *arena)
{
    struct redis_workload *self = arena_allocate(arena, sizeof(*self));

    *self = (struct redis_workload){.timeline = timeline, .shape = shape, .arena = arena};
    for (size_t kind = 0; kind < COMMAND_KINDS; kind++) {
        self->command_weights[kind] = command_kinds[kind].usual_weight * (one_in(self, 4) ? 8 : 1);
    }
    for (size_t kind = 0; kind < SCRIPT_KINDS; kind++) {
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
        size_t kind = timeline_pick_weighted(self->timeline, self->script_weights, SCRIPT_KINDS);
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
        add(self, "HGETALL %s", self->shared_keys[i]);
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
