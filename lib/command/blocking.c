/* What the commands that may wait have in common. */
#include "command/blocking.h"

#include <math.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "command/handlers/streams.h"
#include "command/op.h"
#include "types/number.h"

#define MILLISECONDS_PER_SECOND 1000.0L

enum shape {
    SHAPE_POP,     /* key... timeout */
    SHAPE_COUNTED, /* timeout numkeys key... options */
    SHAPE_MOVE,    /* source destination options timeout */
};

static const struct form {
    const char *name;
    enum probe_kind kind;
    enum shape shape;
} forms[] = {
    {"blpop", PROBE_LIST, SHAPE_POP},          {"brpop", PROBE_LIST, SHAPE_POP},
    {"blmpop", PROBE_LIST, SHAPE_COUNTED},     {"blmove", PROBE_LIST, SHAPE_MOVE},
    {"brpoplpush", PROBE_LIST, SHAPE_MOVE},    {"bzpopmin", PROBE_SORTED_SET, SHAPE_POP},
    {"bzpopmax", PROBE_SORTED_SET, SHAPE_POP}, {"bzmpop", PROBE_SORTED_SET, SHAPE_COUNTED},
};

bool call_read_timeout(struct call *call, size_t position, int64_t *timeout_ms)
{
    long double seconds = 0;

    if (!number_parse_float(call->args.at[position], &seconds)) {
        return call_fail(call, "ERR timeout is not a float or out of range");
    }

    /* Redis has the same words for one that is too large. */
    long double rounded_ms = ceill(seconds * MILLISECONDS_PER_SECOND);
    if (rounded_ms < 0 || rounded_ms > (long double)INT64_MAX) {
        return call_fail(call, "ERR timeout is negative");
    }
    *timeout_ms = (int64_t)rounded_ms;
    return true;
}

static const struct form *form_of(const struct command *command)
{
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        if (strcmp(forms[i].name, command->name) == 0) {
            return &forms[i];
        }
    }
    return NULL;
}

static bool reads_streams(const struct command *command)
{
    return command->moving_keys == KEYS_AFTER_STREAMS;
}

bool blocking_may_wait(const struct call *call)
{
    if (!(call->command->flags & COMMAND_BLOCKS) || !reads_streams(call->command)) {
        return call->command->flags & COMMAND_BLOCKS;
    }

    struct call copy = *call;
    struct xread_options options;
    return xread_parse(&copy, &options) && options.blocks;
}

static bool get_nothing(void *context, Row__Space space, Bytes key, Bytes *value)
{
    (void)context;
    (void)space;
    (void)key;
    (void)value;
    return false;
}

/* The handler is the judge of its arguments: it is run where there are no keys. */
static bool is_well_formed(const struct call *call)
{
    struct arena *arena = arena_create();
    struct kv_txn txn;
    struct call trial = {.command = call->command, .args = call->args, .arena = arena, .txn = &txn};

    kv_txn_begin(&txn, &(struct kv_source){.get = get_nothing}, cost_limit(TRANSACTION_MAX_BYTES),
                 arena);
    call->command->run(&trial, &(struct reply){.arena = arena});
    kv_txn_release(&txn);
    arena_release(arena);
    return trial.error == NULL && kv_is_sound(&txn);
}

static bool plan_pop(struct call *call, const struct form *form, struct blocking_plan *plan)
{
    INVARIANT(form != NULL);

    struct call_keys keys = call_keys(call);
    size_t timeout_position = form->shape == SHAPE_COUNTED ? 1 : call->args.count - 1;

    if (!is_well_formed(call) || !call_read_timeout(call, timeout_position, &plan->timeout_ms)) {
        return false;
    }

    plan->kind = form->kind;
    plan->first_key = call_keys_position(&keys, 0);
    plan->key_count = form->shape == SHAPE_MOVE ? 1 : keys.count;
    plan->probes = arena_allocate(call->arena, plan->key_count * sizeof(*plan->probes));
    for (size_t i = 0; i < plan->key_count; i++) {
        plan->probes[i] =
            probe_create(plan->kind, call->database, call->args.at[plan->first_key + i],
                         bytes_of(NULL, 0), call->arena);
    }
    return true;
}

/* What a probe needs besides the key. A consumer that reads its history never waits. */
static bool read_argument(const struct xread_options *options, Bytes text, struct arena *arena,
                          Bytes *out)
{
    struct stream_id id;

    *out = options->group;
    if (options->has_group || arg_is(text, "$")) {
        return !options->has_group || arg_is(text, ">");
    }
    if (!stream_id_parse(text, ID_STRICT, 0, &id)) {
        return false;
    }
    *out = bytes_of(arena_allocate(arena, STREAM_ID_BYTES), STREAM_ID_BYTES);
    stream_id_write(out->data, id);
    return true;
}

static bool plan_read(struct call *call, struct blocking_plan *plan)
{
    struct xread_options options;

    if (!xread_parse(call, &options) || options.group.len > KEY_MAX_BYTES) {
        return false;
    }

    const Bytes *keys = call->args.at + options.keys.first;
    plan->timeout_ms = options.timeout_ms;
    plan->kind = options.has_group ? PROBE_GROUP : PROBE_STREAM;
    plan->first_key = options.keys.first;
    plan->key_count = options.keys.count;
    plan->probes = arena_allocate(call->arena, plan->key_count * sizeof(*plan->probes));
    for (size_t i = 0; i < plan->key_count; i++) {
        Bytes argument;

        if (!read_argument(&options, keys[plan->key_count + i], call->arena, &argument)) {
            return false;
        }
        plan->probes[i] = probe_create(plan->kind, call->database, keys[i], argument, call->arena);
    }
    return true;
}

bool blocking_plan(const struct call *call, struct blocking_plan *out)
{
    struct call copy = *call;

    *out = (struct blocking_plan){call->command, call->args, .arena = call->arena};
    if (!blocking_may_wait(call) || call_keys(call).count > TRANSACTION_MAX_OPS) {
        return false;
    }
    return reads_streams(call->command) ? plan_read(&copy, out)
                                        : plan_pop(&copy, form_of(call->command), out);
}

void blocking_note_seen(struct blocking_plan *self, Result *const *seen)
{
    for (size_t i = 0; i < self->key_count && self->kind == PROBE_STREAM; i++) {
        if (self->probes[i]->value.len == 0) {
            self->probes[i]->value = arena_copy_bytes(self->arena, seen[i]->value);
        }
    }
}

static bool has_other_type(const struct blocking_plan *self, const Result *result)
{
    return result->found && result->type != probe_key_type(self->probes[0]);
}

size_t blocking_choose(const struct blocking_plan *self, Result *const *seen, bool has_waited)
{
    size_t chosen = 0;

    while (chosen < self->key_count && seen[chosen]->number == 0 &&
           (has_waited || !has_other_type(self, seen[chosen]))) {
        chosen++;
    }
    return chosen;
}

const char *blocking_loss(const struct blocking_plan *self, const Result *chosen)
{
    if (self->kind != PROBE_GROUP || (uint64_t)chosen->number != SUPPLY_FOR_ALL) {
        return NULL;
    }
    return chosen->found && !has_other_type(self, chosen)
               ? "NOGROUP the consumer group this client was blocked on no longer exists"
               : "UNBLOCKED the stream key no longer exists";
}

static void add_args(struct args *to, const Bytes *from, size_t count, struct arena *arena)
{
    for (size_t i = 0; i < count; i++) {
        ARENA_APPEND(arena, to->at, to->count, from[i]);
    }
}

static void add_streams(const struct blocking_plan *self, Result *const *seen, bool has_waited,
                        struct args *to, struct arena *arena)
{
    struct args ids = {0};

    for (size_t i = 0; i < self->key_count; i++) {
        const Op *probe = self->probes[i];
        Bytes id = bytes_of_text(">");

        if (has_waited && has_other_type(self, seen[i])) {
            continue;
        }
        if (self->kind == PROBE_STREAM) {
            id = stream_id_format(probe_stream_id(probe),
                                  arena_allocate(arena, STREAM_ID_TEXT_BYTES));
        }
        add_args(to, &probe->key, 1, arena);
        add_args(&ids, &id, 1, arena);
    }
    add_args(to, ids.at, ids.count, arena);
}

struct args blocking_try_args(const struct blocking_plan *self, Result *const *seen, size_t chosen,
                              bool has_waited, struct arena *arena)
{
    const Bytes *args = self->args.at;
    size_t after_keys = self->first_key + self->key_count;
    struct args narrowed = {0};

    for (size_t i = 0; i < self->first_key; i++) {
        bool is_key_count = i == 2 && self->command->moving_keys == KEYS_COUNTED_AT_2;
        ARENA_APPEND(arena, narrowed.at, narrowed.count,
                     is_key_count ? bytes_of_text("1") : args[i]);
    }
    if (reads_streams(self->command)) {
        add_streams(self, seen, has_waited, &narrowed, arena);
    } else {
        add_args(&narrowed, args + self->first_key + chosen, 1, arena);
        add_args(&narrowed, args + after_keys, self->args.count - after_keys, arena);
    }
    return narrowed;
}

Op **blocking_try_checks(const struct blocking_plan *self, Result *const *seen, size_t chosen,
                         struct arena *arena, size_t *count)
{
    Op **checks = NULL;

    *count = 0;
    for (size_t i = 0; i < chosen && !reads_streams(self->command); i++) {
        if (!seen[i]->found) {
            Op *check = op_create(OP__KIND__CHECK_ABSENT, self->probes[i]->key, arena);
            check->database = self->probes[i]->database;
            ARENA_APPEND(arena, checks, *count, check);
        }
    }
    return checks;
}

bool blocking_is_nothing(Bytes reply)
{
    struct reply_element first;

    return reply_next(&reply, &first) &&
           (first.type == REPLY_NULL || first.type == REPLY_NULL_ARRAY);
}
