/* What the handlers of commands have in common. */
#include "kvd/resp/command.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/checksum.h"
#include "command/op.h"
#include "types/number.h"

void call_plan(struct call *call, struct plan *plan)
{
    call->first_op = plan->op_count;
    if (call->error == NULL && call->command->plan != NULL) {
        call->command->plan(call, plan);
    }
    call->op_count = plan->op_count - call->first_op;
}

size_t call_last_key(const struct call *call)
{
    int last = call->command->keys.last;

    return last < 0 ? call->args.count - 1 : (size_t)last;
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

bool call_read_database(struct call *call, size_t position)
{
    int64_t database = 0;

    if (!call_read_integer(call, position, &database)) {
        return false;
    }
    if (database < INT32_MIN || database > INT32_MAX) {
        return call_fail(call, "ERR value is out of range, value must between %d and %d", INT32_MIN,
                         INT32_MAX);
    }
    return database == 0 || call_fail(call, "ERR DB index is out of range");
}

void call_defer_error(struct call *call)
{
    if (call->error != NULL) {
        call->error_if_found = call->error;
        call->error = NULL;
    }
}

void plan_each_key(struct call *call, struct plan *plan)
{
    for (size_t i = (size_t)call->command->keys.first; i <= call_last_key(call); i++) {
        plan_add(plan, (Op__Kind)call->command->variant, call->args.at[i]);
    }
}

bool value_is_sound(const Result *result)
{
    return !result->found || checksum_of(result->value) == result->checksum;
}

void output_value(struct output *out, const Result *result)
{
    if (value_is_sound(result)) {
        output_bulk(out, result->value);
    } else {
        output_failure(out, FAILURE__REASON__DAMAGED_RECORD);
    }
}

void output_failure(struct output *out, Failure__Reason reason)
{
    struct error error;

    if (reason == FAILURE__REASON__NOT_A_NUMBER) {
        output_error(out, ERROR_NOT_INTEGER);
    } else if (reason == FAILURE__REASON__OVERFLOW) {
        output_error(out, "ERR increment or decrement would overflow");
    } else if (reason == FAILURE__REASON__VALUE_TOO_LARGE) {
        output_error(out, "ERR string exceeds maximum allowed size (proto-max-bulk-len)");
    } else {
        error_set(&error, "ERR %s", failure_text(reason));
        output_error(out, error.text);
    }
}

void answer_ok(struct call *call, struct output *out)
{
    (void)call;
    output_status(out, "OK");
}

void answer_outcome(struct call *call, struct output *out)
{
    output_integer(out, call->outcome);
}

void answer_value_or_null(struct call *call, struct output *out)
{
    if (call->results[0]->found) {
        output_value(out, call->results[0]);
    } else {
        output_null(out);
    }
}

void answer_number(struct call *call, struct output *out)
{
    const Result *result = call->results[0];

    if (result->failure == FAILURE__REASON__NONE) {
        output_integer(out, result->number);
    } else {
        output_failure(out, result->failure);
    }
}

void answer_whether_done(struct call *call, struct output *out)
{
    const Result *result = call->results[0];

    output_integer(out, result->found && result->failure == FAILURE__REASON__NONE);
}

void answer_count_found(struct call *call, struct output *out)
{
    int64_t count = 0;

    for (size_t i = 0; i < call->op_count; i++) {
        count += call->results[i]->found;
    }
    output_integer(out, count);
}
