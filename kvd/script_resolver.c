/* Finds out which script each call is to run. */
#include "kvd/script_resolver.h"

#include "base/memory.h"
#include "command/handlers/scripts.h"
#include "command/op.h"
#include "command/scripts/engine.h"
#include "command/table.h"
#include "kvd/script_lookup.h"

/* Known scripts go on running while the shard that keeps them does not answer. */
#define EXCUSED_US (5 * SECOND_US)

/* The first may show that what was known is out of date. */
enum {
    ROUNDS_MAX = 2
};

TAILQ_HEAD(resolution_list, resolution);

struct script_resolver {
    struct host *host;
    struct router *router;
    struct script_lookup lookup;
    struct resolution_list served; /* by the round under way */
    struct resolution_list waiting;

    bool is_looking;
    uint64_t round_began_us;
    uint64_t round_trust_us; /* until when it will be trusted */
    uint64_t trusted_until_us;
    uint64_t excused_until_us;
};

/* One operation that runs a script. */
struct script_call {
    enum script_naming naming;
    Bytes argument;
    Bytes sha; /* but for a function */
};

static uint64_t now_us(const struct script_resolver *self)
{
    return self->host->now_us(self->host);
}

bool op_changes_scripts(const Op *op)
{
    return op->database == DATABASE_SYSTEM && (op->flags & OP__FLAG__FINDS_KEYS) && op_writes(op);
}

static struct script_call read_call(const Op *op, struct arena *arena)
{
    struct args args = {0};

    args_unpack(op->value, arena, &args);

    struct script_call call = {
        .naming = command_table_find(command_table(), args.at[0])->variant,
        .argument = args.at[1],
    };
    if (call.naming == NAMED_BY_SOURCE) {
        call.sha = sha_of(call.argument, arena);
    } else if (call.naming == NAMED_BY_SHA && call.argument.len == SHA_TEXT_BYTES) {
        call.sha = copy_in_lower_case(call.argument, arena);
    }
    return call;
}

static void take(struct resolution *resolution, size_t position, const struct script_source *source)
{
    resolution->request->ops[position]->scope->sha = source->sha;
    resolution->sources[position] = source->text;
    arena_depend_on(resolution->arena, source->arena);
}

enum pass {
    PASS_TRY,
    PASS_ASK, /* for what is missing, in the round that is about to begin */
    PASS_LAST,
};

/* Returns whether a further round could tell more. */
static bool resolve_op(struct script_resolver *self, struct resolution *resolution, size_t position,
                       enum pass pass)
{
    Op *op = resolution->request->ops[position];
    struct script_call call = read_call(op, resolution->arena);
    struct script_lookup *lookup = &self->lookup;
    bool is_current = resolution->has_read || now_us(self) < self->trusted_until_us;

    if (call.naming == NAMED_BY_FUNCTION) {
        const struct script_source *library = script_lookup_function(lookup, call.argument);

        lookup->wants_libraries |= pass == PASS_ASK;
        if (library != NULL && is_current) {
            take(resolution, position, library);
        }
        return op->scope->sha.len == 0;
    }

    struct script_source *source = script_lookup_script(lookup, call.sha);
    bool is_missing = source == NULL ||
                      (call.naming == NAMED_BY_SOURCE && source->stored_in != lookup->generation);
    if (is_missing && pass == PASS_ASK && call.sha.len > 0) {
        script_lookup_want(lookup, call.sha,
                           call.naming == NAMED_BY_SOURCE ? &call.argument : NULL);
    }

    if (call.naming == NAMED_BY_SOURCE) {
        op->scope->sha = call.sha;
        if (source == NULL && pass == PASS_LAST && !resolution->has_read) {
            script_lookup_remember(lookup, call.sha, call.argument);
        }
    } else if (source != NULL) {
        take(resolution, position, source);
    }
    return is_missing || !(is_current || now_us(self) < self->excused_until_us);
}

/* Calls that come after a change of the scripts must see it, so they stay unresolved. */
static bool resolve_all(struct script_resolver *self, struct resolution *resolution, enum pass pass)
{
    const Request *request = resolution->request;
    bool wants_more = false;
    bool is_after_change = false;

    resolution->is_complete = true;
    for (size_t i = 0; i < request->n_ops; i++) {
        Op *op = request->ops[i];

        is_after_change |= op_changes_scripts(op);
        if (op->flags & OP__FLAG__RUNS_SCRIPT) {
            op->scope->sha = op->scope->source = resolution->sources[i] = (Bytes){0};
            wants_more |= !is_after_change && resolve_op(self, resolution, i, pass);
            resolution->is_complete &= op->scope->sha.len > 0;
        }
    }
    return wants_more;
}

static void begin_round(struct script_resolver *self)
{
    struct resolution *each;

    TAILQ_CONCAT(&self->served, &self->waiting, link);
    TAILQ_FOREACH (each, &self->served, link) {
        resolve_all(self, each, PASS_ASK);
    }
    self->is_looking = true;
    self->round_began_us = now_us(self);
    self->round_trust_us = self->round_began_us + SCRIPT_LEASE_US;
    script_lookup_start(&self->lookup);
}

/* Returns false if it must wait for a round. */
static bool settle(struct script_resolver *self, struct resolution *resolution)
{
    bool is_last = resolution->rounds >= ROUNDS_MAX || !script_lookup_is_possible(&self->lookup);

    if (resolve_all(self, resolution, is_last ? PASS_LAST : PASS_TRY) && !is_last) {
        TAILQ_INSERT_TAIL(&self->waiting, resolution, link);
        arena_retain(resolution->arena);
        return false;
    }
    resolution->on_resolved(resolution);
    return true;
}

static void on_looked_up(void *context, bool has_read)
{
    struct script_resolver *self = context;
    struct resolution *each;

    self->trusted_until_us = has_read ? self->round_trust_us : 0;
    self->excused_until_us = has_read ? 0 : now_us(self) + EXCUSED_US;
    while ((each = TAILQ_FIRST(&self->served)) != NULL) {
        struct arena *arena = each->arena;

        TAILQ_REMOVE(&self->served, each, link);
        each->has_read = has_read && !self->lookup.has_failed_to_store;
        each->rounds = each->has_read ? each->rounds + 1 : ROUNDS_MAX;
        settle(self, each);
        arena_release(arena);
    }

    self->is_looking = false;
    if (!TAILQ_EMPTY(&self->waiting)) {
        begin_round(self);
    }
}

/* While scripts are in use, the lease is renewed before it ends. */
void script_resolver_resolve(struct script_resolver *self, struct resolution *resolution)
{
    resolution->sources =
        arena_zeroed(resolution->arena, resolution->request->n_ops, sizeof(*resolution->sources));

    bool is_due =
        !settle(self, resolution) || (now_us(self) >= self->round_began_us + SCRIPT_LEASE_US / 2 &&
                                      script_lookup_is_possible(&self->lookup));
    if (is_due && !self->is_looking) {
        begin_round(self);
    }
}

void script_resolver_distrust(struct script_resolver *self)
{
    self->trusted_until_us = 0;
    self->round_trust_us = 0;
    self->excused_until_us = 0;
}

struct script_resolver *script_resolver_create(struct host *host, struct router *router)
{
    struct script_resolver *self = memory_allocate(sizeof(*self));

    *self = (struct script_resolver){.host = host, .router = router};
    script_lookup_init(&self->lookup, router, &host->scripts->sources, on_looked_up, self);
    TAILQ_INIT(&self->served);
    TAILQ_INIT(&self->waiting);
    return self;
}

void script_resolver_destroy(struct script_resolver *self)
{
    TAILQ_CONCAT(&self->served, &self->waiting, link);
    for (struct resolution *each = TAILQ_FIRST(&self->served), *next; each != NULL; each = next) {
        next = TAILQ_NEXT(each, link);
        arena_release(each->arena);
    }
    script_lookup_release(&self->lookup);
    free(self);
}
