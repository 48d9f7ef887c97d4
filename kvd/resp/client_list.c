/* A Redis client as CLIENT LIST shows it, and the filters that choose among clients. */
#include "kvd/resp/client_list.h"

#include <inttypes.h>

#include "kvd/pubsub/subscribers.h"
#include "kvd/pubsub/tracking.h"

bool client_type_parse(Bytes name, enum client_type *out)
{
    if (arg_is(name, "normal")) {
        *out = CLIENT_TYPE_NORMAL;
    } else if (arg_is(name, "pubsub")) {
        *out = CLIENT_TYPE_PUBSUB;
    } else if (arg_is(name, "master") || arg_is(name, "replica") || arg_is(name, "slave")) {
        *out = CLIENT_TYPE_REPLICATION;
    } else {
        return false;
    }
    return true;
}

static uint64_t seconds_since(const struct resp_client *self, uint64_t moment_us)
{
    struct host *host = self->shared->host;

    return (host->now_us(host) - moment_us) / SECOND_US;
}

static bool text_matches(const char *text, const Bytes *wanted)
{
    return wanted == NULL || bytes_equal(bytes_of_text(text), *wanted);
}

bool client_matches(const struct resp_client *self, const struct client_filter *filter)
{
    enum client_type type = subscriber_is_active(self) ? CLIENT_TYPE_PUBSUB : CLIENT_TYPE_NORMAL;

    return !self->closed && (filter->id == 0 || filter->id == peer_number(self->peer)) &&
           (filter->type == CLIENT_TYPE_ANY || filter->type == type) &&
           text_matches(self->socket.address, filter->address) &&
           text_matches(self->socket.local_address, filter->local_address) &&
           text_matches(caller_name(self->caller), filter->user) &&
           seconds_since(self, self->connected_us) >= filter->older_than_s;
}

struct resp_client *client_with_id(const struct resp_shared *shared, int64_t id)
{
    struct resp_client *found = table_get(&shared->clients, peer_of(PEER_CLIENT, (uint64_t)id));

    return found != NULL && peer_number(found->peer) == (uint64_t)id && !found->closed ? found
                                                                                       : NULL;
}

bool client_is_blocked(const struct resp_client *self)
{
    return self->blocked != NULL && blocked_is_waiting(self->blocked);
}

static void describe_flags(const struct resp_client *self, struct buffer *text)
{
    unsigned tracking = self->tracker != NULL ? self->tracker->flags : 0;
    const struct {
        bool is_set;
        char letter;
    } flags[] = {
        {subscriber_is_active(self), 'P'},
        {self->transaction.open, 'x'},
        {client_is_blocked(self), 'b'},
        {self->tracker != NULL, 't'},
        {(tracking & TRACKING_BROKEN_REDIRECT) != 0, 'R'},
        {(tracking & TRACKING_BCAST) != 0, 'B'},
        {self->stale_reads, 'r'},
        {self->no_evict, 'e'},
    };
    size_t start = text->size;

    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        if (flags[i].is_set) {
            buffer_print(text, "%c", flags[i].letter);
        }
    }
    if (text->size == start) {
        buffer_print(text, "N");
    }
}

/* Output has neither Redis's fixed buffer nor its list, so all of it counts in `omem`. */
static void describe_memory(const struct resp_client *self, struct buffer *text)
{
    struct host *host = self->shared->host;
    struct session_usage usage = session_usage(self);
    size_t queued_bytes = transaction_size(&self->transaction);
    size_t output_bytes = host->backlog(host, self->peer);

    buffer_print(text,
                 " qbuf=%zu qbuf-free=%zu argv-mem=%zu multi-mem=%zu obl=0 oll=0 omem=%zu"
                 " tot-mem=%zu events=%s%s",
                 usage.input_bytes, usage.input_free_bytes, usage.batch_bytes, queued_bytes,
                 output_bytes, usage.total_bytes + queued_bytes + output_bytes,
                 usage.is_read ? "r" : "", output_bytes > 0 ? "w" : "");
}

static const char *or_empty(const char *text)
{
    return text != NULL ? text : "";
}

void client_describe(const struct resp_client *self, struct buffer *text)
{
    const struct transaction *transaction = &self->transaction;

    buffer_print(text,
                 "id=%" PRIu64 " addr=%s laddr=%s fd=%d name=%s age=%" PRIu64 " idle=%" PRIu64
                 " flags=",
                 peer_number(self->peer), self->socket.address, self->socket.local_address,
                 self->socket.descriptor, or_empty(self->name),
                 seconds_since(self, self->connected_us), seconds_since(self, self->active_us));
    describe_flags(self, text);
    buffer_print(text, " db=%" PRIu32 " sub=%zu psub=%zu ssub=%zu multi=%" PRId64, self->database,
                 subscriber_count(self, TOPIC_KIND__CHANNEL),
                 subscriber_count(self, TOPIC_KIND__PATTERN),
                 subscriber_count(self, TOPIC_KIND__SHARD_CHANNEL),
                 transaction->open ? (int64_t)transaction->queue_count : -1);
    describe_memory(self, text);
    buffer_print(
        text, " cmd=%s user=%s redir=%" PRId64 " resp=%d lib-name=%s lib-ver=%s\n",
        self->last_command != NULL ? self->last_command->name : "NULL", caller_name(self->caller),
        self->tracker != NULL ? (int64_t)peer_number(self->tracker->redirect) : -1,
        self->resp3 ? 3 : 2, or_empty(self->library_name), or_empty(self->library_version));
}
