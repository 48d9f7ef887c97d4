/* What the handlers of commands have in common. */
#include "command/command.h"

#include <stdarg.h>
#include <stdio.h>

#include "command/key_events.h"
#include "command/op.h"
#include "ring/map.h"
#include "types/number.h"

Bytes call_run(struct call *call)
{
    struct reply reply = {.arena = call->arena, .txn = call->txn};

    if (call->error == NULL) {
        call->command->run(call, &reply);
        if (call->txn != NULL && call->txn->events != NULL) {
            key_events_note_call(call);
        }
    }
    if (call->error != NULL) {
        reply.bytes.len = 0;
        reply_error(&reply, call->error);
    }
    return reply.bytes;
}

struct call_keys call_keys(const struct call *call)
{
    struct key_positions fixed = call->command->keys;
    struct call_keys keys = {.fixed = fixed};
    size_t last = fixed.last < 0 ? call->args.count - (size_t)-fixed.last : (size_t)fixed.last;

    if (fixed.first > 0) {
        keys.count = (last - (size_t)fixed.first) / (size_t)fixed.step + 1;
    }
    if (call->command->moving_keys != KEYS_FIXED) {
        keys.moving = moving_keys_find(call->command->moving_keys, call->args);
        keys.count += keys.moving.count;
    }
    return keys;
}

size_t call_keys_position(const struct call_keys *keys, size_t index)
{
    size_t fixed_count = keys->count - keys->moving.count;

    if (index >= fixed_count) {
        return keys->moving.first + index - fixed_count;
    }
    return (size_t)keys->fixed.first + index * (size_t)keys->fixed.step;
}

struct kv_key *call_open(struct call *call, size_t position, enum need need)
{
    return kv_open(call->txn, call->args.at[position], need);
}

struct kv_key *call_open_as(struct call *call, size_t position, KeyType type, enum need need)
{
    struct kv_key *key = call_open(call, position, need);

    if (key->present && key->record.type != type) {
        call->error = ERROR_WRONG_TYPE;
        return NULL;
    }
    return key;
}

bool call_reaches(const struct call *call, Bytes name)
{
    const OpScope *scope = call->op->scope;

    for (size_t i = 0; scope != NULL && i < scope->n_prefixes; i++) {
        if (bytes_start_with(name, scope->prefixes[i])) {
            return true;
        }
    }
    return scope == NULL || scope->n_prefixes == 0;
}

bool call_require_here(struct call *call, Bytes name)
{
    const struct kv_source *source = &call->txn->source;

    if (!source->is_copy && kv_is_sound(call->txn) &&
        (source->shard_count == 0 || ring_shard_of(name, source->shard_count) != source->shard)) {
        call->txn->trouble = FAILURE__REASON__ELSEWHERE;
    }
    return kv_is_sound(call->txn);
}

struct kv_key *call_open_found(struct call *call, Bytes name, enum need need)
{
    if (name.len > KEY_MAX_BYTES) {
        call_fail(call, "ERR the key has %zu bytes, and the limit is 8 KiB", name.len);
        return NULL;
    }
    if (!call_reaches(call, name)) {
        call->error = ERROR_NO_KEY;
        return NULL;
    }
    if (call_require_here(call, name) && kv_charge(call->txn, COST_WORK, name.len)) {
        name = arena_copy_bytes(call->txn->arena, name);
    }
    return kv_open(call->txn, name, need);
}

bool call_fail(struct call *call, const char *format, ...)
{
    char text[ERROR_TEXT_BYTES];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);

    call->error = arena_copy(call->arena, text, strlen(text) + 1);
    return false;
}

bool call_fail_arity(struct call *call)
{
    return call_fail(call, "ERR wrong number of arguments for '%s' command", call->command->name);
}

bool call_read_integer(struct call *call, size_t position, int64_t *out)
{
    return number_parse_integer(call->args.at[position], out) || call_fail(call, ERROR_NOT_INTEGER);
}

bool call_read_database(struct call *call, size_t position, uint32_t *out)
{
    int64_t database = 0;

    if (!call_read_integer(call, position, &database)) {
        return false;
    }
    if (database < INT32_MIN || database > INT32_MAX) {
        return call_fail(call, "ERR value is out of range, value must between %d and %d", INT32_MIN,
                         INT32_MAX);
    }
    if (database < 0 || database >= DATABASE_COUNT) {
        return call_fail(call, "ERR DB index is out of range");
    }
    *out = (uint32_t)database;
    return true;
}

bool call_check(struct call *call, Failure__Reason reason)
{
    switch (reason) {
    case FAILURE__REASON__NONE:
        return true;
    case FAILURE__REASON__NOT_A_NUMBER:
        return call_fail(call, ERROR_NOT_INTEGER);
    case FAILURE__REASON__OVERFLOW:
        return call_fail(call, "ERR increment or decrement would overflow");
    case FAILURE__REASON__VALUE_TOO_LARGE:
        return call_fail(call, "ERR string exceeds maximum allowed size (proto-max-bulk-len)");
    default:
        return call_fail(call, "ERR %s", failure_text(reason));
    }
}

void reply_value(struct reply *reply, const struct kv_key *key)
{
    if (key->present && key->collection == NULL) {
        reply_bulk(reply, key->record.value);
    } else {
        reply_null(reply);
    }
}
