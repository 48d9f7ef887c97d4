/* The connection with one other daemon or one seed, which is redialled when it fails.
 *
 * A peer may call while its link is up, as a new process. Either it has restarted and the old
 * connection died in silence, or two processes claim one identity. So the newcomer waits as a
 * contender while the old connection is probed: it gets in unless the old machine acknowledges. */
#include "transport/link.h"

#include <stdio.h>

#include "base/log.h"
#include "base/memory.h"
#include "net/frame.h"
#include "proto/version.h"
#include "transport/handshake_versions.h"
#include "transport/link_failure.h"

/* Time for the probe and one retransmission of it. */
#define PROBE_US (400 * MILLISECOND_US)

/* A link that breaks sooner than this is redialled no faster than one that never came up. */
#define STEADY_US SECOND_US

struct link {
    const struct link_context *shared;
    peer_id peer;
    char name[ADDRESS_TEXT_BYTES + sizeof(struct daemon_name)];
    char address[ADDRESS_TEXT_BYTES]; /* empty while the link is not wanted */
    bool dials;
    struct dialer *dialer;
    struct buffer held;

    struct connection *connection;
    bool up;
    uint64_t up_since_us;
    bool was_lost;
    struct link_failure failure;
    uint64_t process;

    struct connection *contender;
    uint64_t contender_process;
    uint64_t acknowledged_before_probe;
};

static const struct connection_handlers link_handlers;

static bool is_wanted(const struct link *self)
{
    return self->address[0] != '\0';
}

static void dial(struct link *self)
{
    struct address address;
    struct error error;

    if (address_parse(self->address, &address, &error)) {
        dialer_start(self->dialer, &address);
    } else {
        log_warning("cannot dial %s: %s", self->name, error.text);
    }
}

static void come_up(struct link *self, uint64_t process)
{
    self->up = true;
    self->failure = (struct link_failure){0};
    self->process = process;
    connection_set_timeout(self->connection, NEVER);
    self->up_since_us = loop_now_us();

    link_context_write(self->connection, buffer_bytes(&self->held));
    buffer_release(&self->held);

    log_write(self->was_lost ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG, "the link to %s is up",
              self->name);
    self->was_lost = false;
    self->shared->logic->link_changed(self->shared->logic, self->peer, true);
}

static void go_down(struct link *self, const char *reason)
{
    bool was_up = self->up;

    self->connection = NULL;
    self->up = false;
    if (was_up && loop_now_us() - self->up_since_us >= STEADY_US) {
        dialer_reset_backoff(self->dialer);
    }
    if (self->dials && is_wanted(self)) {
        dial(self);
    }

    if (was_up) {
        self->was_lost = is_wanted(self) && peer_kind(self->peer) != PEER_SEED;
        log_write(self->was_lost ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG, "the link to %s is down: %s",
                  self->name, reason);
        self->shared->logic->link_changed(self->shared->logic, self->peer, false);
    }
}

static void close_quietly(struct connection *connection)
{
    connection_close(connection, "replaced");
    connection_abandon(connection);
}

static void answer(struct link *self, struct connection *connection, uint64_t process)
{
    if (self->connection != NULL) {
        close_quietly(self->connection);
        go_down(self, "it has called again");
    }

    self->connection = connection;
    connection_hand_over(connection, &link_handlers, self);
    connection_trust(connection);
    link_context_send_hello(self->shared, connection, self->peer);
    come_up(self, process);
}

static struct connection *take_contender(struct link *self)
{
    struct connection *contender = self->contender;

    self->contender = NULL;
    return contender;
}

static void admit_contender(struct link *self)
{
    answer(self, take_contender(self), self->contender_process);
}

static void refuse(struct link *self, const char *reason)
{
    link_context_refuse(self->shared, self->connection, self->name, reason);
    link_failure_note(&self->failure, LINK_FAILURE__CAUSE__HANDSHAKE, reason);
    link_failure_note_close(&self->failure, connection_stream(self->connection), self->address);
    connection_abandon(self->connection);
    go_down(self, reason);
}

static void on_hello(struct link *self, const Hello *hello)
{
    struct error reason;

    if (!handshake_check_certificate(hello, connection_identity(self->connection), &reason) ||
        !handshake_check_answer(self->shared->handshake, hello, self->peer, &reason)) {
        refuse(self, reason.text);
    } else if (!handshake_check_versions(self->shared->handshake, hello, &reason)) {
        refuse(self, reason.text);
        link_context_report_version(self->shared, self->peer, hello);
    } else {
        come_up(self, hello->process);
    }
}

/* Its own words name no way out. */
static void on_first_version(struct link *self)
{
    Hello hello = HELLO__INIT;
    struct error reason;

    hello.protocol_version = VERSION_FIRST;
    handshake_explain_first_version(self->name, &reason);
    log_throttle_log(self->shared->log_throttle, "%s", reason.text);
    link_failure_note(&self->failure, LINK_FAILURE__CAUSE__HANDSHAKE, reason.text);
    connection_close(self->connection, "refused");
    link_context_report_version(self->shared, self->peer, &hello);
}

/* A seed that refuses a JOIN keeps the connection, and will be asked again. */
static void on_refusal(struct link *self, const Refusal *refusal)
{
    if (!self->up && handshake_refusal_is_of_first_version(refusal)) {
        on_first_version(self);
        return;
    }
    log_throttle_log(self->shared->log_throttle, "refused by %s: %s", self->name, refusal->message);
    link_failure_note(&self->failure, LINK_FAILURE__CAUSE__HANDSHAKE, refusal->message);
    if (!self->up || peer_kind(self->peer) != PEER_SEED) {
        connection_close(self->connection, "refused");
    }
}

/* A link to a daemon ends when its node leaves the map. One to a seed is by address alone. */
static bool check_standing(const struct link *self, struct error *reason)
{
    return peer_kind(self->peer) != PEER_SEED ||
           handshake_check_seed(self->shared->handshake, connection_identity(self->connection),
                                reason);
}

static size_t on_input(void *owner, Bytes input)
{
    struct link *self = owner;
    struct envelope envelope;
    struct error reason;
    enum intake intake =
        check_standing(self, &reason)
            ? link_context_take_frame(input, self->up ? self->peer : PEER_NONE, &envelope, &reason)
            : INTAKE_BAD;

    if (intake == INTAKE_BAD) {
        refuse(self, reason.text);
    }
    if (intake != INTAKE_FRAME) {
        return 0;
    }

    /* A HELLO on a link that is up is a probe, and needs no answer. */
    if (envelope.type == MESSAGE_REFUSAL) {
        on_refusal(self, envelope.body);
    } else if (envelope.type != MESSAGE_HELLO) {
        link_context_deliver(self->shared, &envelope);
    } else if (!self->up) {
        on_hello(self, envelope.body);
    }
    arena_release(envelope.arena);
    return FRAME_HEADER_BYTES + envelope.size_bytes;
}

static void on_input_end(void *owner)
{
    struct link *self = owner;

    connection_close(self->connection, "closed by the other side");
}

static void on_timeout(void *owner)
{
    struct link *self = owner;

    link_failure_note(&self->failure, LINK_FAILURE__CAUSE__SILENT, "");
    connection_close(self->connection, "no answer to HELLO");
}

static void on_close(void *owner, const char *reason)
{
    struct link *self = owner;

    link_context_report_tls(self->shared, self->connection, self->name);
    link_failure_note_close(&self->failure, connection_stream(self->connection), self->address);
    go_down(self, reason);
    if (self->contender != NULL && connection_output(self->contender) != NULL) {
        admit_contender(self);
    }
}

static const struct connection_handlers link_handlers = {on_input, on_input_end, on_timeout,
                                                         on_close};

static void on_contender_input_end(void *owner)
{
    close_quietly(take_contender(owner));
}

/* A caller waits for our HELLO, so only a REFUSAL or garbage can come now. */
static size_t on_contender_input(void *owner, Bytes input)
{
    on_contender_input_end(owner);
    return input.len;
}

static void on_probe_ended(void *owner)
{
    struct link *self = owner;
    struct error reason;

    if (!self->up || stream_acknowledged_bytes(connection_stream(self->connection)) <=
                         self->acknowledged_before_probe) {
        admit_contender(self);
        return;
    }

    struct connection *contender = take_contender(self);
    error_set(&reason, "another process is running as %s; was its data directory copied?",
              self->name);
    link_context_refuse(self->shared, contender, self->name, reason.text);
    connection_abandon(contender);
}

static void on_contender_close(void *owner, const char *reason)
{
    (void)reason;
    take_contender(owner);
}

static const struct connection_handlers contender_handlers = {
    on_contender_input, on_contender_input_end, on_probe_ended, on_contender_close};

void link_adopt(struct link *self, struct connection *connection, uint64_t process)
{
    if (!is_wanted(self)) {
        close_quietly(connection);
        return;
    }
    if (self->contender != NULL) {
        close_quietly(take_contender(self));
    }
    if (!self->up || process == self->process) {
        answer(self, connection, process);
        return;
    }

    self->contender = connection;
    self->contender_process = process;
    connection_hand_over(connection, &contender_handlers, self);
    connection_set_timeout(connection, PROBE_US);

    self->acknowledged_before_probe =
        stream_acknowledged_bytes(connection_stream(self->connection));
    link_context_send_hello(self->shared, self->connection, self->peer);
}

static void on_connected(void *owner, int descriptor)
{
    struct link *self = owner;

    self->connection = connection_pool_add(self->shared->pool, descriptor, &link_handlers, self);
    connection_dial_tls(self->connection, self->shared->tls);
    connection_trust(self->connection);
    connection_set_timeout(self->connection, HANDSHAKE_TIMEOUT_US);
    link_context_send_hello(self->shared, self->connection, self->peer);
}

struct link *link_create(const struct link_context *shared, peer_id peer)
{
    struct link *self = memory_zeroed(1, sizeof(*self));

    self->shared = shared;
    self->peer = peer;
    self->dialer = dialer_create(shared->resolver, on_connected, self);
    return self;
}

void link_destroy(struct link *self)
{
    dialer_destroy(self->dialer);
    buffer_release(&self->held);
    free(self);
}

peer_id link_peer(const struct link *self)
{
    return self->peer;
}

void link_retire(struct link *self)
{
    self->address[0] = '\0';
    dialer_stop(self->dialer);
    buffer_release(&self->held);

    if (self->contender != NULL) {
        close_quietly(take_contender(self));
    }
    if (self->connection != NULL) {
        connection_close(self->connection, "no longer wanted");
    }
}

void link_want(struct link *self, const char *address, bool dials)
{
    if (strcmp(self->address, address) == 0 && self->dials == dials) {
        return;
    }
    link_retire(self);

    self->dials = dials;
    snprintf(self->address, sizeof(self->address), "%s", address);
    if (peer_kind(self->peer) == PEER_SEED) {
        snprintf(self->name, sizeof(self->name), "the seed %s", address);
    } else {
        snprintf(self->name, sizeof(self->name), "%s",
                 handshake_name(self->shared->handshake, self->peer).text);
    }

    /* Otherwise it dials once the old connection has been reported. */
    if (dials && self->connection == NULL) {
        dial(self);
    }
}

struct connection *link_connection(const struct link *self)
{
    return self->up ? self->connection : NULL;
}

void link_explain(const struct link *self, LinkFailure *failure, struct arena *arena)
{
    /* The side that waits to be called has no news but how the last connection ended. */
    if (self->dials) {
        link_failure_describe(&self->failure, dialer_failure(self->dialer), self->address, failure,
                              arena);
    }
}

void link_hold(struct link *self, enum message_type type, const void *message)
{
    self->held.size = 0;
    frame_append(&self->held, type, message);
}
