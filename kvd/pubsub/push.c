/* What a Redis client is sent unasked. */
#include "kvd/pubsub/push.h"

#include <inttypes.h>

#include "base/log.h"
#include "kvd/resp/output.h"

/* Redis's hard limit for subscribers. */
#define BACKLOG_MAX_BYTES (32 * MIB)

struct buffer *push_begin(struct resp_client *client, size_t count, const char *kind)
{
    struct buffer *out = &client->shared->output;

    output_push(out, count, client->resp3);
    output_bulk(out, bytes_of_text(kind));
    return out;
}

void push_send(struct resp_client *client)
{
    struct host *host = client->shared->host;

    if (!client->closed && host->backlog(host, client->peer) > BACKLOG_MAX_BYTES) {
        log_warning("closing Redis client %" PRIu64 ": it has left over %" PRIu64
                    " MiB of messages unread",
                    peer_number(client->peer), BACKLOG_MAX_BYTES / MIB);
        push_disconnect(client, COUNTER_SUBSCRIBERS_TOO_SLOW);
    }
    client_send_output(client);
}

void push_disconnect(struct resp_client *client, enum counter reason)
{
    client->finished = true;
    client->shared->host->counters[reason] += !client->closed;
    session_close(client);
}
