/* CLIENT TRACKING. */
#include "kvd/pubsub/tracking.h"

#include "base/checksum.h"
#include "base/memory.h"
#include "kvd/pubsub/channels.h"
#include "kvd/pubsub/push.h"
#include "kvd/pubsub/subscribers.h"
#include "kvd/resp/output.h"

/* Past the first, the keys that have been tracked longest are invalidated. */
#define KEYS_MAX_BYTES (64 * MIB)
#define PREFIXES_MAX_BYTES (16 * MIB)

/* FLUSHDB comes from each shard. A client that has read nothing since is told only this often. */
#define FLUSH_REPEAT_US SECOND_US

enum {
    RECENT_SLOTS = 16384
};

/* The last change of the keys whose hashes share a slot, and the last of any other key there. */
struct recent_key {
    uint64_t hash;
    uint64_t sequence;
    uint64_t other_sequence;
};

void tracking_init(struct tracking *self, uint64_t seed)
{
    *self = (struct tracking){0};
    topics_init(&self->keys, false, seed);
    topics_init(&self->prefixes, false, seed);
}

struct tracker *tracking_start(struct tracking *self, struct resp_client *client)
{
    struct host *host = client->shared->host;

    if (client->tracker != NULL) {
        return client->tracker;
    }
    if (self->count++ == 0) {
        self->recent = memory_zeroed(RECENT_SLOTS, sizeof(*self->recent));
        self->flush_sequence = ++self->sequence;
    }

    client->tracker = memory_allocate(sizeof(*client->tracker));
    *client->tracker = (struct tracker){.client = client, .writer = host->random(host) | 1};
    LIST_INSERT_HEAD(&self->trackers, client->tracker, link);
    return client->tracker;
}

void tracking_stop(struct tracking *self, struct resp_client *client)
{
    struct tracker *tracker = client->tracker;

    if (tracker == NULL) {
        return;
    }

    bool has_prefixes = tracker->flags & TRACKING_BCAST;
    for (const struct subscription *each = LIST_FIRST(&tracker->names.all);
         has_prefixes && each != NULL; each = LIST_NEXT(each, in_owner)) {
        self->prefixes_of_length[each->topic->name.len]--;
    }
    topics_remove_all(has_prefixes ? &self->prefixes : &self->keys, &tracker->names);
    LIST_REMOVE(tracker, link);
    buffer_release(&tracker->due);
    free(tracker);
    client->tracker = NULL;

    if (--self->count == 0) {
        free(self->recent);
        self->recent = NULL;
    }
}

bool tracking_add_prefix(struct tracking *self, struct tracker *tracker, Bytes prefix)
{
    if (self->prefixes.size_bytes > PREFIXES_MAX_BYTES) {
        return false;
    }
    if (topics_find_subscription(&self->prefixes, &tracker->names, prefix) == NULL) {
        topics_set(&self->prefixes, &tracker->names, tracker, prefix, 1);
        self->prefixes_of_length[prefix.len]++;
    }
    return true;
}

/* NULL if there is nobody to tell. RESP2 can take invalidations only as messages of a channel. */
static struct resp_client *receiver_of(struct tracker *tracker)
{
    struct resp_client *client = tracker->client;

    if (tracker->redirect == PEER_NONE) {
        return client->resp3 ? client : NULL;
    }

    struct resp_client *other = table_get(&client->shared->clients, tracker->redirect);
    if (other != NULL && !other->closed) {
        return other->resp3 || subscriber_is_active(other) ? other : NULL;
    }

    tracker->flags |= TRACKING_BROKEN_REDIRECT;
    if (client->resp3) {
        output_integer(push_begin(client, 2, "tracking-redir-broken"),
                       (int64_t)peer_number(tracker->redirect));
        push_send(client);
    }
    return NULL;
}

/* With no keys due, it invalidates all. */
static void send_due(struct tracker *tracker)
{
    struct resp_client *receiver = receiver_of(tracker);

    if (receiver != NULL) {
        struct buffer *out = receiver->resp3 ? push_begin(receiver, 2, "invalidate")
                                             : push_begin(receiver, 3, "message");
        if (!receiver->resp3) {
            output_bulk(out, bytes_of_text(INVALIDATION_CHANNEL));
        }
        if (tracker->due_count > 0) {
            output_array(out, tracker->due_count);
            buffer_append(out, buffer_bytes(&tracker->due));
        } else {
            output_null(out, receiver->resp3);
        }
        receiver->shared->host->counters[tracker->due_count > 0 ? COUNTER_INVALIDATIONS_OF_KEYS
                                                                : COUNTER_INVALIDATIONS_OF_ALL]++;
        push_send(receiver);
    }
    buffer_release(&tracker->due);
    tracker->due_count = 0;
}

static void make_due(struct tracker *tracker, Bytes key)
{
    output_bulk(&tracker->due, key);
    tracker->due_count++;
}

static bool is_own_write(const struct tracker *tracker, uint64_t writer)
{
    return (tracker->flags & TRACKING_NOLOOP) && tracker->writer == writer;
}

/* The topic is gone afterwards, unless the writer tracks it with NOLOOP. */
static void invalidate_topic(struct tracking *self, struct topic *topic, uint64_t writer)
{
    for (struct subscription *each = LIST_FIRST(&topic->subscriptions), *next; each; each = next) {
        struct tracker *tracker = each->owner;

        next = LIST_NEXT(each, in_topic);
        if (!is_own_write(tracker, writer)) {
            make_due(tracker, each->topic->name);
            send_due(tracker);
            topics_remove(&self->keys, &tracker->names, each);
        }
    }
}

SLIST_HEAD(due_trackers, tracker);

static void match_prefixes(struct tracking *self, Bytes key, uint64_t writer,
                           struct due_trackers *due)
{
    for (size_t length = 0; length <= min_u64(key.len, TRACKING_PREFIX_MAX_BYTES); length++) {
        const struct topic *topic = self->prefixes_of_length[length] > 0
                                        ? topics_find(&self->prefixes, bytes_of(key.data, length))
                                        : NULL;

        for (const struct subscription *each = topic ? LIST_FIRST(&topic->subscriptions) : NULL;
             each != NULL; each = LIST_NEXT(each, in_topic)) {
            struct tracker *tracker = each->owner;
            const User *user = caller_user(tracker->client->caller);

            if (is_own_write(tracker, writer) || user == NULL || !user_reaches_key(user, key)) {
                continue;
            }
            if (tracker->due_count == 0) {
                SLIST_INSERT_HEAD(due, tracker, due_link);
            }
            make_due(tracker, key);
            if (tracker->due.size > HOST_BACKLOG_BYTES) {
                send_due(tracker);
                SLIST_REMOVE(due, tracker, tracker, due_link);
            }
        }
    }
}

static void note_changed(struct tracking *self, Bytes key)
{
    uint64_t hash = hash_bytes(key, self->keys.seed);
    struct recent_key *slot = &self->recent[hash % RECENT_SLOTS];

    *slot = (struct recent_key){hash, ++self->sequence,
                                slot->hash == hash ? slot->other_sequence : slot->sequence};
}

static bool may_have_changed(const struct tracking *self, Bytes key, uint64_t since)
{
    uint64_t hash = hash_bytes(key, self->keys.seed);
    const struct recent_key *slot = &self->recent[hash % RECENT_SLOTS];

    return !self->hears_all || self->flush_sequence > since ||
           (slot->hash == hash ? slot->sequence : slot->other_sequence) > since;
}

void tracking_invalidate(struct tracking *self, const FeedItem *item)
{
    struct due_trackers due = SLIST_HEAD_INITIALIZER(due);

    for (size_t i = 0; self->count > 0 && i < item->n_names; i++) {
        struct topic *topic = topics_find(&self->keys, item->names[i]);

        note_changed(self, item->names[i]);
        if (topic != NULL) {
            invalidate_topic(self, topic, item->number);
        }
        if (self->prefixes.count > 0) {
            match_prefixes(self, item->names[i], item->number, &due);
        }
    }
    for (struct tracker *each = SLIST_FIRST(&due); each; each = SLIST_NEXT(each, due_link)) {
        send_due(each);
    }
}

void tracking_flush(struct tracking *self)
{
    self->flush_sequence = ++self->sequence;
    self->flush_is_due = false;

    for (struct tracker *each = LIST_FIRST(&self->trackers); each; each = LIST_NEXT(each, link)) {
        struct host *host = each->client->shared->host;
        uint64_t now_us = host->now_us(host);

        if (!LIST_EMPTY(&each->names.all) || each->flushed_at_us == 0 ||
            now_us >= each->flushed_at_us + FLUSH_REPEAT_US) {
            each->flushed_at_us = now_us;
            send_due(each);
        }
        if (!(each->flags & TRACKING_BCAST)) {
            topics_remove_all(&self->keys, &each->names);
        }
    }
}

void tracking_begin_piece(struct tracking *self, struct tracker *tracker, Op *const *ops,
                          size_t op_count, struct arena *arena)
{
    OpNotes *plain = NULL;

    tracker->piece_began = self->sequence;
    for (size_t i = 0; (tracker->flags & TRACKING_NOLOOP) && i < op_count; i++) {
        if (ops[i]->notes == NULL) {
            plain = plain != NULL ? plain : message_create(&op_notes__descriptor, arena);
            ops[i]->notes = plain;
        }
        ops[i]->notes->writer = tracker->writer;
    }
}

static bool tracks_reads(unsigned flags)
{
    bool is_exception = flags & TRACKING_CACHING;

    return flags & TRACKING_OPTIN ? is_exception : !is_exception;
}

/* The reply to a transaction across shards can come before its changes. A client must not read its
 * own write's old value from its cache meanwhile. */
static void note_key(struct tracking *self, struct tracker *tracker, Bytes key, bool writes)
{
    struct subscription *tracked = topics_find_subscription(&self->keys, &tracker->names, key);

    if (writes ? tracked != NULL && !(tracker->flags & TRACKING_NOLOOP)
               : may_have_changed(self, key, tracker->piece_began)) {
        make_due(tracker, key);
        if (tracked != NULL) {
            topics_remove(&self->keys, &tracker->names, tracked);
        }
    } else if (!writes) {
        topics_set(&self->keys, &tracker->names, tracker, key, 1);
    }
}

static void note_keys(struct tracking *self, struct tracker *tracker, const struct call *call,
                      bool writes)
{
    struct call_keys keys = call_keys(call);

    for (size_t i = 0; i < keys.count; i++) {
        Bytes key = call->args.at[call_keys_position(&keys, i)];

        if (!(tracker->flags & TRACKING_BCAST)) {
            note_key(self, tracker, key, writes);
        } else if (!writes && may_have_changed(self, key, tracker->piece_began)) {
            make_due(tracker, key);
        }
    }
}

void tracking_end_command(struct tracker *tracker)
{
    tracker->flags &= ~(unsigned)TRACKING_CACHING;
}

void tracking_note_call(struct tracking *self, const struct call *call, bool has_run,
                        bool continues)
{
    struct tracker *tracker = call->client->tracker;
    unsigned flags = call->command != NULL ? call->command->flags : 0;

    /* A script may do both with the keys that it declares. */
    bool writes = flags & COMMAND_WRITES;
    bool reads = (flags & COMMAND_RUNS_SCRIPT) ||
                 (flags & (COMMAND_UPDATES | COMMAND_WATCHES)) == COMMAND_READS;
    if (has_run && writes) {
        note_keys(self, tracker, call, true);
        self->flush_is_due |= (flags & COMMAND_ALL_KEYS) != 0;
    }
    if (has_run && reads && tracks_reads(tracker->flags)) {
        note_keys(self, tracker, call, false);
    }

    bool is_client = call->command != NULL &&
                     bytes_start_with(bytes_of_text(call->command->name), bytes_of_text("client|"));
    if (!is_client && !continues && !call->client->transaction.open) {
        tracking_end_command(tracker);
    }
}

void tracking_end_piece(struct tracking *self, struct tracker *tracker)
{
    if (tracker->due_count > 0) {
        send_due(tracker);
    }
    if (self->flush_is_due) {
        tracking_flush(self);
    }
    while (self->keys.size_bytes > KEYS_MAX_BYTES) {
        invalidate_topic(self, TAILQ_FIRST(&self->keys.all), 0);
    }
}
