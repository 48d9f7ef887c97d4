/* The sessions of Redis clients: their input, their admission to the router, and their memory. */
#include "kvd/resp/server.h"

#include <inttypes.h>
#include <sys/queue.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/upload_queue.h"
#include "kvd/pubsub/pubsub.h"
#include "kvd/resp/batch.h"
#include "kvd/resp/commands.h"
#include "kvd/resp/intake.h"

/* How far a client may run ahead of the cluster before it is no longer read. */
#define READ_AHEAD_BYTES (32 * KIB)

/* For all clients' unread input, queued commands and watches. */
#define HELD_MAX_BYTES (256 * MIB)

#define ROUTER_POLL_US (5 * MILLISECOND_US)

TAILQ_HEAD(session_queue, session);

struct session {
    struct resp_client client; /* first, so that a client is also its session */
    struct intake intake;
    struct buffer input;
    size_t input_used;
    struct batch *batch; /* until all of it is answered */
    bool in_flight;      /* a piece of that is with the router */
    size_t held_bytes;
    struct upload upload;
    bool paused;
    bool input_ended;
    bool hung_up; /* the host has reported the close */

    struct session_queue *queue; /* in which it waits, if any */
    TAILQ_ENTRY(session) link;
};

struct resp_server {
    struct resp_shared shared;          /* first, likewise */
    struct session_queue await_router;  /* it is full */
    struct session_queue await_bulk;    /* it is full for large requests */
    struct session_queue await_backlog; /* the client is behind in reading its replies */
    const struct session *has_turn;
    struct upload_queue uploads;
    size_t held_bytes;
};

static struct resp_server *server_of(const struct session *session)
{
    return (struct resp_server *)session->client.shared;
}

struct resp_server *resp_server_create(const struct settings *settings, struct host *host,
                                       struct router *router, struct authenticator *authenticator)
{
    struct resp_server *self = memory_zeroed(1, sizeof(*self));

    self->shared = (struct resp_shared){.settings = settings,
                                        .host = host,
                                        .router = router,
                                        .authenticator = authenticator,
                                        .started_us = host->now_us(host)};
    self->shared.pubsub = pubsub_create(settings, host);
    self->shared.commands = *command_table();
    command_table_add(&self->shared.commands, own_command_groups);
    TAILQ_INIT(&self->await_router);
    TAILQ_INIT(&self->await_bulk);
    TAILQ_INIT(&self->await_backlog);
    slowlog_init(&self->shared.slowlog);
    upload_queue_init(&self->uploads);
    return self;
}

void resp_server_use_blocker(struct resp_server *self, struct blocker *blocker)
{
    self->shared.blocker = blocker;
}

void resp_server_use_cluster(struct resp_server *self, const struct cluster_view *cluster)
{
    self->shared.sentinel.cluster = cluster;
}

const struct command_table *resp_server_commands(const struct resp_server *self)
{
    return &self->shared.commands;
}

struct pubsub *resp_server_pubsub(const struct resp_server *self)
{
    return self->shared.pubsub;
}

static void session_free(struct session *self)
{
    if (self->client.blocked != NULL) {
        blocked_end(self->client.blocked);
    }
    if (self->batch != NULL) {
        batch_destroy(self->batch);
    }
    client_release(&self->client);
    buffer_release(&self->input);
    free(self);
}

void resp_server_destroy(struct resp_server *self)
{
    size_t position = 0;

    for (struct session *each; (each = table_next(&self->shared.clients, &position)) != NULL;) {
        session_free(each);
    }
    pubsub_destroy(self->shared.pubsub);
    slowlog_trim(&self->shared.slowlog, 0);
    table_release(&self->shared.clients);
    buffer_release(&self->shared.output);
    free(self);
}

/* Moves the session to this queue, or with NULL to none. */
static void wait_in(struct session *self, struct session_queue *queue)
{
    if (self->queue != NULL) {
        TAILQ_REMOVE(self->queue, self, link);
    }
    self->queue = queue;
    if (queue != NULL) {
        TAILQ_INSERT_TAIL(queue, self, link);
    }
}

static bool is_waiting(const struct session *self)
{
    return self->in_flight || self->queue != NULL || self->client.password == PASSWORD_PENDING;
}

static bool is_behind(const struct session *self)
{
    struct host *host = self->client.shared->host;

    return !self->client.closed && host->backlog(host, self->client.peer) > HOST_BACKLOG_BYTES;
}

/* The most that its next piece may take. */
static size_t pending_bytes(const struct session *self)
{
    return self->batch != NULL
               ? arena_size(batch_run(self->batch)->arena)
               : self->input.size - self->input_used + transaction_size(&self->client.transaction);
}

static bool may_start_piece(struct session *self)
{
    struct resp_server *server = server_of(self);

    if (is_waiting(self) || self->client.finished) {
        return false;
    }

    size_t size_bytes = pending_bytes(self);
    struct session_queue *queue =
        size_bytes >= SUBMISSION_BULK_BYTES ? &server->await_bulk : &server->await_router;
    bool others_wait = !TAILQ_EMPTY(queue) && server->has_turn != self;
    if (is_behind(self)) {
        wait_in(self, &server->await_backlog);
    } else if (others_wait || router_is_full(server->shared.router, size_bytes)) {
        wait_in(self, queue);
    }
    return self->queue == NULL;
}

static run_callback on_piece_done;

/* Goes on with the batch until it is answered or has to wait. Each piece needs its own turn, so
 * that large replies are fetched only as fast as the client reads them. */
static void run_batch(struct session *self, bool has_turn)
{
    while (self->batch != NULL && !self->in_flight) {
        if (run_is_done(batch_run(self->batch))) {
            batch_destroy(self->batch);
            self->batch = NULL;
        } else if (has_turn || may_start_piece(self)) {
            self->in_flight = run_next_piece(batch_run(self->batch), on_piece_done);
            has_turn = false;
        } else {
            return;
        }
    }
}

/* Runs the commands in the input until one has to wait. Returns how many bytes were used. */
static size_t run_commands(struct session *self, Bytes input)
{
    size_t used = 0;

    while (used < input.len && may_start_piece(self)) {
        struct arena *arena = arena_create();
        struct batch *batch = batch_create(&self->client, arena);
        Bytes rest = bytes_of(input.data + used, input.len - used);
        size_t taken = intake_fill(&self->intake, rest, batch, arena);

        used += taken;
        self->batch = batch;
        run_batch(self, true);
        if (taken == 0) {
            break;
        }
    }
    return used;
}

static void run_buffered_commands(struct session *self)
{
    struct buffer *input = &self->input;

    if (input->size == 0) {
        return;
    }
    self->input_used += run_commands(
        self, bytes_of(input->data + self->input_used, input->size - self->input_used));

    /* The rest moves to a buffer of its own size, so an idle session holds none. */
    if (self->input_used >= input->size - self->input_used) {
        struct buffer rest = {0};
        if (self->input_used < input->size) {
            buffer_append(&rest,
                          bytes_of(input->data + self->input_used, input->size - self->input_used));
        }
        buffer_release(input);
        *input = rest;
        self->input_used = 0;
    }
}

/* Many clients send a whole pipeline before they read any reply. Such a client would wait for ever
 * if it were not read until it read, so it may run much further ahead. So may one that is blocked,
 * or its close would go unnoticed. */
static void pace_input(struct session *self)
{
    struct host *host = self->client.shared->host;
    bool must_be_read =
        self->queue == &server_of(self)->await_backlog || self->client.blocked != NULL;
    size_t limit = must_be_read ? COMMAND_MAX_BYTES : READ_AHEAD_BYTES;
    bool paused = self->upload.is_waiting ||
                  (is_waiting(self) && self->input.size - self->input_used >= limit);

    if (paused != self->paused && !self->client.closed) {
        self->paused = paused;
        host->set_reading(host, self->client.peer, !paused);
    }
}

/* The end of its input cannot be told from a close, so nothing more is taken for it after that. */
static void stop_waiting_if_gone(struct session *self)
{
    struct resp_client *client = &self->client;

    if (client->blocked == NULL || !(self->input_ended || client->closed || client->finished)) {
        return;
    }
    client->finished = true;
    if (blocked_cancel(client->blocked)) {
        client->blocked = NULL;
        self->in_flight = false;
    }
}

void session_close(struct resp_client *client)
{
    if (!client->closed) {
        client->closed = true;
        client->shared->host->close(client->shared->host, client->peer);
        stop_waiting_if_gone((struct session *)client);
    }
}

struct session_usage session_usage(const struct resp_client *client)
{
    const struct session *self = (const struct session *)client;
    size_t batch_bytes = self->batch != NULL ? arena_size(batch_run(self->batch)->arena) : 0;

    return (struct session_usage){
        .input_bytes = self->input.size - self->input_used,
        .input_free_bytes = self->input.capacity - self->input.size,
        .batch_bytes = batch_bytes,
        .total_bytes = sizeof(*self) + self->input.capacity + batch_bytes,
        .is_read = !self->paused,
    };
}

/* Draws the consequences of whatever has happened to the session. May free it. */
static void settle(struct session *self)
{
    struct resp_server *server = server_of(self);
    struct resp_client *client = &self->client;

    stop_waiting_if_gone(self);
    client->finished |= self->input_ended && !is_waiting(self);
    if (client->finished) {
        wait_in(self, NULL);
        buffer_release(&self->input);
        self->input_used = 0;
        transaction_release(&client->transaction);
        pubsub_forget_client(server->shared.pubsub, client);
    }
    if (client->finished && self->batch != NULL && !self->in_flight) {
        batch_destroy(self->batch);
        self->batch = NULL;
    }
    if (client->finished) {
        session_close(client);
    }
    if (client->closed || pending_bytes(self) < UPLOAD_MIN_BYTES || is_waiting(self)) {
        upload_queue_leave(&server->uploads, &self->upload);
    }
    pace_input(self);

    server->held_bytes -= self->held_bytes;
    if (self->hung_up && !is_waiting(self)) {
        table_remove(&server->shared.clients, client->peer);
        session_free(self);
        return;
    }
    self->held_bytes = self->input.size + transaction_size(&client->transaction);
    if (self->batch != NULL && (!self->in_flight || (client->blocked && !client->finished))) {
        self->held_bytes += arena_size(batch_run(self->batch)->arena);
    }
    server->held_bytes += self->held_bytes;
}

static void resume(struct session *self)
{
    wait_in(self, NULL);
    run_batch(self, false);
    run_buffered_commands(self);
    settle(self);
}

static void on_piece_done(struct resp_client *client)
{
    struct session *self = (struct session *)client;

    self->in_flight = false;
    resume(self);
}

static void on_password_checked(void *context)
{
    struct session *self = context;

    self->client.password = PASSWORD_JUDGED;
    resume(self);
}

/* Those that have not logged in go first: however many they are, they cost no user its place. */
static size_t eviction_rank(const struct session *self)
{
    bool is_stranger = self->held_bytes > 0 && caller_user(self->client.caller) == NULL;
    bool goes_last = self->held_bytes == 0 || self->client.no_evict;

    return self->held_bytes + (is_stranger ? 2 : !goes_last) * HELD_MAX_BYTES;
}

/* Clients that never finish their commands fill the memory even by turns. */
static void evict_largest(struct resp_server *self)
{
    size_t position = 0;
    struct session *largest = table_next(&self->shared.clients, &position);

    for (struct session *each; (each = table_next(&self->shared.clients, &position)) != NULL;) {
        largest = eviction_rank(each) > eviction_rank(largest) ? each : largest;
    }
    log_warning("closing Redis client %" PRIu64 ": it holds %zu bytes of unfinished commands, and "
                "all clients together may hold %" PRIu64 " MiB",
                peer_number(largest->client.peer), largest->held_bytes, HELD_MAX_BYTES / MIB);

    /* With a batch under way, an error would be taken for its reply. */
    if (largest->batch == NULL) {
        client_finish_with_error(&largest->client,
                                 "OOM clients' unfinished commands are past the limit of 256 MiB");
    }
    largest->client.finished = true;
    self->shared.clients_evicted++;
    settle(largest);
}

static struct session *open_session(struct resp_server *self, peer_id client)
{
    struct session *session = table_get(&self->shared.clients, client);

    if (session == NULL) {
        session = memory_zeroed(1, sizeof(*session));
        client_init(&session->client, &self->shared, client);
        session->upload.client = session;
        session->intake.client = &session->client;
        session->intake.on_password_checked = on_password_checked;
        table_put(&self->shared.clients, client, session);
        self->shared.connections_received++;
    }
    return session;
}

static bool is_memory_short(const struct resp_server *self)
{
    return self->held_bytes > HELD_MAX_BYTES / 2;
}

void resp_server_receive(struct resp_server *self, peer_id client, Bytes bytes)
{
    struct session *session = open_session(self, client);

    self->shared.input_bytes += bytes.len;
    session->input_ended |= bytes.len == 0;
    if (session->input.size > 0) {
        buffer_append(&session->input, bytes);
        run_buffered_commands(session);
    } else {
        size_t used = run_commands(session, bytes);
        if (used < bytes.len) {
            buffer_append(&session->input, bytes_of(bytes.data + used, bytes.len - used));
        }
    }
    if (is_memory_short(self)) {
        upload_queue_join(&self->uploads, &session->upload,
                          self->shared.host->now_us(self->shared.host));
    }
    settle(session);

    while (self->held_bytes > HELD_MAX_BYTES) {
        evict_largest(self);
    }
}

/* As in Redis, the whole commands that came before the close still run, unless the client had
 * stopped reading their replies. */
void resp_server_on_close(struct resp_server *self, peer_id client)
{
    struct session *session = table_get(&self->shared.clients, client);

    if (session != NULL) {
        session->hung_up = true;
        session->client.closed = true;
        session->client.finished |= session->queue == &self->await_backlog;
        settle(session);
    }
}

static void resume_while_router_has_room(struct resp_server *self, struct session_queue *queue,
                                         size_t size_bytes)
{
    for (struct session *each = TAILQ_FIRST(queue), *next;
         each != NULL && !router_is_full(self->shared.router, size_bytes); each = next) {
        next = TAILQ_NEXT(each, link);
        self->has_turn = each;
        resume(each);
        self->has_turn = NULL;
    }
}

uint64_t resp_server_end_turn(struct resp_server *self)
{
    struct host *host = self->shared.host;
    uint64_t deadline_us = sentinel_end_turn(&self->shared);

    for (struct session *each = TAILQ_FIRST(&self->await_backlog), *next; each != NULL;
         each = next) {
        next = TAILQ_NEXT(each, link);
        if (!is_behind(each)) {
            resume(each);
        }
    }

    resume_while_router_has_room(self, &self->await_router, 0);
    resume_while_router_has_room(self, &self->await_bulk, SUBMISSION_BULK_BYTES);
    if (TAILQ_EMPTY(&self->await_router) && TAILQ_EMPTY(&self->await_bulk) &&
        TAILQ_EMPTY(&self->uploads.waiting)) {
        return deadline_us;
    }

    uint64_t now_us = host->now_us(host);
    for (struct session *each;
         (each = upload_queue_take(&self->uploads, is_memory_short(self), now_us)) != NULL;) {
        pace_input(each);
    }
    return now_us + ROUTER_POLL_US;
}
