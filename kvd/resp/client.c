/* A connection's state, and its output. */
#include "kvd/resp/client.h"

#include <stdlib.h>

#include "kvd/pubsub/pubsub.h"
#include "kvd/resp/output.h"

#define OUTPUT_KEPT_BYTES (256 * KIB)

void client_init(struct resp_client *self, struct resp_shared *shared, peer_id peer)
{
    struct host *host = shared->host;

    self->shared = shared;
    self->peer = peer;
    self->caller = caller_create(shared->authenticator, peer);
    self->connected_us = host->now_us(host);
    self->active_us = self->connected_us;
    if (host->client_socket != NULL) {
        host->client_socket(host, peer, &self->socket);
    }
}

void client_send_output(struct resp_client *self)
{
    struct host *host = self->shared->host;
    struct buffer *buffer = &self->shared->output;

    if (buffer->size > 0 && !self->closed) {
        self->shared->output_bytes += buffer->size;
        host->write(host, self->peer, buffer_bytes(buffer));
    }

    buffer->size = 0;
    if (buffer->capacity > OUTPUT_KEPT_BYTES) {
        buffer_release(buffer);
    }
}

void client_finish_with_error(struct resp_client *self, const char *text)
{
    output_error(&self->shared->output, text);
    client_send_output(self);
    self->finished = true;
}

void client_reset(struct resp_client *self)
{
    transaction_release(&self->transaction);
    pubsub_forget_client(self->shared->pubsub, self);
    free(self->name);
    self->name = NULL;
    self->database = 0;
    self->resp3 = false;
    self->stale_reads = false;
    self->no_evict = false;
    self->replies = REPLIES_ON;
}

void client_release(struct resp_client *self)
{
    client_reset(self);
    caller_destroy(self->caller);
    free(self->library_name);
    free(self->library_version);
}
