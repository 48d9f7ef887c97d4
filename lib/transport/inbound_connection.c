/* One connection that a daemon has accepted. */
#include "transport/inbound_connection.h"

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

struct inbound {
    struct lobby *lobby;
    struct connection *connection;
    char origin[sizeof("a connection from ") + INET6_ADDRSTRLEN + sizeof("[]")];
    peer_id peer; /* PEER_NONE until it is identified */
    bool speaks_resp;
    bool has_spoken;
    bool input_ended;
    bool is_logged_in;
    uint64_t unanswered; /* frames from a client, each but RELEASE with one answer */
    struct occupant occupant;
    struct upload upload;
};

static void stop_serving(struct inbound *self)
{
    capacity_stop_serving(&self->lobby->capacity, &self->occupant);
}

static void forget(struct inbound *self)
{
    capacity_leave(&self->lobby->capacity, &self->occupant);
    upload_queue_leave(&self->lobby->uploads, &self->upload);
    table_remove(&self->lobby->by_peer, self->peer);
    free(self);
}

void inbound_finish(struct inbound *self)
{
    connection_finish(self->connection);
    stop_serving(self);
}

static void refuse(struct inbound *self, const char *reason)
{
    link_context_refuse(self->lobby->shared, self->connection, self->origin, reason);
    stop_serving(self);
}

static bool must_log_in(const struct inbound *self)
{
    return peer_kind(self->peer) == PEER_CLIENT && !self->is_logged_in &&
           handshake_requires_login(self->lobby->shared->handshake);
}

/* Until a client has logged in, it has little time and takes nobody's place. */
static void follow_login(struct inbound *self)
{
    if (self->input_ended || connection_output(self->connection) == NULL) {
        return;
    }
    connection_set_timeout(self->connection, must_log_in(self) ? LOGIN_TIMEOUT_US : NEVER);
    if (must_log_in(self)) {
        stop_serving(self);
    } else if (!capacity_serve(&self->lobby->capacity, &self->occupant)) {
        inbound_finish(self);
    }
}

static bool admit(struct inbound *self, enum peer_kind kind, struct error *reason)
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

static void welcome(struct inbound *self, enum peer_kind kind)
{
    const struct link_context *shared = self->lobby->shared;
    struct error reason;

    if (!admit(self, kind, &reason)) {
        refuse(self, reason.text);
        return;
    }
    link_context_send_hello(shared, self->connection, self->peer);
    if (kind == PEER_GUEST) {
        shared->logic->link_changed(shared->logic, self->peer, true);
    }
}

static void welcome_resp_client(struct inbound *self)
{
    struct error reason;

    self->speaks_resp = true;
    if (!admit(self, PEER_CLIENT, &reason)) {
        log_throttle_log(self->lobby->shared->log_throttle, "refused %s: %s", self->origin,
                         reason.text);
        link_context_write(self->connection,
                           bytes_of_text("-ERR max number of clients reached\r\n"));
        inbound_finish(self);
    }
}

/* Our HELLO lets the caller see which of us is too old. The first version would not understand. */
static void refuse_version(struct inbound *self, const Hello *hello, const char *reason)
{
    const struct link_context *shared = self->lobby->shared;
    peer_id sender = handshake_sender(shared->handshake, hello);

    if (hello->newest_version != 0) {
        link_context_send_hello(shared, self->connection, peer_of(PEER_GUEST, 0));
    }
    refuse(self, reason);
    if (sender != PEER_NONE) {
        link_context_report_version(shared, sender, hello);
    }
}

/* Frees the inbound connection if it becomes a link. */
static void on_hello(struct inbound *self, const Hello *hello)
{
    struct lobby *lobby = self->lobby;
    struct connection *connection = self->connection;
    struct error reason;
    enum verdict verdict =
        handshake_check_certificate(hello, connection_identity(connection), &reason)
            ? handshake_judge_caller(lobby->shared->handshake, hello, &reason)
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

static void on_frame(struct inbound *self, const struct envelope *envelope)
{
    const struct link_context *shared = self->lobby->shared;
    struct error reason;

    if (envelope->type == MESSAGE_REFUSAL) {
        log_throttle_log(shared->log_throttle, "refused by %s: %s", self->origin,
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
            self->unanswered += envelope->type != MESSAGE_RELEASE;
        }
        link_context_deliver(shared, envelope);
    }
}

static bool is_memory_short(const struct lobby *lobby)
{
    const struct budget *budget = connection_pool_budget(lobby->shared->pool);

    return budget->held_bytes > budget->limit_bytes / 2;
}

/* The logic stops and resumes reading only for whole frames, so it does not interfere with this. */
static void pace_upload(struct inbound *self, size_t size_bytes)
{
    if (size_bytes < UPLOAD_MIN_BYTES || !is_memory_short(self->lobby)) {
        return;
    }
    upload_queue_join(&self->lobby->uploads, &self->upload, loop_now_us());
    connection_set_reading(self->connection, !self->upload.is_waiting);
}

uint64_t inbound_resume_uploads(struct lobby *lobby)
{
    struct inbound *next = NULL;

    while (upload_queue_deadline_us(&lobby->uploads) != NEVER &&
           (next = upload_queue_take(&lobby->uploads, is_memory_short(lobby), loop_now_us())) !=
               NULL) {
        connection_set_reading(next->connection, true);
    }
    return upload_queue_deadline_us(&lobby->uploads);
}

static size_t take_frame(struct inbound *self, Bytes input)
{
    struct envelope envelope;
    struct error reason;
    struct frame_header header;
    bool is_too_early = input.len >= FRAME_HEADER_BYTES && must_log_in(self) &&
                        !frame_read_header(input.data, LOGIN_MAX_BYTES, &header, &reason);
    enum intake intake =
        is_too_early ? INTAKE_BAD : link_context_take_frame(input, self->peer, &envelope, &reason);

    if (intake == INTAKE_BAD) {
        refuse(self, reason.text);
    }
    if (intake == INTAKE_PARTIAL) {
        pace_upload(self, input.len);
    }
    if (intake != INTAKE_FRAME) {
        return 0;
    }
    upload_queue_leave(&self->lobby->uploads, &self->upload);
    on_frame(self, &envelope);
    arena_release(envelope.arena);
    return FRAME_HEADER_BYTES + envelope.size_bytes;
}

/* The first byte says which protocol follows. */
static void on_first_byte(struct inbound *self, uint8_t byte)
{
    self->has_spoken = true;
    if (byte == TLS_HANDSHAKE_BYTE) {
        refuse(self, "it speaks TLS, but this node has no [tls] section");
    } else if (byte != FRAME_MAGIC && self->lobby->shared->handshake->role == PEER_KVD) {
        welcome_resp_client(self);
    } else {
        connection_set_timeout(self->connection, HANDSHAKE_TIMEOUT_US);
    }
}

static void on_not_tls(void *owner, uint8_t first_byte)
{
    struct inbound *self = owner;

    if (first_byte == FRAME_MAGIC) {
        refuse(self, TLS_REQUIRED_TEXT);
    } else {
        log_throttle_log(self->lobby->shared->log_throttle, "refused %s: it does not speak TLS",
                         self->origin);
        link_context_write(self->connection,
                           bytes_of_text("-ERR this port speaks only TLS; connect with TLS, as in "
                                         "redis-cli --tls --cacert ca.pem\r\n"));
    }
}

static size_t on_input(void *owner, Bytes input)
{
    struct inbound *self = owner;
    struct logic *logic = self->lobby->shared->logic;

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
static void await_next_answer(struct inbound *self)
{
    uint64_t timeout_us = self->speaks_resp
                              ? self->lobby->shared->handshake->settings->request_timeout_us
                              : TIMEOUT_MAX_MS * MILLISECOND_US;

    connection_set_timeout(self->connection, timeout_us + ANSWER_SLACK_US);
}

/* Only the logic knows whether a RESP client is still owed an answer. */
static void on_input_end(void *owner)
{
    struct inbound *self = owner;
    struct logic *logic = self->lobby->shared->logic;

    self->input_ended = true;
    stop_serving(self);
    await_next_answer(self);

    if (self->speaks_resp) {
        logic->receive_bytes(logic, self->peer, bytes_of(NULL, 0));
    } else if (self->unanswered == 0) {
        inbound_finish(self);
    }
}

/* Its certificate may log it in, as soon as it has something to ask. */
static bool may_stay_silent(const struct inbound *self)
{
    const struct tls_identity *identity = connection_identity(self->connection);

    return self->lobby->shared->handshake->role == PEER_KVD &&
           (!must_log_in(self) || (identity != NULL && identity->holder == TLS_CLIENT));
}

static void on_timeout(void *owner)
{
    struct inbound *self = owner;

    if (stream_is_shaking_hands(connection_stream(self->connection))) {
        connection_close(self->connection, "no TLS handshake came in time");
    } else if (!self->has_spoken && may_stay_silent(self)) {
        return; /* the timeout was for the TLS handshake alone */
    } else if (self->peer == PEER_NONE &&
               (self->has_spoken || self->lobby->shared->handshake->role != PEER_KVD)) {
        refuse(self, "no HELLO came in time");
    } else {
        inbound_finish(self);
    }
}

static void on_close(void *owner, const char *reason)
{
    struct inbound *self = owner;
    const struct link_context *shared = self->lobby->shared;
    peer_id peer = self->peer;

    if (reason == connection_over_budget) {
        log_throttle_log(shared->log_throttle, "closed %s: %s", self->origin, reason);
    }
    link_context_report_tls(shared, self->connection, self->origin);
    forget(self);
    if (peer != PEER_NONE) {
        shared->logic->link_changed(shared->logic, peer, false);
    }
}

static const struct connection_handlers handlers = {on_input, on_input_end, on_timeout, on_close};

/* Without the port, so that one cause is one complaint. */
static void describe_origin(struct inbound *self, const struct sockaddr *from)
{
    struct address_text address = address_of_socket(from);
    int host_length = (int)(strrchr(address.text, ':') - address.text);

    snprintf(self->origin, sizeof(self->origin), "a connection from %.*s", host_length,
             address.text);
}

void inbound_arrive(struct lobby *lobby, int descriptor, const struct sockaddr *from)
{
    struct inbound *self = memory_allocate(sizeof(*self));

    *self = (struct inbound){
        .lobby = lobby,
        .upload.client = self,
        .connection = connection_pool_add(lobby->shared->pool, descriptor, &handlers, self),
    };
    connection_accept_tls(self->connection, lobby->shared->tls, on_not_tls);
    describe_origin(self, from);
    self->occupant.connection = self->connection;
    capacity_enter(&lobby->capacity, &self->occupant);

    /* Redis clients open their connections ahead of need, and say nothing until then. */
    if (lobby->shared->handshake->role != PEER_KVD || lobby->shared->tls != NULL) {
        connection_set_timeout(self->connection, HANDSHAKE_TIMEOUT_US);
    }
}

struct connection *inbound_socket(const struct inbound *self)
{
    return self->connection;
}

/* The timeout finishes the connection, after this answer has been added to its output. */
void inbound_note_answer(struct inbound *self)
{
    if (self->unanswered > 0 && --self->unanswered == 0 && self->input_ended) {
        connection_set_timeout(self->connection, 0);
    } else if (self->input_ended) {
        await_next_answer(self);
    }
}

void inbound_set_logged_in(struct inbound *self, bool logged_in)
{
    self->is_logged_in = logged_in;
    follow_login(self);
}

void inbound_follow_login_rule(struct inbound *self)
{
    if (peer_kind(self->peer) == PEER_CLIENT) {
        follow_login(self);
    }
}
