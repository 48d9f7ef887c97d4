/* A Redis connection that has one command under way at a time. */
#include "tests/sim/jobs/job_connection.h"

#include <stdlib.h>

/* The other clients of a run never look there. */
#define SELECT "SELECT 5\r\n"

struct job_connection {
    const struct surroundings *around;
    struct arena *arena;
    reply_listener *listener;
    void *context;

    peer_id stream;
    bool is_open;
    bool has_selected;
    Bytes unread;
};

static void trace(const struct job_connection *self, const struct model_reply *reply)
{
    if (self->around->timeline->tracing) {
        struct buffer line = {0};

        model_reply_describe(reply, &line);
        timeline_note(self->around->timeline, "JOBS client %ju gets %s",
                      (uintmax_t)peer_number(self->stream), line.data);
        buffer_release(&line);
    }
}

static void on_written(void *context, Bytes bytes)
{
    struct job_connection *self = context;
    uint8_t *joined = arena_allocate(self->arena, self->unread.len + bytes.len);
    struct model_reply reply;

    bytes_write(bytes_write(joined, self->unread), bytes);
    self->unread = bytes_of(joined, self->unread.len + bytes.len);
    while (model_reply_read(&self->unread, &reply, self->arena) == MODEL_READ) {
        if (self->has_selected) {
            trace(self, &reply);
            self->listener(self->context, arena_copy(self->arena, &reply, sizeof(reply)));
        }
        self->has_selected = true;
    }
}

static void receive(void *context, struct packet *packet)
{
    struct job_connection *self = context;
    bool has_ended = packet->kind == PACKET_LINK_DOWN;

    free(packet);
    if (has_ended) {
        self->is_open = false;
        self->listener(self->context, NULL);
    }
}

static void send_text(struct job_connection *self, const char *text)
{
    streams_send_to_kvd(self->around->streams, self->stream, packet_of_bytes(bytes_of_text(text)));
}

struct job_connection *job_connection_dial(const struct world *world, unsigned node,
                                           struct arena *arena, reply_listener *listener,
                                           void *context)
{
    struct job_connection *self = arena_allocate(arena, sizeof(*self));

    *self = (struct job_connection){&world->around, arena, listener, context, .is_open = true};
    self->stream = streams_dial(world->around.streams, node, receive, self);
    streams_tap(world->around.streams, self->stream, on_written, self);
    timeline_note(world->around.timeline, "JOBS client %ju dials %s",
                  (uintmax_t)peer_number(self->stream), shape_node_name(node));
    send_text(self, SELECT);
    return self;
}

void job_connection_send(struct job_connection *self, const char *text)
{
    timeline_note(self->around->timeline, "JOBS client %ju sends %s",
                  (uintmax_t)peer_number(self->stream), text);
    send_text(self, arena_print(self->arena, "%s\r\n", text));
}

bool job_connection_is_open(const struct job_connection *self)
{
    return self->is_open;
}

void job_connection_hang_up(struct job_connection *self)
{
    if (self->is_open) {
        timeline_note(self->around->timeline, "JOBS client %ju hangs up",
                      (uintmax_t)peer_number(self->stream));
        self->is_open = false;
        streams_send_to_kvd(self->around->streams, self->stream, packet_of_link(PEER_NONE, false));
    }
}
