/* One connection that a daemon has accepted. */
#include "daemon/visitor.h"

#include <stdio.h>

#include "base/memory.h"
#include "net/frame.h"
#include "net/tls_session.h"

#define GUEST_IDLE_US (30 * SECOND_US)

/* For a client that has to log in, and has not. */
#define LOGIN_TIMEOUT_US (10 * SECOND_US)
#define LOGIN_MAX_BYTES (4 * KIB)

/* A request that times out is answered within this much more. */
#define ANSWER_SLACK_US SECOND_US

struct visitor {
    struct lobby *lobby;
    struct connection *connection;
    char origin[sizeof("a connection from ") + INET6_ADDRSTRLEN + sizeof("[]")];
    peer_id peer; /* PEER_NONE for a stranger */
    bool speaks_resp;
    bool has_spoken;
    bool input_ended;
    bool is_logged_in;
    uint64_t unanswered; /* frames from a client, each of which gets one answer */
    struct occupant occupant;
};

static void stop_serving(struct visitor *self)
{
    capacity_stop_serving(&self->lobby->capacity, &self->occupant);
}

static void forget(struct visitor *self)
{
    capacity_leave(&self->lobby->capacity, &self->occupant);
    table_remove(&self->lobby->by_peer, self->peer);
    free(self);
}

void visitor_finish(struct visitor *self)
{
    connection_finish(self->connection);
    stop_serving(self);
}

static void refuse(struct visitor *self, const char *reason)
{
    wiring_refuse(self->lobby->wiring, self->connection, self->origin, reason);
    stop_serving(self);
}

static bool must_log_in(const struct visitor *self)
{
    return peer_kind(self->peer) == PEER_CLIENT && !self->is_logged_in &&
           handshake_requires_login(self->lobby->wiring->handshake);
}

/* Until a client has logged in, it has little time and takes nobody's place. */
static void follow_login(struct visitor *self)
{
    if (self->input_ended || connection_output(self->connection) == NULL) {
        return;
    }
    connection_set_timeout(self->connection, must_log_in(self) ? LOGIN_TIMEOUT_US : NEVER);
    if (must_log_in(self)) {
        stop_serving(self);
    } else if (!capacity_serve(&self->lobby->capacity, &self->occupant)) {
        visitor_finish(self);
    }
}

static bool admit(struct visitor *self, enum peer_kind kind, struct error *reason)
{
    struct lobby *lobby = self->lobby;

    if (!capacity_serve(&lobby->capacity, &self->occupant)) {
        return error_set(reason,
                         "max number of clients reached (%zu); see max_clients and the "
                         "limit on open files",
                         lobby->capacity.max_served);
    }
    self->peer = peer_of(kind, ++lobby->last_number);
    table_put(&lobby->by_peer, self->peer, self);
    if (kind == PEER_GUEST) {
        connection_set_timeout(self->connection, GUEST_IDLE_US);
    } else {
        follow_login(self);
    }
    return true;
}

static void welcome(struct visitor *self, enum peer_kind kind)
{
    const struct wiring *wiring = self->lobby->wiring;
    struct error reason;

    if (!admit(self, kind, &reason)) {
        refuse(self, reason.text);
        return;
    }
    wiring_send_hello(wiring, self->connection, self->peer);
    if (kind == PEER_GUEST) {
        wiring->logic->link_changed(wiring->logic, self->peer, true);
    }
}

static void welcome_resp_client(struct visitor *self)
{
    struct error reason;

    self->speaks_resp = true;
    if (!admit(self, PEER_CLIENT, &reason)) {
        complaints_log(self->lobby->wiring->complaints, "refused %s: %s", self->origin,
                       reason.text);
        wiring_write(self->connection, bytes_of_text("-ERR max number of clients reached\r\n"));
        visitor_finish(self);
    }
}

/* Our HELLO lets the caller see which of us is too old. The first version would not understand. */
static void refuse_version(struct visitor *self, const Hello *hello, const char *reason)
{
    const struct wiring *wiring = self->lobby->wiring;
    peer_id sender = handshake_sender(wiring->handshake, hello);

    if (hello->newest_version != 0) {
        wiring_send_hello(wiring, self->connection, peer_of(PEER_GUEST, 0));
    }
    refuse(self, reason);
    if (sender != PEER_NONE) {
        wiring_report_version(wiring, sender, hello);
    }
}

/* Frees the visitor if it becomes a link. */
static void on_hello(struct visitor *self, const Hello *hello)
{
    struct lobby *lobby = self->lobby;
    struct connection *connection = self->connection;
    struct error reason;
    enum verdict verdict =
        handshake_check_certificate(hello, connection_identity(connection), &reason)
            ? handshake_judge_caller(lobby->wiring->handshake, hello, &reason)
            : VERDICT_REFUSE;

    if (verdict == VERDICT_OTHER_VERSION) {
        refuse_version(self, hello, reason.text);
        return;
    }
    if (verdict == VERDICT_REFUSE) {
        refuse(self, reason.text);
        return;
    }
    if (hello->role == HELLO__ROLE__CLIENT || hello->node_id == 0) {
        welcome(self, hello->role == HELLO__ROLE__CLIENT ? PEER_CLIENT : PEER_GUEST);
        return;
    }

    struct link *link =
        mesh_find(lobby->mesh, peer_of((enum peer_kind)hello->role, hello->node_id));
    if (verdict == VERDICT_LATER || link == NULL) {
        connection_close(connection, "not in the map yet");
        return;
    }
    forget(self);
    link_adopt(link, connection, hello->process);
}

static void on_frame(struct visitor *self, const struct envelope *envelope)
{
    const struct wiring *wiring = self->lobby->wiring;
    struct error reason;

    if (envelope->type == MESSAGE_REFUSAL) {
        complaints_log(wiring->complaints, "refused by %s: %s", self->origin,
                       ((const Refusal *)envelope->body)->message);
        connection_close(self->connection, "refused");
    } else if (self->peer == PEER_NONE) {
        on_hello(self, envelope->body);
    } else if (envelope->type == MESSAGE_HELLO) {
        refuse(self, "HELLO came twice");
    } else if (envelope->type == MESSAGE_JOIN &&
               !handshake_check_join(envelope->body, connection_identity(self->connection),
                                     &reason)) {
        refuse(self, reason.text);
    } else {
        if (peer_kind(self->peer) == PEER_GUEST) {
            connection_set_timeout(self->connection, GUEST_IDLE_US);
        } else {
            self->unanswered++;
        }
        wiring_deliver(wiring, envelope);
    }
}

static size_t take_frame(struct visitor *self, Bytes input)
{
    struct envelope envelope;
    struct error reason;
    struct frame_header header;
    bool is_too_early = input.len >= FRAME_HEADER_BYTES && must_log_in(self) &&
                        !frame_read_header(input.data, LOGIN_MAX_BYTES, &header, &reason);
    enum intake intake =
        is_too_early ? INTAKE_BAD : wiring_take_frame(input, self->peer, &envelope, &reason);

    if (intake == INTAKE_BAD) {
        refuse(self, reason.text);
    }
    if (intake != INTAKE_FRAME) {
        return 0;
    }
    on_frame(self, &envelope);
    arena_release(envelope.arena);
    return FRAME_HEADER_BYTES + envelope.size_bytes;
}

/* The first byte says which protocol follows. */
static void on_first_byte(struct visitor *self, uint8_t byte)
{
    self->has_spoken = true;
    if (byte == TLS_HANDSHAKE_BYTE) {
        refuse(self, "it speaks TLS, but this node has no [tls] section");
    } else if (byte != FRAME_MAGIC && self->lobby->wiring->handshake->role == PEER_KVD) {
        welcome_resp_client(self);
    } else {
        connection_set_timeout(self->connection, HANDSHAKE_TIMEOUT_US);
    }
}

static void on_not_tls(void *owner, uint8_t first_byte)
{
    struct visitor *self = owner;

    if (first_byte == FRAME_MAGIC) {
        refuse(self, TLS_REQUIRED_TEXT);
    } else {
        complaints_log(self->lobby->wiring->complaints, "refused %s: it does not speak TLS",
                       self->origin);
        wiring_write(self->connection,
                     bytes_of_text("-ERR this port speaks only TLS; connect with TLS, as in "
                                   "redis-cli --tls --cacert ca.pem\r\n"));
    }
}

static size_t on_input(void *owner, Bytes input)
{
    struct visitor *self = owner;
    struct logic *logic = self->lobby->wiring->logic;

    if (!self->has_spoken) {
        on_first_byte(self, input.data[0]);
        if (connection_output(self->connection) == NULL) {
            return input.len;
        }
    }
    if (!self->speaks_resp) {
        return take_frame(self, input);
    }
    if (self->peer != PEER_NONE) {
        logic->receive_bytes(logic, self->peer, input);
    }
    return input.len;
}

/* For a client that has stopped sending. RESP names no timeout, so its commands get the default. */
static void await_next_answer(struct visitor *self)
{
    uint64_t timeout_us = self->speaks_resp
                              ? self->lobby->wiring->handshake->settings->request_timeout_us
                              : TIMEOUT_MAX_MS * MILLISECOND_US;

    connection_set_timeout(self->connection, timeout_us + ANSWER_SLACK_US);
}

/* Only the logic knows whether a RESP client is still owed an answer. */
static void on_input_end(void *owner)
{
    struct visitor *self = owner;
    struct logic *logic = self->lobby->wiring->logic;

    self->input_ended = true;
    stop_serving(self);
    await_next_answer(self);

    if (self->speaks_resp) {
        logic->receive_bytes(logic, self->peer, bytes_of(NULL, 0));
    } else if (self->unanswered == 0) {
        visitor_finish(self);
    }
}

/* Its certificate may log it in, as soon as it has something to ask. */
static bool may_stay_silent(const struct visitor *self)
{
    const struct tls_identity *identity = connection_identity(self->connection);

    return self->lobby->wiring->handshake->role == PEER_KVD &&
           (!must_log_in(self) || (identity != NULL && identity->holder == TLS_CLIENT));
}

static void on_timeout(void *owner)
{
    struct visitor *self = owner;

    if (stream_is_shaking_hands(connection_stream(self->connection))) {
        connection_close(self->connection, "no TLS handshake came in time");
    } else if (!self->has_spoken && may_stay_silent(self)) {
        return; /* the timeout was for the TLS handshake alone */
    } else if (self->peer == PEER_NONE &&
               (self->has_spoken || self->lobby->wiring->handshake->role != PEER_KVD)) {
        refuse(self, "no HELLO came in time");
    } else {
        visitor_finish(self);
    }
}

static void on_close(void *owner, const char *reason)
{
    struct visitor *self = owner;
    const struct wiring *wiring = self->lobby->wiring;
    peer_id peer = self->peer;

    if (reason == connection_over_budget) {
        complaints_log(wiring->complaints, "closed %s: %s", self->origin, reason);
    }
    wiring_report_tls(wiring, self->connection, self->origin);
    forget(self);
    if (peer != PEER_NONE) {
        wiring->logic->link_changed(wiring->logic, peer, false);
    }
}

static const struct connection_handlers handlers = {on_input, on_input_end, on_timeout, on_close};

/* Without the port, so that one cause is one complaint. */
static void describe_origin(struct visitor *self, const struct sockaddr *from)
{
    struct address_text address = address_of_socket(from);
    int host_length = (int)(strrchr(address.text, ':') - address.text);

    snprintf(self->origin, sizeof(self->origin), "a connection from %.*s", host_length,
             address.text);
}

void visitor_arrive(struct lobby *lobby, int descriptor, const struct sockaddr *from)
{
    struct visitor *self = memory_allocate(sizeof(*self));

    *self = (struct visitor){
        .lobby = lobby,
        .connection = connection_pool_add(lobby->wiring->pool, descriptor, &handlers, self),
    };
    connection_accept_tls(self->connection, lobby->wiring->tls, on_not_tls);
    describe_origin(self, from);
    self->occupant.connection = self->connection;
    capacity_enter(&lobby->capacity, &self->occupant);

    /* Redis clients open their connections ahead of need, and say nothing until then. */
    if (lobby->wiring->handshake->role != PEER_KVD || lobby->wiring->tls != NULL) {
        connection_set_timeout(self->connection, HANDSHAKE_TIMEOUT_US);
    }
}

struct connection *visitor_connection(const struct visitor *self)
{
    return self->connection;
}

/* The timeout finishes the connection, after this answer has been added to its output. */
void visitor_note_answer(struct visitor *self)
{
    if (self->unanswered > 0 && --self->unanswered == 0 && self->input_ended) {
        connection_set_timeout(self->connection, 0);
    } else if (self->input_ended) {
        await_next_answer(self);
    }
}

void visitor_set_logged_in(struct visitor *self, bool logged_in)
{
    self->is_logged_in = logged_in;
    follow_login(self);
}

void visitor_follow_login_rule(struct visitor *self)
{
    if (peer_kind(self->peer) == PEER_CLIENT) {
        follow_login(self);
    }
}
