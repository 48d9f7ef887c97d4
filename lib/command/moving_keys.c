/* Finds the keys whose place depends on other arguments. */
#include "command/moving_keys.h"

#include "types/number.h"

enum {
    SORT_FIRST_OPTION = 2,
    GEO_FIRST_OPTION = 5,
};

static struct arg_range find_counted(struct args args, size_t position)
{
    int64_t count = 0;

    if (position >= args.count || !number_parse_integer(args.at[position], &count) || count < 0 ||
        (uint64_t)count >= args.count - position) {
        return (struct arg_range){0};
    }
    return (struct arg_range){position + 1, (size_t)count};
}

/* An option's values are skipped, since one of them may itself read "streams" or "store". */
static size_t option_length(Bytes option)
{
    if (arg_is(option, "group") || arg_is(option, "limit")) {
        return 3;
    }
    bool has_value = arg_is(option, "count") || arg_is(option, "block") || arg_is(option, "by") ||
                     arg_is(option, "get") || arg_is(option, "store") ||
                     arg_is(option, "storedist");
    return has_value ? 2 : 1;
}

static struct arg_range find_streams(struct args args)
{
    for (size_t i = 1; i < args.count; i += option_length(args.at[i])) {
        if (arg_is(args.at[i], "streams")) {
            return (struct arg_range){i + 1, (args.count - i - 1) / 2};
        }
    }
    return (struct arg_range){0};
}

static struct arg_range find_destination(struct args args, size_t first_option, bool of_distances)
{
    struct arg_range found = {0};

    for (size_t i = first_option; i + 1 < args.count; i += option_length(args.at[i])) {
        if (arg_is(args.at[i], "store") || (of_distances && arg_is(args.at[i], "storedist"))) {
            found = (struct arg_range){i + 1, 1};
        }
    }
    return found;
}

struct arg_range moving_keys_find(enum moving_keys kind, struct args args)
{
    switch (kind) {
    case KEYS_COUNTED_AT_1:
        return find_counted(args, 1);
    case KEYS_COUNTED_AT_2:
        return find_counted(args, 2);
    case KEYS_AFTER_STREAMS:
        return find_streams(args);
    case KEYS_SORT_STORE:
        return find_destination(args, SORT_FIRST_OPTION, false);
    case KEYS_GEO_STORE:
        return find_destination(args, GEO_FIRST_OPTION, true);
    default:
        return (struct arg_range){0};
    }
}
