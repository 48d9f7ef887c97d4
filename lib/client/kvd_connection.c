/* One non-blocking socket to a kvd: connecting, the HELLOs, the login, and frames in both
 * directions. */
#include "client/kvd_connection.h"

#include <errno.h>
#include <sys/socket.h>

#include "base/memory.h"
#include "client/driver.h"
#include "net/address.h"
#include "net/frame.h"
#include "net/stream.h"
#include "net/tls_session.h"

#define READ_BYTES (64 * KIB)
#define GREETING_MAX_BYTES (64 * KIB)

/* A buffer that one large message has stretched beyond this is freed once it is empty. */
#define BUFFER_KEPT_BYTES (4 * MIB)

/* An endpoint that drops packets would otherwise hide the others of its name for good. */
#define ENDPOINT_PATIENCE_US (750 * MILLISECOND_US)

struct connection {
    link_id id;
    const struct tls_context *tls;
    struct stream stream;       /* until it is connected, only a descriptor; -1 if there is none */
    struct addrinfo *endpoints; /* of the address */
    struct addrinfo *untried;   /* among those */
    uint64_t dialled_us;        /* the present one */
    bool connected;
    bool greeted;
    const Login *login;  /* NULL once the connection is open for calls */
    uint64_t cluster_id; /* these two are from the kvd's HELLO */
    uint32_t node;
    bool failed;
    struct error problem;

    struct buffer input;
    size_t awaited_bytes; /* the size of the frame that starts the input, once its header is in */
    struct buffer output;
    size_t written_bytes; /* of the output */
};

void connection_fail(struct connection *self, const char *problem)
{
    if (!self->failed) {
        self->failed = true;
        error_set(&self->problem, "%s", problem);
    }
}

static void fail_with_errno(struct connection *self, int number)
{
    char text[ERROR_TEXT_BYTES];

    connection_fail(self, strerror_r(number, text, sizeof(text)));
}

static void close_socket(struct connection *self)
{
    if (self->stream.descriptor >= 0) {
        stream_close(&self->stream);
    }
}

/* A name can have several endpoints, and kvd may listen on only one: localhost is often both ::1
 * and 127.0.0.1. `number` is the errno of the one before. */
static void connect_next(struct connection *self, int number)
{
    while (self->untried != NULL) {
        const struct addrinfo *endpoint = self->untried;
        self->untried = endpoint->ai_next;

        close_socket(self);
        self->dialled_us = driver_now_us();
        int descriptor = socket(endpoint->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
        self->stream.descriptor = descriptor;
        if (descriptor >= 0 && (connect(descriptor, endpoint->ai_addr, endpoint->ai_addrlen) == 0 ||
                                errno == EINPROGRESS)) {
            return;
        }
        number = errno;
    }
    fail_with_errno(self, number);
}

struct connection *connection_open(link_id id, const char *address, const struct tls_context *tls,
                                   const Login *login)
{
    struct connection *self = memory_zeroed(1, sizeof(*self));
    struct address parsed;

    self->id = id;
    self->tls = tls;
    self->login = login;
    self->stream.descriptor = -1;
    if (address_parse(address, &parsed, &self->problem)) {
        self->endpoints = address_resolve(&parsed, &self->problem);
    }
    if (self->endpoints == NULL) {
        self->failed = true;
        return self;
    }

    Hello hello = HELLO__INIT;
    hello.protocol_version = PROTOCOL_VERSION;
    hello.role = HELLO__ROLE__CLIENT;
    connection_send(self, MESSAGE_HELLO, &hello);

    self->untried = self->endpoints;
    connect_next(self, 0);
    return self;
}

void connection_destroy(struct connection *self)
{
    close_socket(self);
    if (self->endpoints != NULL) {
        freeaddrinfo(self->endpoints);
    }
    buffer_release(&self->input);
    buffer_release(&self->output);
    free(self);
}

link_id connection_id(const struct connection *self)
{
    return self->id;
}

const char *connection_problem(const struct connection *self)
{
    return self->failed ? self->problem.text : NULL;
}

bool connection_failed_in_tls(const struct connection *self)
{
    return self->stream.tls_failed;
}

static void discard_front(struct buffer *buffer, size_t size)
{
    if (size == buffer->size && buffer->capacity > BUFFER_KEPT_BYTES) {
        buffer_release(buffer);
    } else if (size > 0) {
        memmove(buffer->data, buffer->data + size, buffer->size - size);
        buffer->size -= size;
    }
}

void connection_send(struct connection *self, enum message_type type, const void *message)
{
    frame_append(&self->output, type, message);
}

size_t connection_backlog(const struct connection *self)
{
    return self->output.size - self->written_bytes + stream_unsent_bytes(&self->stream);
}

void connection_flush(struct connection *self)
{
    if (self->failed || !self->connected || connection_backlog(self) == 0) {
        return;
    }

    size_t waiting = self->output.size - self->written_bytes;
    Bytes bytes = bytes_of(waiting > 0 ? self->output.data + self->written_bytes : NULL, waiting);
    size_t size = 0;
    if (stream_write(&self->stream, bytes, &size) == STREAM_FAILED) {
        connection_fail(self, self->stream.problem);
        return;
    }

    /* Moving the rest only once it is the smaller part keeps the copying linear. */
    self->written_bytes += size;
    if (self->written_bytes >= waiting - size) {
        discard_front(&self->output, self->written_bytes);
        self->written_bytes = 0;
    }
}

static void open_for_calls(struct connection *self, struct client_core *core)
{
    self->login = NULL;
    client_core_on_opened(core, self->id, self->cluster_id, self->node);
}

static void on_login_reply(struct connection *self, const Reply *reply, struct client_core *core)
{
    if (reply->status == REPLY__STATUS__DONE) {
        open_for_calls(self, core);
        return;
    }
    if (reply->status == REPLY__STATUS__DENIED) {
        client_core_on_denied(core, reply->message);
    }
    connection_fail(self, reply->message);
}

static void on_greeting(struct connection *self, const Hello *hello, struct client_core *core)
{
    if (hello->role != HELLO__ROLE__KVD) {
        connection_fail(self, "that is the port of another daemon, not of a kvd");
    } else if (hello->protocol_version != PROTOCOL_VERSION) {
        connection_fail(self, "it speaks another version of the protocol");
    } else {
        self->greeted = true;
        self->cluster_id = hello->cluster_id;
        self->node = hello->node_id;
        if (hello->login_required || self->login->name.len > 0) {
            connection_send(self, MESSAGE_LOGIN, self->login);
        } else {
            open_for_calls(self, core);
        }
    }
}

static void on_refusal(struct connection *self, const Refusal *refusal, struct client_core *core)
{
    if (strcmp(refusal->message, TLS_REQUIRED_TEXT) == 0) {
        client_core_on_mismatch(core, self->id);
    }
    error_set(&self->problem, "it refused: %s", refusal->message);
    self->failed = true;
}

static void on_frame(struct connection *self, const struct frame_header *header,
                     const uint8_t *payload, struct client_core *core)
{
    struct arena *arena = arena_create();
    void *message = frame_unpack(header, payload, arena, &self->problem);

    if (message == NULL) {
        self->failed = true;
    } else if (header->type == MESSAGE_REFUSAL) {
        on_refusal(self, message, core);
    } else if (self->login == NULL) {
        client_core_on_message(core, self->id, header->type, message, arena);
    } else if (header->type == MESSAGE_HELLO && !self->greeted) {
        on_greeting(self, message, core);
    } else if (header->type == MESSAGE_REPLY && self->greeted) {
        on_login_reply(self, message, core);
    } else {
        connection_fail(self, "it did not begin with HELLO");
    }
    arena_release(arena);
}

static void take_frames(struct connection *self, struct client_core *core)
{
    size_t taken_bytes = 0;

    self->awaited_bytes = 0;
    while (!self->failed && self->input.size - taken_bytes >= FRAME_HEADER_BYTES) {
        const uint8_t *frame = self->input.data + taken_bytes;
        size_t max_bytes = self->greeted ? MESSAGE_MAX_BYTES : GREETING_MAX_BYTES;
        struct frame_header header;

        if (!frame_read_header(frame, max_bytes, &header, &self->problem)) {
            error_wrap(&self->problem, "it does not answer as a kvd does");
            self->failed = true;
            break;
        }

        size_t frame_bytes = FRAME_HEADER_BYTES + (size_t)header.payload_bytes;
        if (self->input.size - taken_bytes < frame_bytes) {
            self->awaited_bytes = frame_bytes;
            client_core_on_progress(core, self->id);
            break;
        }
        on_frame(self, &header, frame + FRAME_HEADER_BYTES, core);
        taken_bytes += frame_bytes;
    }
    discard_front(&self->input, taken_bytes);
}

static void receive(struct connection *self, struct client_core *core)
{
    size_t missing_bytes = self->awaited_bytes > 0 ? self->awaited_bytes - self->input.size : 0;
    size_t room = max_u64(missing_bytes, READ_BYTES);
    size_t size = 0;
    enum stream_status status =
        stream_read(&self->stream, buffer_reserve(&self->input, room), room, &size);

    if (status == STREAM_MOVED) {
        self->input.size += size;
        take_frames(self, core);
    }
    if (self->stream.tls_failed && !self->greeted) {
        client_core_on_mismatch(core, self->id);
    }
    if (status == STREAM_FAILED) {
        connection_fail(self, self->stream.problem);
    } else if (status == STREAM_ENDED || stream_has_ended(&self->stream)) {
        connection_fail(self, "it closed the connection");
    }
}

static void finish_connecting(struct connection *self)
{
    int number = 0;
    socklen_t size = sizeof(number);

    if (getsockopt(self->stream.descriptor, SOL_SOCKET, SO_ERROR, &number, &size) < 0) {
        number = errno;
    }
    if (number != 0) {
        connect_next(self, number);
        return;
    }

    self->stream = stream_open(self->stream.descriptor);
    stream_dial_tls(&self->stream, self->tls);
    stream_expect_traffic(&self->stream);
    self->connected = true;
    connection_flush(self);
}

struct pollfd connection_interest(const struct connection *self)
{
    return (struct pollfd){
        .fd = self->failed ? -1 : self->stream.descriptor,
        .events =
            stream_wants_room(&self->stream, connection_backlog(self)) ? POLLIN | POLLOUT : POLLIN,
    };
}

uint64_t connection_deadline_us(const struct connection *self)
{
    bool has_choice = !self->failed && !self->connected && self->untried != NULL;

    return has_choice ? self->dialled_us + ENDPOINT_PATIENCE_US : NEVER;
}

void connection_serve(struct connection *self, short events, struct client_core *core)
{
    if (events == 0 && connection_deadline_us(self) != NEVER &&
        driver_now_us() >= connection_deadline_us(self)) {
        connect_next(self, ETIMEDOUT);
    }
    if (self->failed || events == 0) {
        return;
    }
    if (!self->connected) {
        finish_connecting(self);
        return;
    }

    if (events != POLLOUT) {
        receive(self, core);
    }

    /* Room is asked for only after the socket was full, so the other end must have read. */
    if ((events & POLLOUT) != 0) {
        client_core_on_progress(core, self->id);
    }
}
