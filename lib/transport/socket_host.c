/* The `struct host` of cluster/host.h, on real sockets and clocks. */
#include "transport/socket_host.h"

#include <stdio.h>
#include <sys/random.h>
#include <sys/time.h>

#include "base/invariant.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/prng.h"
#include "net/frame.h"
#include "ring/upgrade.h"
#include "store/store.h"
#include "transport/inbound_table.h"
#include "transport/password_checker.h"

/* A message for a link that is further behind than this is dropped. One of any size is taken
 * below it, so the largest always fits. */
#define LINK_BACKLOG_MAX_BYTES (128 * MIB)

/* Short enough that the client, which has little time to log in, still hears why it could not. */
#define PASSWORD_WAIT_MAX_US (4 * SECOND_US)

/* Descriptors that inbound connections cannot take, for links and files: a part of all, within
 * bounds. */
enum {
    RESERVE_PART = 4,
    RESERVE_MIN = 32,
    RESERVE_MAX = 1024,
    INBOUND_MIN = 4,
};

struct socket_host {
    struct host host; /* first, so that one pointer serves for both */
    struct listener *listener;
    struct map_file *map_file;
    struct store *store;
    struct prng prng;
    Expiry expiry;

    struct handshake handshake;
    struct log_throttle log_throttle;
    struct link_context shared;
    struct mesh *mesh;
    struct inbound_table *inbound_table;
    struct password_checker *passwords;

    struct buffer to_self; /* frames */
    uint64_t deadline_us;
};

static struct socket_host *from_interface(struct host *host)
{
    return (struct socket_host *)host;
}

static bool is_inbound(peer_id peer)
{
    return peer_kind(peer) == PEER_CLIENT || peer_kind(peer) == PEER_GUEST;
}

static bool is_self(const struct socket_host *self, peer_id peer)
{
    return peer != PEER_NONE && peer == handshake_own_peer(&self->handshake);
}

static struct connection *connection_of(const struct socket_host *self, peer_id peer)
{
    if (is_inbound(peer)) {
        return inbound_table_connection(self->inbound_table, peer);
    }

    const struct link *link = mesh_find(self->mesh, peer);
    return link != NULL ? link_connection(link) : NULL;
}

static void crash_now(void *trigger)
{
    crash_trigger_fire(trigger);
}

static void send_on(struct socket_host *self, struct connection *connection, enum message_type type,
                    const void *message)
{
    const struct crash_trigger *trigger = self->shared.trigger;

    if (connection == NULL) {
        return;
    }
    link_context_send(connection, type, message);
    if (trigger->armed && crash_trigger_matches(trigger, CRASH_AFTER_SEND, type, message)) {
        connection_when_written(connection, crash_now, (void *)trigger);
    }
}

static void send_to_seed(struct socket_host *self, peer_id seed, enum message_type type,
                         const void *message)
{
    struct link *link = mesh_use_seed(self->mesh, seed);

    if (link != NULL && link_connection(link) == NULL) {
        link_hold(link, type, message);
    } else {
        send_on(self, connection_of(self, seed), type, message);
    }
}

static size_t host_backlog(struct host *host, peer_id peer)
{
    struct socket_host *self = from_interface(host);

    if (is_self(self, peer)) {
        return self->to_self.size;
    }

    const struct connection *connection = connection_of(self, peer);
    return connection != NULL ? connection_unsent_bytes(connection) : 0;
}

static void host_send(struct host *host, peer_id to, enum message_type type, const void *message)
{
    struct socket_host *self = from_interface(host);

    crash_trigger_reach(self->shared.trigger, CRASH_BEFORE_SEND, type, message);
    if (is_inbound(to)) {
        send_on(self, inbound_table_answer(self->inbound_table, to), type, message);
    } else if (host_backlog(host, to) > LINK_BACKLOG_MAX_BYTES) {
        log_throttle_log(&self->log_throttle, "dropping messages for %s, which is far behind",
                         handshake_name(&self->handshake, to).text);
    } else if (is_self(self, to)) {
        frame_append(&self->to_self, type, message);
    } else if (peer_kind(to) == PEER_SEED) {
        send_to_seed(self, to, type, message);
    } else {
        send_on(self, connection_of(self, to), type, message);
    }
}

static void host_connect(struct host *host, const Map *map, uint32_t own_node)
{
    struct socket_host *self = from_interface(host);
    bool required_login = handshake_requires_login(&self->handshake);

    /* The logic has yet to act on this map, so nothing of its version is stored so far. */
    if (self->store != NULL) {
        store_follow_version(self->store, map_version(map));
    }
    handshake_set_map(&self->handshake, map, own_node);
    if (handshake_requires_login(&self->handshake) != required_login) {
        inbound_table_follow_login_rule(self->inbound_table);
    }
    mesh_follow_map(self->mesh);
}

static void host_explain_link(struct host *host, LinkFailure *failure, struct arena *arena)
{
    const struct link *link = mesh_find(from_interface(host)->mesh, failure->to);

    if (link != NULL) {
        link_explain(link, failure, arena);
    }
}

static void host_write(struct host *host, peer_id client, Bytes bytes)
{
    struct connection *connection =
        inbound_table_answer(from_interface(host)->inbound_table, client);

    if (connection != NULL) {
        link_context_write(connection, bytes);
    }
}

static void host_set_reading(struct host *host, peer_id client, bool reading)
{
    struct connection *connection =
        inbound_table_connection(from_interface(host)->inbound_table, client);

    if (connection != NULL) {
        connection_set_reading(connection, reading);
    }
}

static void host_close(struct host *host, peer_id client)
{
    inbound_table_finish(from_interface(host)->inbound_table, client);
}

static struct client_memory host_client_memory(struct host *host)
{
    const struct budget *budget = connection_pool_budget(from_interface(host)->shared.pool);

    return (struct client_memory){budget->limit_bytes, budget_moving_bytes(budget, loop_now_us())};
}

static void format_address(const struct sockaddr *address, char out[CLIENT_ADDRESS_BYTES])
{
    snprintf(out, CLIENT_ADDRESS_BYTES, "%.*s", CLIENT_ADDRESS_BYTES - 1,
             address_of_socket(address).text);
}

static void host_client_socket(struct host *host, peer_id client, struct client_socket *out)
{
    const struct connection *connection = connection_of(from_interface(host), client);
    int descriptor = connection != NULL ? connection_stream(connection)->descriptor : -1;
    union {
        struct sockaddr_in6 ipv6;
        struct sockaddr_in ipv4;
        struct sockaddr any;
    } address;

    memset(&address, 0, sizeof(address));
    *out = (struct client_socket){.descriptor = descriptor};
    if (getpeername(descriptor, &address.any, &(socklen_t){sizeof(address)}) == 0) {
        format_address(&address.any, out->address);
    }
    if (getsockname(descriptor, &address.any, &(socklen_t){sizeof(address)}) == 0) {
        format_address(&address.any, out->local_address);
        out->local_port = ntohs(address.any.sa_family == AF_INET6 ? address.ipv6.sin6_port
                                                                  : address.ipv4.sin_port);
    }
}

static struct process_usage host_process_usage(struct host *host)
{
    (void)host;
    return process_usage_read();
}

static bool host_certificate(struct host *host, peer_id client, struct client_certificate *out)
{
    const struct connection *connection = connection_of(from_interface(host), client);
    const struct tls_identity *identity =
        connection != NULL ? connection_identity(connection) : NULL;

    if (identity == NULL || identity->holder != TLS_CLIENT) {
        return false;
    }
    memcpy(out->user, identity->name, sizeof(out->user));
    memcpy(out->fingerprint, identity->fingerprint, sizeof(out->fingerprint));
    return true;
}

static void host_set_logged_in(struct host *host, peer_id client, bool logged_in)
{
    inbound_table_set_logged_in(from_interface(host)->inbound_table, client, logged_in);
}

static bool host_check_password(struct host *host, const struct password_check *check)
{
    return password_checker_submit(from_interface(host)->passwords, check);
}

static uint64_t host_now_us(struct host *host)
{
    (void)host;
    return loop_now_us();
}

static uint64_t host_wall_us(struct host *host)
{
    struct timeval now;

    (void)host;
    gettimeofday(&now, NULL);
    return (uint64_t)now.tv_sec * SECOND_US + (uint64_t)now.tv_usec;
}

static uint64_t host_random(struct host *host)
{
    return prng_next(&from_interface(host)->prng);
}

static void host_reach(struct host *host, enum step step, enum moment moment)
{
    crash_trigger_reach(from_interface(host)->shared.trigger,
                        moment == MOMENT_BEFORE ? CRASH_BEFORE_STEP : CRASH_AFTER_STEP, step, NULL);
}

static void host_save_map(struct host *host, Bytes map)
{
    map_file_save(from_interface(host)->map_file, map);
}

static Bytes host_load_map(struct host *host, struct arena *arena)
{
    return map_file_load(from_interface(host)->map_file, arena);
}

static const struct host interface = {
    .send = host_send,
    .backlog = host_backlog,
    .connect = host_connect,
    .explain_link = host_explain_link,
    .write = host_write,
    .set_reading = host_set_reading,
    .close = host_close,
    .client_memory = host_client_memory,
    .client_socket = host_client_socket,
    .process_usage = host_process_usage,
    .certificate = host_certificate,
    .set_logged_in = host_set_logged_in,
    .check_password = host_check_password,
    .now_us = host_now_us,
    .wall_us = host_wall_us,
    .random = host_random,
    .reach = host_reach,
    .save_map = host_save_map,
    .load_map = host_load_map,
};

static uint64_t draw_entropy(void)
{
    uint64_t number = 0;
    ssize_t size = getrandom(&number, sizeof(number), 0);

    INVARIANT(size == sizeof(number));
    return number;
}

static size_t descriptors_for_inbound(size_t max_descriptors)
{
    size_t reserve = min_u64(max_u64(max_descriptors / RESERVE_PART, RESERVE_MIN), RESERVE_MAX);

    return max_u64(max_descriptors, reserve + INBOUND_MIN) - reserve;
}

static void note_expiry(struct socket_host *self)
{
    struct tls_expiry expiry = tls_context_expiry(self->shared.tls);

    expiry__init(&self->expiry);
    self->expiry.certificate_s = expiry.certificate_s;
    self->expiry.authority_s = expiry.authority_s;
    self->host.expiry = &self->expiry;
}

struct socket_host *socket_host_create(const struct socket_host_options *options)
{
    struct socket_host *self = memory_allocate(sizeof(*self));

    *self = (struct socket_host){
        .host = interface,
        .listener = options->listener,
        .map_file = options->map_file,
        .store = options->store,
        .prng = {draw_entropy()},
        .handshake = {options->settings, options->role, draw_entropy(), NULL, 0, NULL},
    };
    self->shared = (struct link_context){
        .loop = options->loop,
        .pool = connection_pool_create(options->loop, options->client_memory_bytes),
        .resolver = resolver_create(options->loop),
        .tls = options->tls,
        .handshake = &self->handshake,
        .trigger = options->trigger,
        .log_throttle = &self->log_throttle,
    };
    if (options->tls != NULL) {
        note_expiry(self);
    }
    self->host.max_clients =
        min_u64(options->max_clients, descriptors_for_inbound(options->max_descriptors));
    self->passwords = password_checker_create(options->loop, PASSWORD_WAIT_MAX_US);
    self->mesh = mesh_create(&self->shared);
    self->inbound_table = inbound_table_create(&self->shared, self->mesh, options->max_clients,
                                               descriptors_for_inbound(options->max_descriptors));
    return self;
}

struct host *socket_host_interface(struct socket_host *self)
{
    return &self->host;
}

void socket_host_start(struct socket_host *self, struct logic *logic)
{
    self->shared.logic = logic;
    listener_start(self->listener, self->shared.loop, inbound_table_accept, self->inbound_table);
}

static void deliver_to_self(struct socket_host *self, Bytes frames)
{
    peer_id own = handshake_own_peer(&self->handshake);

    while (frames.len > 0 && own != PEER_NONE) {
        struct envelope envelope;
        struct error reason;

        if (link_context_take_frame(frames, own, &envelope, &reason) != INTAKE_FRAME) {
            log_error("dropped messages from this daemon to itself: %s", reason.text);
            return;
        }
        link_context_deliver(&self->shared, &envelope);
        arena_release(envelope.arena);

        size_t used = FRAME_HEADER_BYTES + envelope.size_bytes;
        frames = bytes_of(frames.data + used, frames.len - used);
    }
}

/* A request that waited this long in a buffer may have been repeated and answered, and its saved
 * reply forgotten: acting on it now could apply it twice. */
static void drop_all_after_stall(struct socket_host *self)
{
    log_warning("this process did not run for a long time; closing all connections unread");
    connection_pool_close_all(self->shared.pool, "this process did not run for a long time");
    listener_discard_waiting(self->listener);
    buffer_release(&self->to_self);
}

void socket_host_turn(struct socket_host *self, uint64_t latest_us)
{
    struct link_context *shared = &self->shared;
    struct buffer from_last_turn = self->to_self;

    self->to_self = (struct buffer){0};
    if (loop_wait(shared->loop, min_u64(self->deadline_us, latest_us))) {
        deliver_to_self(self, buffer_bytes(&from_last_turn));
    } else {
        drop_all_after_stall(self);
    }
    buffer_release(&from_last_turn);
    connection_pool_reap(shared->pool);

    self->deadline_us = shared->logic->end_turn(shared->logic);
    self->deadline_us = min_u64(self->deadline_us, inbound_table_end_turn(self->inbound_table));
    socket_host_flush(self);
}

void socket_host_flush(struct socket_host *self)
{
    if (connection_pool_flush(self->shared.pool, HOST_BACKLOG_BYTES) || self->to_self.size > 0) {
        self->deadline_us = 0;
    }
}

void socket_host_follow_reload(struct socket_host *self)
{
    size_t closed = connection_pool_review(self->shared.pool);

    if (closed > 0) {
        log_info("closed %zu connections whose authority is no longer trusted", closed);
        self->deadline_us = 0;
    }
    note_expiry(self);
}

static void ignore_link_change(struct logic *logic, peer_id peer, bool up)
{
    (void)logic;
    (void)peer;
    (void)up;
}

void socket_host_destroy(struct socket_host *self)
{
    struct logic deaf = {.link_changed = ignore_link_change};

    if (self->shared.logic != NULL) {
        listener_stop(self->listener);
    }
    self->shared.logic = &deaf;
    mesh_retire_all(self->mesh);
    connection_pool_close_all(self->shared.pool, "stopping");
    connection_pool_reap(self->shared.pool);

    password_checker_destroy(self->passwords);
    inbound_table_destroy(self->inbound_table);
    mesh_destroy(self->mesh);
    resolver_destroy(self->shared.resolver);
    connection_pool_destroy(self->shared.pool);
    handshake_release(&self->handshake);
    buffer_release(&self->to_self);
    free(self);
}
