/* PUBLISH and SPUBLISH. */
#include "command/handlers/publish.h"

#include "command/op.h"
#include "command/table.h"

/* Room for "__keyspace@15__:" before the longest key. */
#define NAME_MARGIN_BYTES 16

/* What a message takes besides its channel and its payload. */
#define MESSAGE_BYTES 128

/* That one failure names. Each message is compared with all that are announced. */
enum {
    UNANNOUNCED_MAX = 128
};

bool publish_check_name(struct call *call, Bytes name)
{
    return name.len <= KEY_MAX_BYTES + NAME_MARGIN_BYTES ||
           call_fail(call, "ERR the channel or pattern has %zu bytes, and the limit is 8 KiB",
                     name.len);
}

bool publish_check(struct call *call)
{
    return publish_check_name(call, call->args.at[1]) &&
           (call->args.at[2].len <= 16 * MIB ||
            call_fail(call, "ERR the message has %zu bytes, and the limit is 16 MiB",
                      call->args.at[2].len));
}

static const ChannelMessage *find_channel(ChannelMessage *const *all, size_t count,
                                          const ChannelMessage *wanted)
{
    for (size_t i = 0; i < count; i++) {
        if (all[i]->kind == wanted->kind && bytes_equal(all[i]->channel, wanted->channel)) {
            return all[i];
        }
    }
    return NULL;
}

static const ChannelMessage *find_announced(const Op *op, const ChannelMessage *message)
{
    return op->notes != NULL ? find_channel(op->notes->announced, op->notes->n_announced, message)
                             : NULL;
}

Failure *publish_find_unannounced(const Op *op, const Result *result, struct kv_txn *txn)
{
    Failure *failure = failure_create(FAILURE__REASON__UNANNOUNCED, txn->position, txn->arena);

    for (size_t i = 0; i < result->n_messages && failure->n_channels < UNANNOUNCED_MAX; i++) {
        const ChannelMessage *message = result->messages[i];

        if (find_announced(op, message) == NULL &&
            find_channel(failure->channels, failure->n_channels, message) == NULL) {
            ChannelMessage *channel = arena_copy(txn->arena, message, sizeof(*message));

            channel->payload = bytes_of(NULL, 0);
            ARENA_APPEND(txn->arena, failure->channels, failure->n_channels, channel);
        }
    }
    return failure->n_channels > 0 && (op->notes == NULL || !op->notes->any_channel) ? failure
                                                                                     : NULL;
}

static void publish_from_script(struct call *call, struct reply *reply)
{
    struct kv_txn *txn = call->txn;
    Bytes channel = call->args.at[1];
    Bytes payload = call->args.at[2];
    size_t compared = UNANNOUNCED_MAX + (call->op->notes ? call->op->notes->n_announced : 0);

    if (!op_writes(call->op)) {
        call_fail(call, "ERR Write commands are not allowed from read-only scripts.");
        return;
    }
    if (!publish_check(call) ||
        !kv_charge(txn, COST_RETURNED, MESSAGE_BYTES + channel.len + payload.len) ||
        !kv_charge(txn, COST_WORK, compared * (1 + channel.len / sizeof(uint64_t)))) {
        return;
    }

    ChannelMessage *message = message_create(&channel_message__descriptor, txn->arena);
    message->kind = call->command->variant;
    message->channel = arena_copy_bytes(txn->arena, channel);
    message->payload = arena_copy_bytes(txn->arena, payload);
    ARENA_APPEND(txn->arena, call->result->messages, call->result->n_messages, message);

    const ChannelMessage *announced = find_announced(call->op, message);
    reply_integer(reply, announced != NULL ? (int64_t)announced->receivers : 0);
}

static void run_publish(struct call *call, struct reply *reply)
{
    if (call->txn != NULL) {
        publish_from_script(call, reply);
    } else {
        reply_integer(reply, (int64_t)call->answers->number);
    }
}

/* clang-format off */
const struct command publish_commands[] = {
    {"publish", 3, COMMAND_PUBLISHES, {0}, run_publish,
     .summary = "Send a message to a channel's subscribers", .variant = TOPIC_KIND__CHANNEL},
    {"spublish", 3, COMMAND_PUBLISHES, {0}, run_publish,
     .summary = "Send a message to a shard channel's subscribers",
     .variant = TOPIC_KIND__SHARD_CHANNEL},
    {0},
};
/* clang-format on */
