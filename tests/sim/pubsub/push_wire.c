/* RESP3 over a simulated connection. */
#include "tests/sim/pubsub/push_wire.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    COMMAND_MAX_BYTES = 256
};

struct awaited {
    resp_listener *listener;
    void *context;
    struct awaited *next;
};

/* kvd writes whole values, and none here has a line break inside. */
static struct resp_value read_value(const struct push_wire *self, char **rest)
{
    char *end = strstr(*rest, "\r\n");

    if (end == NULL) {
        timeline_fail(self->world->around.timeline, "pub/sub: connection %u got half a reply",
                      self->number);
    }

    struct resp_value value = {**rest, strtoll(*rest + 1, NULL, 10), *rest + 1, NULL};
    *end = '\0';
    *rest = end + 2;
    if (value.type == '$') {
        value.text = *rest;
        (*rest)[value.number] = '\0';
        *rest += value.number + 2;
    } else if (strchr("*>%", value.type) != NULL) {
        value.number *= value.type == '%' ? 2 : 1;
        value.items = arena_zeroed(self->arena, (size_t)value.number, sizeof(*value.items));
        for (int64_t i = 0; i < value.number; i++) {
            value.items[i] = read_value(self, rest);
        }
    }
    return value;
}

static void trace(const struct push_wire *self, const char *direction, Bytes bytes)
{
    const struct timeline *timeline = self->world->around.timeline;

    if (timeline->tracing) {
        char *line = arena_print(self->arena, "%.*s", (int)bytes.len, bytes.data);

        for (char *at = line; (at = strpbrk(at, "\r\n")) != NULL;) {
            *at = ' ';
        }
        timeline_note(timeline, "PUBSUB connection %u %s %s", self->number, direction, line);
    }
}

static void on_written(void *context, Bytes bytes)
{
    struct push_wire *self = context;
    char *rest = arena_print(self->arena, "%.*s", (int)bytes.len, bytes.data);

    trace(self, "gets", bytes);
    while (*rest != '\0' && self->is_open) {
        struct resp_value value = read_value(self, &rest);
        const struct awaited *awaited = self->first;

        if (value.type == '>' && value.items != NULL &&
            strstr(value.items[0].text, "subscribe") == NULL) {
            self->on_push(self, self->context, &value);
            continue;
        }
        if (awaited == NULL) {
            timeline_fail(self->world->around.timeline,
                          "pub/sub: connection %u got a reply to no command", self->number);
        }

        self->first = awaited->next;
        self->end = self->first != NULL ? self->end : &self->first;
        self->awaited_count--;
        if (awaited->listener != NULL) {
            awaited->listener(self, awaited->context, &value);
        }
    }
}

static void receive(void *context, struct packet *packet)
{
    struct push_wire *self = context;

    if (packet->kind == PACKET_LINK_DOWN) {
        self->is_open = false;
        trace(self, "ends", bytes_of_text(""));
    }
    free(packet);
}

struct push_wire *push_wire_dial(const struct world *world, unsigned node, struct arena *arena,
                                 resp_listener *on_push, void *context)
{
    struct push_wire *self = arena_allocate(arena, sizeof(*self));

    *self = (struct push_wire){.is_open = true,
                               .world = world,
                               .arena = arena,
                               .on_push = on_push,
                               .context = context,
                               .end = &self->first};
    self->stream = streams_dial(world->around.streams, node, receive, self);
    self->number = (unsigned)peer_number(self->stream);
    streams_tap(world->around.streams, self->stream, on_written, self);
    trace(self, "dials", bytes_of_text(shape_node_name(node)));
    push_wire_add(self, NULL, NULL, "HELLO 3");
    return self;
}

void push_wire_close(struct push_wire *self)
{
    self->is_open = false;
    streams_send_to_kvd(self->world->around.streams, self->stream,
                        packet_of_link(PEER_NONE, false));
}

void push_wire_add(struct push_wire *self, resp_listener *listener, void *context,
                   const char *format, ...)
{
    struct awaited *awaited = arena_allocate(self->arena, sizeof(*awaited));
    char line[COMMAND_MAX_BYTES];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(line, sizeof(line), format, arguments);
    va_end(arguments);
    buffer_print(&self->unsent, "%s\r\n", line);

    *awaited = (struct awaited){listener, context, NULL};
    *self->end = awaited;
    self->end = &awaited->next;
    self->awaited_count++;
}

void push_wire_flush(struct push_wire *self)
{
    if (self->unsent.size > 0) {
        trace(self, "sends", buffer_bytes(&self->unsent));
        streams_send_to_kvd(self->world->around.streams, self->stream,
                            packet_of_bytes(buffer_bytes(&self->unsent)));
    }
    buffer_release(&self->unsent);
}
