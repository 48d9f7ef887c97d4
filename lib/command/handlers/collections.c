/* What the commands on several types of collection have in common. */
#include "command/handlers/collections.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/error.h"
#include "command/handlers/keyspace.h"
#include "types/number.h"
#include "types/unordered.h"

bool call_read_at_least(struct call *call, size_t position, int64_t least, const char *error,
                        int64_t *out)
{
    return (number_parse_integer(call->args.at[position], out) && *out >= least) ||
           call_fail(call, "%s", error);
}

bool call_read_signed_count(struct call *call, size_t position, int64_t *out)
{
    return call_read_integer(call, position, out) &&
           (*out != INT64_MIN ||
            call_fail(call,
                      "ERR value is out of range, value must between %" PRId64 " and %" PRId64,
                      -INT64_MAX, INT64_MAX));
}

bool call_read_sample_count(struct call *call, const char *option, int64_t *count)
{
    bool has_option = call->args.count == 4 && arg_is(call->args.at[3], option);

    if (!call_read_signed_count(call, 2, count)) {
        return false;
    }
    if (call->args.count > 3 && !has_option) {
        return call_fail(call, ERROR_SYNTAX);
    }
    return !has_option || imaxabs(*count) <= INT64_MAX / 2 ||
           call_fail(call, "ERR value is out of range");
}

bool call_check_lengths(struct call *call, size_t first)
{
    for (size_t i = first; i < call->args.count; i++) {
        if (call->args.at[i].len > call->txn->source.value_max_bytes) {
            return call_check(call, FAILURE__REASON__VALUE_TOO_LARGE);
        }
    }
    return true;
}

bool call_refuse(struct call *call, const char *format, ...)
{
    char text[ERROR_TEXT_BYTES];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);

    if (kv_is_sound(call->txn)) {
        call->txn->trouble = FAILURE__REASON__TOO_MANY_ELEMENTS;
        call->txn->trouble_detail = arena_print(call->txn->arena, "%s", text);
    }
    return false;
}

bool call_check_reply_count(struct call *call, uint64_t count, const char *type,
                            const char *elements, const char *instead)
{
    return count <= ELEMENTS_READ_MAX ||
           call_refuse(call, "the %s has %" PRIu64 " %s, and the limit for one reply is %d: use %s",
                       type, count, elements, ELEMENTS_READ_MAX, instead);
}

bool call_check_copy(struct call *call, const struct kv_key *key)
{
    return elements_size(key) <= ELEMENTS_COPIED_MAX ||
           call_refuse(call,
                       "the %s has %" PRIu64
                       " elements, and the limit for a copy is %d: copy it in "
                       "pages, or with `ringvote export` and `import`. RENAME to a key with the "
                       "same {tag} copies nothing",
                       key_type_name(key->record.type), elements_size(key), ELEMENTS_COPIED_MAX);
}

void run_unordered_scan(struct call *call, struct reply *reply)
{
    KeyType type = (KeyType)call->command->variant;
    struct scan_options options = {0};
    const struct kv_key *key =
        scan_read_cursor(call, &options.cursor) ? call_open_as(call, 1, type, NEED_LENGTH) : NULL;
    size_t count = 0;

    if (key == NULL || (key->present && !scan_read_options(call, &options))) {
        return;
    }

    struct glob *glob = scan_compile_pattern(call, options.pattern, call->arena);
    if (glob == NULL) {
        return;
    }

    struct element_list page =
        unordered_scan(call->txn, key, &options.cursor, (uint64_t)options.count);
    reply_array(reply, 2);
    reply_text(reply, arena_print(call->arena, "%" PRIu64, options.cursor));

    size_t head = reply_open(reply, REPLY_ARRAY);
    for (size_t i = 0; i < page.count; i++) {
        if (!kv_charge(call->txn, COST_WORK, glob_work(glob, page.at[i].name)) ||
            !glob_matches(glob, page.at[i].name)) {
            continue;
        }
        reply_bulk(reply, page.at[i].name);
        count++;
        if (type == KEY_TYPE__HASH) {
            reply_bulk(reply, page.at[i].value);
            count++;
        }
    }
    reply_set_count(reply, head, count);
}
