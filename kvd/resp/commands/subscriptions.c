/* SUBSCRIBE and its kin, and PUBSUB. Each tells the broker in its `prepare`, and runs once that has
 * answered: see kvd/resp/pubsub_piece.h. */
#include "command/handlers/publish.h"
#include "kvd/pubsub/channels.h"
#include "kvd/pubsub/pubsub.h"
#include "kvd/pubsub/push.h"
#include "kvd/resp/commands.h"
#include "kvd/resp/output.h"

enum {
    SUBSCRIBES = COMMAND_ALONE | COMMAND_NO_MULTI,
    ASKS = COMMAND_ALONE | COMMAND_IS_SUBCOMMAND,
};

static struct subscribers *subscribers_of(const struct call *call)
{
    return &call->client->shared->pubsub->subscribers;
}

static TopicKind kind_of(const struct call *call)
{
    return (TopicKind)call->command->variant;
}

static struct subscription *find(const struct call *call, Bytes name)
{
    return subscribers_find(subscribers_of(call), call->client, kind_of(call), name);
}

static bool check_names(struct call *call, size_t first, const struct pubsub_request *request)
{
    for (size_t i = first; i < call->args.count; i++) {
        if (!publish_check_name(call, call->args.at[i])) {
            return false;
        }
    }
    return request->call.item_count + call->args.count - first <= TRANSACTION_MAX_OPS ||
           call_fail(call, "ERR the command is past the limit of %d channels", TRANSACTION_MAX_OPS);
}

static void add_item(const struct call *call, struct pubsub_request *request, FeedItem__Kind kind,
                     Bytes name)
{
    broker_call_add(&request->call, kind, kind_of(call), name);
}

static void sync_if_changed(const struct call *call, struct pubsub_request *request)
{
    if (request->call.item_count > 0) {
        add_item(call, request, FEED_ITEM__KIND__SYNC, bytes_of(NULL, 0));
    }
}

static void prepare_subscribe(struct call *call, struct pubsub_request *request)
{
    if (!check_names(call, 1, request)) {
        return;
    }

    for (size_t i = 1; i < call->args.count; i++) {
        Bytes name = call->args.at[i];
        if (find(call, name) != NULL) {
            continue;
        }

        if (!subscribers_add(subscribers_of(call), call->client, kind_of(call), name)) {
            call_fail(call, "OOM the subscriptions on this node are past the limit of 64 MiB");
            subscribers_remove_inactive(subscribers_of(call), call->client);
            request->need = PUBSUB_NEEDS_NOTHING;
            return;
        }
        add_item(call, request, FEED_ITEM__KIND__SUBSCRIBERS, name);
        if (topic_may_carry_events(kind_of(call), name)) {
            request->need = PUBSUB_NEEDS_EVENTS;
        }
    }
    sync_if_changed(call, request);
}

/* Each name gets a push of its own, in place of a reply. `leaving` is taken off the count. */
static void confirm(const struct call *call, const Bytes *name, size_t leaving)
{
    const struct resp_client *client = call->client;
    struct buffer *out = push_begin(call->client, 3, call->command->name);
    size_t count = kind_of(call) == TOPIC_KIND__SHARD_CHANNEL
                       ? subscriber_count(client, TOPIC_KIND__SHARD_CHANNEL)
                       : subscriber_count(client, TOPIC_KIND__CHANNEL) +
                             subscriber_count(client, TOPIC_KIND__PATTERN);

    if (name != NULL) {
        output_bulk(out, *name);
    } else {
        output_null(out, client->resp3);
    }
    output_integer(out, (int64_t)(count - leaving));
}

/* The subscriptions are gone if the client has been disconnected meanwhile. */
static void run_subscribe(struct call *call, struct reply *reply)
{
    (void)reply;
    for (size_t i = 1; i < call->args.count; i++) {
        struct subscription *subscription = find(call, call->args.at[i]);

        if (subscription != NULL) {
            subscribers_activate(subscribers_of(call), kind_of(call), subscription);
            confirm(call, &call->args.at[i], 0);
        }
    }
}

static struct subscription *first_subscription(const struct call *call)
{
    const struct subscriber *subscriber = call->client->subscriber;

    return subscriber != NULL ? LIST_FIRST(&subscriber->of_kind[kind_of(call)].all) : NULL;
}

/* It stays active until the broker has answered, for the messages that were counted for it. */
static void leave(const struct call *call, struct subscription *subscription,
                  struct pubsub_request *request)
{
    if (subscription != NULL && subscription->weight > 0) {
        topics_set_weight(subscription, 0);
        add_item(call, request, FEED_ITEM__KIND__SUBSCRIBERS,
                 arena_copy_bytes(request->call.arena, subscription->topic->name));
    }
}

static void prepare_unsubscribe(struct call *call, struct pubsub_request *request)
{
    request->is_dispensable = true;
    for (size_t i = 1; i < call->args.count; i++) {
        leave(call, find(call, call->args.at[i]), request);
    }
    for (struct subscription *each = first_subscription(call);
         each != NULL && call->args.count == 1; each = LIST_NEXT(each, in_owner)) {
        leave(call, each, request);
    }
    sync_if_changed(call, request);
}

static void end_subscription(const struct call *call, const Bytes *name,
                             struct subscription *subscription)
{
    confirm(call, name, subscription != NULL);
    if (subscription != NULL) {
        subscribers_remove(subscribers_of(call), kind_of(call), subscription);
    }
}

static void run_unsubscribe(struct call *call, struct reply *reply)
{
    (void)reply;
    for (size_t i = 1; i < call->args.count; i++) {
        end_subscription(call, &call->args.at[i], find(call, call->args.at[i]));
    }
    if (call->args.count == 1 && first_subscription(call) == NULL) {
        end_subscription(call, NULL, NULL);
    }
    for (struct subscription *each; call->args.count == 1 && (each = first_subscription(call));) {
        end_subscription(call, &each->topic->name, each);
    }
}

static void prepare_channels(struct call *call, struct pubsub_request *request)
{
    Bytes word = call->args.at[1];

    if (call->args.count > 3) {
        call_fail(
            call,
            "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try PUBSUB HELP.",
            (int)word.len, word.data);
    } else if (check_names(call, 2, request)) {
        add_item(call, request, FEED_ITEM__KIND__LIST_TOPICS,
                 call->args.count == 3 ? call->args.at[2] : bytes_of_text("*"));
    }
}

static void run_channels(struct call *call, struct reply *reply)
{
    const User *user = caller_user(call->client->caller);
    const FeedItem *answer = call->answers;
    size_t place = reply_open(reply, REPLY_ARRAY);
    size_t count = 0;

    for (size_t i = 0; user != NULL && i < answer->n_names; i++) {
        if (user_may_subscribe(user, kind_of(call), answer->names[i])) {
            reply_bulk(reply, answer->names[i]);
            count++;
        }
    }
    reply_set_count(reply, place, count);
    if (answer->number != 0) {
        call_fail(call, "ERR there are too many channels to list: give a narrower pattern");
    }
}

static void prepare_numsub(struct call *call, struct pubsub_request *request)
{
    bool is_valid = check_names(call, 2, request);

    for (size_t i = 2; is_valid && i < call->args.count; i++) {
        add_item(call, request, FEED_ITEM__KIND__COUNT_SUBSCRIBERS, call->args.at[i]);
    }
}

static void run_numsub(struct call *call, struct reply *reply)
{
    reply_array(reply, 2 * (call->args.count - 2));
    for (size_t i = 2; i < call->args.count; i++) {
        reply_bulk(reply, call->args.at[i]);
        reply_integer(reply, (int64_t)call->answers[i - 2].number);
    }
}

static void prepare_numpat(struct call *call, struct pubsub_request *request)
{
    add_item(call, request, FEED_ITEM__KIND__COUNT_TOPICS, bytes_of(NULL, 0));
}

static void run_numpat(struct call *call, struct reply *reply)
{
    reply_integer(reply, (int64_t)call->answers->number);
}

bool check_channels(const User *user, struct call *call)
{
    const struct command *command = call->command;
    bool is_allowed = true;

    if (command->flags & COMMAND_PUBLISHES) {
        is_allowed = user_reaches_key(user, call->args.at[1]);
    } else if (command->run == run_subscribe || command->run == run_numsub) {
        for (size_t i = command->run == run_numsub ? 2 : 1; i < call->args.count; i++) {
            is_allowed &= user_may_subscribe(user, kind_of(call), call->args.at[i]);
        }
    }
    return is_allowed || call_fail(call, ERROR_NO_CHANNEL);
}

bool is_in_subscribed_mode(const struct resp_client *client)
{
    return client->subscriber != NULL && !client->resp3 && subscriber_is_active(client);
}

void check_subscribed_mode(struct call *call)
{
    const char *name = call->command->name;

    if (is_in_subscribed_mode(call->client) && call->command->run != run_subscribe &&
        call->command->run != run_unsubscribe && strcmp(name, "ping") != 0 &&
        strcmp(name, "quit") != 0 && strcmp(name, "reset") != 0) {
        call_fail(call,
                  "ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / "
                  "RESET are allowed in this context",
                  name);
    }
}

/* clang-format off */
const struct command subscription_commands[] = {
    {"subscribe", -2, SUBSCRIBES, {0}, run_subscribe, .prepare = prepare_subscribe,
     .summary = "Get the messages of some channels", .variant = TOPIC_KIND__CHANNEL},
    {"psubscribe", -2, SUBSCRIBES, {0}, run_subscribe, .prepare = prepare_subscribe,
     .summary = "Get the messages of channels that match", .variant = TOPIC_KIND__PATTERN},
    {"ssubscribe", -2, SUBSCRIBES, {0}, run_subscribe, .prepare = prepare_subscribe,
     .summary = "Get the messages of some shard channels", .variant = TOPIC_KIND__SHARD_CHANNEL},
    {"unsubscribe", -1, SUBSCRIBES, {0}, run_unsubscribe, .prepare = prepare_unsubscribe,
     .summary = "Leave some channels, or all", .variant = TOPIC_KIND__CHANNEL},
    {"punsubscribe", -1, SUBSCRIBES, {0}, run_unsubscribe, .prepare = prepare_unsubscribe,
     .summary = "Leave some patterns, or all", .variant = TOPIC_KIND__PATTERN},
    {"sunsubscribe", -1, SUBSCRIBES, {0}, run_unsubscribe, .prepare = prepare_unsubscribe,
     .summary = "Leave some shard channels, or all", .variant = TOPIC_KIND__SHARD_CHANNEL},

    {"pubsub", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on subscriptions"},
    {"pubsub|channels", -2, ASKS, {0}, run_channels, .prepare = prepare_channels,
     .summary = "The channels that have subscribers", .variant = TOPIC_KIND__CHANNEL},
    {"pubsub|shardchannels", -2, ASKS, {0}, run_channels, .prepare = prepare_channels,
     .summary = "The shard channels that have subscribers", .variant = TOPIC_KIND__SHARD_CHANNEL},
    {"pubsub|numsub", -2, ASKS, {0}, run_numsub, .prepare = prepare_numsub,
     .summary = "Count the subscribers of channels", .variant = TOPIC_KIND__CHANNEL},
    {"pubsub|shardnumsub", -2, ASKS, {0}, run_numsub, .prepare = prepare_numsub,
     .summary = "Count the subscribers of shard channels", .variant = TOPIC_KIND__SHARD_CHANNEL},
    {"pubsub|numpat", 2, ASKS, {0}, run_numpat, .prepare = prepare_numpat,
     .summary = "Count the patterns that have subscribers", .variant = TOPIC_KIND__PATTERN},
    {"pubsub|help", 2, COMMAND_IS_SUBCOMMAND, {0}, run_help, .summary = "List the subcommands"},
    {0},
};
/* clang-format on */
