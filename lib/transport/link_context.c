/* The framing that links and inbound connections share. */
#include "transport/link_context.h"

#include "net/frame.h"

#define HANDSHAKE_MAX_BYTES (4 * KIB)
#define JOINING_MAX_BYTES (4 * MIB) /* room for the largest map */

static size_t payload_limit(peer_id from)
{
    if (from == PEER_NONE) {
        return HANDSHAKE_MAX_BYTES;
    }
    switch (peer_kind(from)) {
    case PEER_CLIENT:
        return MESSAGE_CLIENT_MAX_BYTES;
    case PEER_GUEST:
    case PEER_SEED:
        return JOINING_MAX_BYTES;
    default:
        return MESSAGE_MAX_BYTES;
    }
}

static bool check_sender(peer_id from, enum message_type type, struct error *reason)
{
    const struct message_kind *kind = message_kind(type);

    if (from == PEER_NONE) {
        return type == MESSAGE_HELLO || type == MESSAGE_REFUSAL ||
               error_set(reason, "%s came before HELLO", kind->name);
    }
    return (kind->senders & 1U << peer_kind(from)) != 0 ||
           error_set(reason, "a %s may not send %s", peer_kind_name(peer_kind(from)), kind->name);
}

enum intake link_context_take_frame(Bytes input, peer_id from, struct envelope *envelope,
                                    struct error *reason)
{
    struct frame_header header;

    if (input.len < FRAME_HEADER_BYTES) {
        return frame_check_first_byte(input.data[0], reason) ? INTAKE_PARTIAL : INTAKE_BAD;
    }
    if (!frame_read_header(input.data, payload_limit(from), &header, reason) ||
        !check_sender(from, header.type, reason)) {
        return INTAKE_BAD;
    }
    if (input.len - FRAME_HEADER_BYTES < header.payload_bytes) {
        return INTAKE_PARTIAL;
    }

    struct arena *arena = arena_create();
    void *body = frame_unpack(&header, input.data + FRAME_HEADER_BYTES, arena, reason);
    if (body == NULL) {
        arena_release(arena);
        return INTAKE_BAD;
    }

    *envelope = (struct envelope){
        .from = from,
        .type = header.type,
        .body = body,
        .size_bytes = header.payload_bytes,
        .arena = arena,
    };
    return INTAKE_FRAME;
}

void link_context_deliver(const struct link_context *self, const struct envelope *envelope)
{
    crash_trigger_reach(self->trigger, CRASH_ON_RECEIVE, envelope->type, envelope->body);
    self->logic->receive(self->logic, envelope);
}

void link_context_send(struct connection *connection, enum message_type type, const void *message)
{
    struct buffer *output = connection_output(connection);

    if (output != NULL) {
        frame_append(output, type, message);
        connection_commit(connection);
    }
}

void link_context_write(struct connection *connection, Bytes bytes)
{
    struct buffer *output = connection_output(connection);

    if (output != NULL && bytes.len > 0) {
        buffer_append(output, bytes);
        connection_commit(connection);
    }
}

void link_context_send_hello(const struct link_context *self, struct connection *connection,
                             peer_id to)
{
    Hello hello = handshake_hello(self->handshake, to);

    link_context_send(connection, MESSAGE_HELLO, &hello);
}

void link_context_refuse(const struct link_context *self, struct connection *connection,
                         const char *whom, const char *reason)
{
    Refusal refusal = REFUSAL__INIT;

    log_throttle_log(self->log_throttle, "refused %s: %s", whom, reason);
    refusal.message = (char *)reason;
    link_context_send(connection, MESSAGE_REFUSAL, &refusal);
    connection_finish(connection);
}

void link_context_report_version(const struct link_context *self, peer_id from, const Hello *hello)
{
    struct arena *arena = arena_create();
    struct envelope envelope = {
        .from = from,
        .type = MESSAGE_HELLO,
        .body = message_copy(hello, arena),
        .arena = arena,
    };

    link_context_deliver(self, &envelope);
    arena_release(arena);
}

void link_context_report_tls(const struct link_context *self, const struct connection *connection,
                             const char *whom)
{
    const struct stream *stream = connection_stream(connection);

    if (stream->tls_failed) {
        log_throttle_log(self->log_throttle, "TLS with %s failed: %s", whom, stream->problem);
    }
}
