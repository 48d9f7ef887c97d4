/* The connections that a daemon accepts. */
#include "daemon/visitors.h"

#include <stdio.h>

#include "base/memory.h"
#include "base/table.h"
#include "daemon/capacity.h"
#include "net/frame.h"
#include "net/tls_session.h"

#define GUEST_IDLE_US (30 * SECOND_US)

/* For a client that has to log in, and has not. */
#define LOGIN_TIMEOUT_US (10 * SECOND_US)
#define LOGIN_MAX_BYTES (4 * KIB)

/* A request that times out is answered within this much more. */
#define ANSWER_SLACK_US SECOND_US

struct visitor {
    struct visitors *visitors;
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

struct visitors {
    const struct wiring *wiring;
    struct mesh *mesh;
    struct capacity capacity;
    struct table by_peer;
    uint64_t last_number;
};

static void stop_serving(struct visitor *self)
{
    capacity_stop_serving(&self->visitors->capacity, &self->occupant);
}

static void forget(struct visitor *self)
{
    capacity_leave(&self->visitors->capacity, &self->occupant);
    table_remove(&self->visitors->by_peer, self->peer);
    free(self);
}

static void finish(struct visitor *self)
{
    connection_finish(self->connection);
    stop_serving(self);
}

static void refuse(struct visitor *self, const char *reason)
{
    wiring_refuse(self->visitors->wiring, self->connection, self->origin, reason);
    stop_serving(self);
}

static bool must_log_in(const struct visitor *self)
{
    return peer_kind(self->peer) == PEER_CLIENT && !self->is_logged_in &&
           handshake_requires_login(self->visitors->wiring->handshake);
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
    } else if (!capacity_serve(&self->visitors->capacity, &self->occupant)) {
        finish(self);
    }
}

static bool admit(struct visitor *self, enum peer_kind kind, struct error *reason)
{
    struct visitors *visitors = self->visitors;

    if (!capacity_serve(&visitors->capacity, &self->occupant)) {
        return error_set(reason,
                         "max number of clients reached (%zu); see max_clients and the "
                         "limit on open files",
                         visitors->capacity.max_served);
    }
    self->peer = peer_of(kind, ++visitors->last_number);
    table_put(&visitors->by_peer, self->peer, self);
    if (kind == PEER_GUEST) {
        connection_set_timeout(self->connection, GUEST_IDLE_US);
    } else {
        follow_login(self);
    }
    return true;
}

static void welcome(struct visitor *self, enum peer_kind kind)
{
    const struct wiring *wiring = self->visitors->wiring;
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
        complaints_log(self->visitors->wiring->complaints, "refused %s: %s", self->origin,
                       reason.text);
        wiring_write(self->connection, bytes_of_text("-ERR max number of clients reached\r\n"));
        finish(self);
    }
}

/* Frees the visitor if it becomes a link. */
static void on_hello(struct visitor *self, const Hello *hello)
{
    struct visitors *visitors = self->visitors;
    struct connection *connection = self->connection;
    struct error reason;
    enum verdict verdict =
        handshake_check_certificate(hello, connection_identity(connection), &reason)
            ? handshake_judge_caller(visitors->wiring->handshake, hello, &reason)
            : VERDICT_REFUSE;

    if (verdict == VERDICT_REFUSE) {
        refuse(self, reason.text);
        return;
    }
    if (hello->role == HELLO__ROLE__CLIENT || hello->node_id == 0) {
        welcome(self, hello->role == HELLO__ROLE__CLIENT ? PEER_CLIENT : PEER_GUEST);
        return;
    }

    struct link *link =
        mesh_find(visitors->mesh, peer_of((enum peer_kind)hello->role, hello->node_id));
    if (verdict == VERDICT_LATER || link == NULL) {
        connection_close(connection, "not in the map yet");
        return;
    }
    forget(self);
    link_adopt(link, connection, hello->process);
}

static void on_frame(struct visitor *self, const struct envelope *envelope)
{
    const struct wiring *wiring = self->visitors->wiring;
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
    } else if (byte != FRAME_MAGIC && self->visitors->wiring->handshake->role == PEER_KVD) {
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
        complaints_log(self->visitors->wiring->complaints, "refused %s: it does not speak TLS",
                       self->origin);
        wiring_write(self->connection,
                     bytes_of_text("-ERR this port speaks only TLS; connect with TLS, as in "
                                   "redis-cli --tls --cacert ca.pem\r\n"));
    }
}

static size_t on_input(void *owner, Bytes input)
{
    struct visitor *self = owner;
    struct logic *logic = self->visitors->wiring->logic;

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
                              ? self->visitors->wiring->handshake->settings->request_timeout_us
                              : TIMEOUT_MAX_MS * MILLISECOND_US;

    connection_set_timeout(self->connection, timeout_us + ANSWER_SLACK_US);
}

/* Only the logic knows whether a RESP client is still owed an answer. */
static void on_input_end(void *owner)
{
    struct visitor *self = owner;
    struct logic *logic = self->visitors->wiring->logic;

    self->input_ended = true;
    stop_serving(self);
    await_next_answer(self);

    if (self->speaks_resp) {
        logic->receive_bytes(logic, self->peer, bytes_of(NULL, 0));
    } else if (self->unanswered == 0) {
        finish(self);
    }
}

/* Its certificate may log it in, as soon as it has something to ask. */
static bool may_stay_silent(const struct visitor *self)
{
    const struct tls_identity *identity = connection_identity(self->connection);

    return self->visitors->wiring->handshake->role == PEER_KVD &&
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
               (self->has_spoken || self->visitors->wiring->handshake->role != PEER_KVD)) {
        refuse(self, "no HELLO came in time");
    } else {
        finish(self);
    }
}

static void on_close(void *owner, const char *reason)
{
    struct visitor *self = owner;
    const struct wiring *wiring = self->visitors->wiring;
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

void visitors_accept(void *owner, int descriptor, const struct sockaddr *from)
{
    struct visitors *self = owner;
    struct visitor *visitor = memory_allocate(sizeof(*visitor));

    *visitor = (struct visitor){
        .visitors = self,
        .connection = connection_pool_add(self->wiring->pool, descriptor, &handlers, visitor),
    };
    connection_accept_tls(visitor->connection, self->wiring->tls, on_not_tls);
    describe_origin(visitor, from);
    visitor->occupant.connection = visitor->connection;
    capacity_enter(&self->capacity, &visitor->occupant);

    /* Redis clients open their connections ahead of need, and say nothing until then. */
    if (self->wiring->handshake->role != PEER_KVD || self->wiring->tls != NULL) {
        connection_set_timeout(visitor->connection, HANDSHAKE_TIMEOUT_US);
    }
}

struct connection *visitors_connection(const struct visitors *self, peer_id peer)
{
    const struct visitor *visitor = table_get(&self->by_peer, peer);

    return visitor != NULL ? visitor->connection : NULL;
}

struct connection *visitors_answer(struct visitors *self, peer_id peer)
{
    struct visitor *visitor = table_get(&self->by_peer, peer);

    if (visitor == NULL) {
        return NULL;
    }
    /* The timeout finishes the connection, after this answer has been added to its output. */
    if (visitor->unanswered > 0 && --visitor->unanswered == 0 && visitor->input_ended) {
        connection_set_timeout(visitor->connection, 0);
    } else if (visitor->input_ended) {
        await_next_answer(visitor);
    }
    return visitor->connection;
}

void visitors_finish(struct visitors *self, peer_id peer)
{
    struct visitor *visitor = table_get(&self->by_peer, peer);

    if (visitor != NULL) {
        finish(visitor);
    }
}

void visitors_set_logged_in(struct visitors *self, peer_id client, bool logged_in)
{
    struct visitor *visitor = table_get(&self->by_peer, client);

    if (visitor != NULL) {
        visitor->is_logged_in = logged_in;
        follow_login(visitor);
    }
}

void visitors_follow_login_rule(struct visitors *self)
{
    size_t position = 0;

    for (struct visitor *each; (each = table_next(&self->by_peer, &position)) != NULL;) {
        if (peer_kind(each->peer) == PEER_CLIENT) {
            follow_login(each);
        }
    }
}

struct visitors *visitors_create(const struct wiring *wiring, struct mesh *mesh, size_t max_served,
                                 size_t max_connections)
{
    struct visitors *self = memory_zeroed(1, sizeof(*self));

    self->wiring = wiring;
    self->mesh = mesh;
    capacity_init(&self->capacity, max_served, max_connections);
    return self;
}

void visitors_destroy(struct visitors *self)
{
    table_release(&self->by_peer);
    free(self);
}
