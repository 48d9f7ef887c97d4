/* RESP over a simulated connection. */
#include "tests/sim/redis/redis_wire.h"

#include <stdlib.h>

#include "tests/sim/redis/redis_counts.h"

struct redis_wire {
    struct redis_wires *wires;
    struct timeline *timeline;
    peer_id stream;
    redis_wire_listener *listener;
    void *context;

    struct transcript_connection record;
    size_t number;
    bool has_ended;
    size_t sent_count;
    size_t *end_offsets; /* of each command that was sent, in the stream */
    size_t unknown_writes;
    size_t answered_count;
    Bytes unread;            /* the beginning of a reply */
    size_t travelling_bytes; /* written by kvd, and not yet here */
};

static struct transcript_moment now(const struct redis_wire *self)
{
    const struct world *world = self->wires->world;
    struct transcript_moment moment = {.position = ++self->wires->last_position,
                                       .wall_ms = clocks_true_wall_ms(self->timeline)};

    for (unsigned node = 0; node < world->node_count; node++) {
        const struct daemon *worker = world->daemons[station_of(node, PEER_WORKERD)];
        moment.elections += daemon_counters(worker)[COUNTER_ELECTIONS_WON];
    }
    return moment;
}

static void trace(const struct redis_wire *self, const struct transcript_exchange *exchange)
{
    if (self->timeline->tracing) {
        struct buffer line = {0};

        model_args_describe(exchange->args, &line);
        if (exchange->reply != NULL) {
            buffer_print(&line, " -> ");
            model_reply_describe(exchange->reply, &line);
        }
        timeline_note(self->timeline, "REDIS connection %zu: %s", self->number, line.data);
        buffer_release(&line);
    }
}

static void note_reply(struct redis_wire *self, const struct model_reply *reply)
{
    if (self->answered_count == self->sent_count) {
        timeline_fail(self->timeline, "Redis: connection %zu got a reply to no command",
                      self->number);
    }

    struct transcript_exchange *exchange = self->record.exchanges[self->answered_count++];
    exchange->reply = arena_copy(self->wires->arena, reply, sizeof(*reply));
    exchange->answered = now(self);
    self->unknown_writes +=
        redis_may_write(exchange->args) &&
        transcript_outcome_of(&self->wires->transcript, reply) == TRANSCRIPT_UNKNOWN;
    trace(self, exchange);
}

static void on_written(void *context, Bytes bytes)
{
    struct redis_wire *self = context;
    struct arena *arena = self->wires->arena;
    uint8_t *joined = arena_allocate(arena, self->unread.len + bytes.len);
    struct model_reply reply;
    enum model_reading reading = MODEL_READ;

    bytes_write(bytes_write(joined, self->unread), bytes);
    self->unread = bytes_of(joined, self->unread.len + bytes.len);
    self->travelling_bytes += bytes.len;

    while ((reading = model_reply_read(&self->unread, &reply, arena)) == MODEL_READ) {
        note_reply(self, &reply);
    }
    if (reading == MODEL_NOT_RESP) {
        timeline_fail(self->timeline, "Redis: connection %zu got what is not RESP", self->number);
    }
}

static void receive(void *context, struct packet *packet)
{
    struct redis_wire *self = context;
    enum packet_kind kind = packet->kind;

    self->travelling_bytes -= kind == PACKET_BYTES ? packet->size : 0;
    self->has_ended |= kind == PACKET_LINK_DOWN;
    free(packet);
    if (kind != PACKET_BYTES ||
        (self->travelling_bytes == 0 && self->answered_count == self->sent_count)) {
        self->listener(self->context, kind != PACKET_LINK_DOWN);
    }
}

struct redis_wire *redis_wire_dial(struct redis_wires *wires, unsigned node,
                                   redis_wire_listener *listener, void *context)
{
    const struct surroundings *around = &wires->world->around;
    struct transcript *transcript = &wires->transcript;
    struct redis_wire *self = arena_allocate(wires->arena, sizeof(*self));

    ARENA_APPEND(wires->arena, transcript->connections, transcript->connection_count,
                 &self->record);
    *self = (struct redis_wire){.wires = wires,
                                .timeline = around->timeline,
                                .listener = listener,
                                .context = context,
                                .number = transcript->connection_count};
    ARENA_APPEND(wires->arena, wires->all, wires->count, self);
    self->stream = streams_dial(around->streams, node, receive, self);
    streams_tap(around->streams, self->stream, on_written, self);
    timeline_note(self->timeline, "REDIS connection %zu dials %s, as client %ju", self->number,
                  shape_node_name(node), (uintmax_t)peer_number(self->stream));
    return self;
}

static void send_packet(const struct redis_wire *self, struct packet *packet)
{
    streams_send_to_kvd(self->wires->world->around.streams, self->stream, packet);
}

void redis_wire_close(struct redis_wire *self)
{
    self->has_ended = true;
    send_packet(self, packet_of_link(PEER_NONE, false));
}

struct transcript_exchange *redis_wire_add(struct redis_wire *self, struct model_args args)
{
    struct arena *arena = self->wires->arena;
    struct transcript_exchange *exchange = arena_allocate(arena, sizeof(*exchange));

    *exchange = (struct transcript_exchange){.args = args, .sent = now(self)};
    ARENA_APPEND(arena, self->record.exchanges, self->record.count, exchange);
    trace(self, exchange);
    return exchange;
}

static void encode(struct model_args args, struct buffer *text)
{
    buffer_print(text, "*%zu\r\n", args.count);
    for (size_t i = 0; i < args.count; i++) {
        buffer_print(text, "$%zu\r\n", args.at[i].len);
        buffer_append(text, args.at[i]);
        buffer_append(text, bytes_of_text("\r\n"));
    }
}

void redis_wire_flush(struct redis_wire *self)
{
    size_t offset = self->sent_count > 0 ? self->end_offsets[self->sent_count - 1] : 0;
    struct buffer text = {0};

    while (self->sent_count < self->record.count) {
        encode(self->record.exchanges[self->sent_count]->args, &text);
        ARENA_APPEND(self->wires->arena, self->end_offsets, self->sent_count, offset + text.size);
    }
    for (size_t done = 0; done < text.size;) {
        size_t size = text.size - done;

        if (timeline_one_in(self->timeline, 4)) {
            size = timeline_between(self->timeline, 1, size);
        }
        send_packet(self, packet_of_bytes(bytes_of(text.data + done, size)));
        done += size;
    }
    buffer_release(&text);
}

static size_t count_delivered(const struct redis_wire *self)
{
    size_t bytes = streams_bytes_delivered(self->wires->world->around.streams, self->stream);
    size_t count = self->answered_count;

    while (count < self->sent_count && self->end_offsets[count] <= bytes) {
        count++;
    }
    return count;
}

size_t redis_wires_count_writes_in_doubt(const struct redis_wires *wires)
{
    size_t count = 0;

    for (size_t i = 0; i < wires->count; i++) {
        const struct redis_wire *wire = wires->all[i];
        size_t end = wire->has_ended ? count_delivered(wire) : 0;

        count += wire->unknown_writes;
        for (size_t j = wire->answered_count; j < end; j++) {
            count += redis_may_write(wire->record.exchanges[j]->args);
        }
    }
    return count;
}

void redis_wires_drop_lost_commands(struct redis_wires *wires)
{
    for (size_t i = 0; i < wires->count; i++) {
        wires->all[i]->record.count = count_delivered(wires->all[i]);
    }
}
