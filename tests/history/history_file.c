/* Reads a history from a file. */
#include "tests/history/history_file.h"

#include <jansson.h>
#include <strings.h>

#include "base/arena.h"
#include "base/memory.h"
#include "base/text_file.h"
#include "base/units.h"

#define LINE_MAX_BYTES (64 * MIB)

static const char *const OUTCOME_NAMES[] = {
    [HISTORY_OK] = "ok",
    [HISTORY_FAILED] = "failed",
    [HISTORY_UNKNOWN] = "unknown",
};

static bool parse_number(const json_t *json, uint64_t *number)
{
    *number = (uint64_t)json_integer_value(json);
    return json_is_integer(json) && json_integer_value(json) >= 0;
}

static bool is_word(const json_t *json, const char *word)
{
    return json_is_string(json) && strcasecmp(json_string_value(json), word) == 0;
}

static bool parse_op(const json_t *json, struct history_op *op, struct arena *arena)
{
    const json_t *kind = json_array_get(json, 0);
    const json_t *operand = json_array_get(json, 2);

    if (json_array_size(json) != 3 || !parse_number(json_array_get(json, 1), &op->key)) {
        return false;
    }
    if (is_word(kind, "append")) {
        op->kind = HISTORY_APPEND;
        return parse_number(operand, &op->element);
    }

    uint64_t *list = arena_zeroed(arena, json_array_size(operand), sizeof(*list));
    op->kind = HISTORY_READ;
    op->list = list;
    op->list_count = json_array_size(operand);
    for (size_t i = 0; i < op->list_count; i++) {
        if (!parse_number(json_array_get(operand, i), &list[i])) {
            return false;
        }
    }
    return is_word(kind, "read") && json_is_array(operand);
}

static bool parse_outcome(const json_t *json, enum history_outcome *outcome)
{
    for (size_t i = 0; i < COUNT_OF(OUTCOME_NAMES); i++) {
        if (is_word(json, OUTCOME_NAMES[i])) {
            *outcome = (enum history_outcome)i;
            return true;
        }
    }
    return false;
}

static bool parse_transaction(const json_t *json, struct history_transaction *transaction,
                              struct arena *arena, struct error *error)
{
    const json_t *ops = json_object_get(json, "ops");

    if (!parse_number(json_object_get(json, "id"), &transaction->id) ||
        !parse_number(json_object_get(json, "invoked_us"), &transaction->invoked_us) ||
        !parse_number(json_object_get(json, "completed_us"), &transaction->completed_us)) {
        return error_set(error, "id, invoked_us and completed_us must be whole numbers from 0");
    }
    if (!parse_outcome(json_object_get(json, "outcome"), &transaction->outcome)) {
        return error_set(error, "outcome must be \"ok\", \"failed\" or \"unknown\"");
    }
    if (!json_is_array(ops)) {
        return error_set(error, "ops must be an array");
    }

    struct history_op *parsed = arena_zeroed(arena, json_array_size(ops), sizeof(*parsed));
    transaction->ops = parsed;
    transaction->op_count = json_array_size(ops);
    for (size_t i = 0; i < transaction->op_count; i++) {
        if (!parse_op(json_array_get(ops, i), &parsed[i], arena)) {
            return error_set(error, "op %zu is not [\"append\", KEY, N] or [\"read\", KEY, [N...]]",
                             i + 1);
        }
    }
    return true;
}

static bool add_line(struct history *history, Bytes line, struct error *error)
{
    json_error_t syntax;
    json_t *json = json_loadb((const char *)line.data, line.len, 0, &syntax);

    if (json == NULL) {
        return error_set(error, "%s", syntax.text);
    }

    struct arena *arena = arena_create();
    struct history_transaction transaction;
    bool parsed = parse_transaction(json, &transaction, arena, error);
    if (parsed) {
        history_add(history, &transaction);
    }

    arena_release(arena);
    json_decref(json);
    return parsed;
}

bool history_file_load(const char *path, struct history *history, size_t *count,
                       struct error *error)
{
    struct text_file *file = text_file_open(path, LINE_MAX_BYTES, error);
    enum text_status status = TEXT_FAILED;
    Bytes line;

    while (file != NULL && (status = text_file_read_line(file, &line, error)) == TEXT_LINE) {
        if (strspn((const char *)line.data, " \t") == line.len) {
            continue;
        }
        if (!add_line(history, line, error)) {
            error_wrap(error, "%s:%zu", path, text_file_line_number(file));
            break;
        }
        (*count)++;
    }

    text_file_close(file);
    return status == TEXT_END && (*count > 0 || error_set(error, "%s has no transactions", path));
}
