/* CLIENT TRACKING, and the other commands of a client that caches keys. */
#include "kvd/pubsub/pubsub.h"
#include "kvd/resp/commands.h"

enum {
    CHANGES_MODE = COMMAND_IS_SUBCOMMAND | COMMAND_ALONE,
    CHOICES = TRACKING_OPTIN | TRACKING_OPTOUT,
    INFO_FIELD_COUNT = 3,
};

struct tracking_options {
    unsigned flags;
    peer_id redirect;
    Bytes *prefixes;
    size_t prefix_count;
};

static const struct {
    unsigned flag;
    const char *word;
} flag_words[] = {
    {TRACKING_BCAST, "bcast"},
    {TRACKING_OPTIN, "optin"},
    {TRACKING_OPTOUT, "optout"},
    {TRACKING_NOLOOP, "noloop"},
};

static unsigned flag_named(Bytes word)
{
    for (size_t i = 0; i < COUNT_OF(flag_words); i++) {
        if (arg_is(word, flag_words[i].word)) {
            return flag_words[i].flag;
        }
    }
    return 0;
}

/* Each node numbers its own clients, so one that asks the wrong node may name a stranger. */
static bool read_redirect(struct call *call, size_t position, struct tracking_options *options)
{
    int64_t number = 0;

    if (options->redirect != PEER_NONE) {
        return call_fail(call, "ERR A client can only redirect to a single other client");
    }
    if (!call_read_integer(call, position, &number)) {
        return false;
    }

    const struct resp_client *other = table_get(&call->client->shared->clients, (peer_id)number);
    options->redirect = (peer_id)number;
    return (other != NULL && !other->closed &&
            strcmp(caller_name(other->caller), caller_name(call->client->caller)) == 0) ||
           call_fail(call, "ERR The client ID you want redirect to does not exist");
}

static bool read_options(struct call *call, struct tracking_options *options)
{
    for (size_t i = 3; i < call->args.count && call->error == NULL; i++) {
        Bytes word = call->args.at[i];
        bool has_value = i + 1 < call->args.count;

        if (arg_is(word, "redirect") && has_value) {
            read_redirect(call, ++i, options);
        } else if (arg_is(word, "prefix") && has_value) {
            i++;
            ARENA_APPEND(call->arena, options->prefixes, options->prefix_count, call->args.at[i]);
        } else if (flag_named(word) != 0) {
            options->flags |= flag_named(word);
        } else {
            call_fail(call, ERROR_SYNTAX);
        }
    }
    return call->error == NULL;
}

static bool check_modes(struct call *call, const struct tracking_options *options)
{
    const struct tracker *tracker = call->client->tracker;
    unsigned flags = options->flags;
    unsigned old = tracker != NULL ? tracker->flags : flags;

    if (!(flags & TRACKING_BCAST) && options->prefix_count > 0) {
        return call_fail(call, "ERR PREFIX option requires BCAST mode to be enabled");
    }
    if ((flags ^ old) & TRACKING_BCAST) {
        return call_fail(call, "ERR You can't switch BCAST mode on/off before disabling tracking "
                               "for this client, and then re-enabling it with a different mode.");
    }
    if ((flags & TRACKING_BCAST) && (flags & CHOICES)) {
        return call_fail(call, "ERR OPTIN and OPTOUT are not compatible with BCAST");
    }
    if ((flags & CHOICES) == CHOICES) {
        return call_fail(call, "ERR You can't specify both OPTIN mode and OPTOUT mode");
    }
    if (((flags | old) & CHOICES) == CHOICES) {
        return call_fail(call,
                         "ERR You can't switch OPTIN/OPTOUT mode before disabling tracking for "
                         "this client, and then re-enabling it with a different mode.");
    }
    return true;
}

static bool check_apart(struct call *call, Bytes prefix, Bytes other, const char *which)
{
    return (!bytes_start_with(prefix, other) && !bytes_start_with(other, prefix)) ||
           call_fail(call,
                     "ERR Prefix '%.*s' overlaps with %s prefix '%.*s'. Prefixes for a single "
                     "client must not overlap.",
                     (int)prefix.len, prefix.data, which, (int)other.len, other.data);
}

static bool check_prefixes(struct call *call, const struct tracking_options *options)
{
    const struct tracker *tracker = call->client->tracker;
    const struct subscription *first = tracker != NULL ? LIST_FIRST(&tracker->names.all) : NULL;
    size_t count = options->prefix_count + (tracker != NULL ? tracker->names.by_topic.count : 0);

    for (size_t i = 0; i < options->prefix_count && call->error == NULL; i++) {
        Bytes prefix = options->prefixes[i];

        if (count > TRACKING_PREFIXES_MAX || prefix.len > TRACKING_PREFIX_MAX_BYTES) {
            return call_fail(call, "ERR a client may track %d prefixes, of up to %d bytes each",
                             TRACKING_PREFIXES_MAX, TRACKING_PREFIX_MAX_BYTES);
        }
        for (const struct subscription *each = first;
             each != NULL && check_apart(call, prefix, each->topic->name, "an existing");) {
            each = LIST_NEXT(each, in_owner);
        }
        for (size_t j = i + 1; j < options->prefix_count && call->error == NULL; j++) {
            check_apart(call, prefix, options->prefixes[j], "another provided");
        }
    }
    return call->error == NULL;
}

static void start_tracking(struct call *call, struct tracking_options *options)
{
    struct tracking *tracking = &call->client->shared->pubsub->tracking;
    struct tracker *tracker = tracking_start(tracking, call->client);

    tracker->flags = options->flags;
    tracker->redirect = options->redirect;
    if ((options->flags & TRACKING_BCAST) && options->prefix_count == 0) {
        ARENA_APPEND(call->arena, options->prefixes, options->prefix_count, bytes_of_text(""));
    }
    for (size_t i = 0; i < options->prefix_count; i++) {
        if (!tracking_add_prefix(tracking, tracker, options->prefixes[i])) {
            tracking_stop(tracking, call->client);
            call_fail(call, "OOM tracking is off: the prefixes on this node are past the limit of "
                            "16 MiB");
            return;
        }
    }
}

static void prepare_tracking(struct call *call, struct pubsub_request *request)
{
    if (arg_is(call->args.at[2], "on")) {
        request->need = PUBSUB_NEEDS_KEYS;
    }
}

static void run_tracking(struct call *call, struct reply *reply)
{
    struct tracking_options options = {0};

    if (!read_options(call, &options)) {
        return;
    }
    if (arg_is(call->args.at[2], "off")) {
        tracking_stop(&call->client->shared->pubsub->tracking, call->client);
    } else if (!arg_is(call->args.at[2], "on")) {
        call_fail(call, ERROR_SYNTAX);
    } else if (check_modes(call, &options) && check_prefixes(call, &options)) {
        start_tracking(call, &options);
    }
    reply_ok(reply);
}

static void run_caching(struct call *call, struct reply *reply)
{
    struct tracker *tracker = call->client->tracker;
    bool is_yes = arg_is(call->args.at[2], "yes");

    if (tracker == NULL) {
        call_fail(call, "ERR CLIENT CACHING can be called only when the client is in tracking mode "
                        "with OPTIN or OPTOUT mode enabled");
    } else if (!is_yes && !arg_is(call->args.at[2], "no")) {
        call_fail(call, ERROR_SYNTAX);
    } else if (!(tracker->flags & (is_yes ? TRACKING_OPTIN : TRACKING_OPTOUT))) {
        call_fail(call, "ERR CLIENT CACHING %s is only valid when tracking is enabled in %s mode.",
                  is_yes ? "YES" : "NO", is_yes ? "OPTIN" : "OPTOUT");
    } else {
        tracker->flags |= TRACKING_CACHING;
        reply_ok(reply);
    }
}

static void run_getredir(struct call *call, struct reply *reply)
{
    const struct tracker *tracker = call->client->tracker;

    reply_integer(reply, tracker != NULL ? (int64_t)peer_number(tracker->redirect) : -1);
}

static void reply_flags(struct reply *reply, const struct tracker *tracker)
{
    unsigned flags = tracker != NULL ? tracker->flags : 0;
    size_t place = reply_open(reply, REPLY_SET);
    size_t count = 1;

    reply_text(reply, tracker != NULL ? "on" : "off");
    for (size_t i = 0; i < COUNT_OF(flag_words); i++) {
        unsigned flag = flags & flag_words[i].flag;

        if (flag != 0) {
            reply_text(reply, flag_words[i].word);
            count++;
        }
        if ((flag & CHOICES) && (flags & TRACKING_CACHING)) {
            reply_text(reply, flag == TRACKING_OPTIN ? "caching-yes" : "caching-no");
            count++;
        }
    }
    if (flags & TRACKING_BROKEN_REDIRECT) {
        reply_text(reply, "broken_redirect");
        count++;
    }
    reply_set_count(reply, place, count);
}

static void run_trackinginfo(struct call *call, struct reply *reply)
{
    const struct tracker *tracker = call->client->tracker;
    bool has_prefixes = tracker != NULL && (tracker->flags & TRACKING_BCAST);

    reply_map(reply, INFO_FIELD_COUNT);
    reply_text(reply, "flags");
    reply_flags(reply, tracker);
    reply_text(reply, "redirect");
    run_getredir(call, reply);

    reply_text(reply, "prefixes");
    reply_array(reply, has_prefixes ? tracker->names.by_topic.count : 0);
    for (const struct subscription *each = has_prefixes ? LIST_FIRST(&tracker->names.all) : NULL;
         each != NULL; each = LIST_NEXT(each, in_owner)) {
        reply_bulk(reply, each->topic->name);
    }
}

/* clang-format off */
const struct command caching_commands[] = {
    {"client|tracking", -3, CHANGES_MODE, {0}, run_tracking, .prepare = prepare_tracking,
     .summary = "Hear when keys in this client's cache change"},
    {"client|caching", 3, COMMAND_IS_SUBCOMMAND, {0}, run_caching,
     .summary = "Say whether the next command's keys will be cached"},
    {"client|getredir", 2, COMMAND_IS_SUBCOMMAND, {0}, run_getredir,
     .summary = "The connection that gets this one's invalidations"},
    {"client|trackinginfo", 2, COMMAND_IS_SUBCOMMAND, {0}, run_trackinginfo,
     .summary = "Describe this connection's tracking"},
    {0},
};
/* clang-format on */
