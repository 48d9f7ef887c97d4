/* A real host under a logic that only takes notes, and plain sockets to call it with. */
#include "tests/support/fake_daemon.h"

#include <check.h>
#include <errno.h>
#include <netinet/in.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "net/frame.h"

enum {
    DAEMONS_MAX = 8,
    REST_US = 50,
    CLUSTER_ID = 77,
    PLENTY = 1000,
};

static struct fake_daemon *daemons[DAEMONS_MAX];
static struct arena *shared_arena;
static struct buffer log_text;

static void keep_log_line(enum log_level level, const char *line)
{
    (void)level;
    buffer_print(&log_text, "%s\n", line);
}

size_t fake_daemons_logged(const char *text)
{
    const char *next = log_text.size > 0 ? (const char *)log_text.data : "";
    size_t count = 0;

    for (; (next = strstr(next, text)) != NULL; next++) {
        count++;
    }
    return count;
}

static void receive(struct logic *logic, const struct envelope *envelope)
{
    struct fake_daemon *self = (struct fake_daemon *)logic;

    self->received[envelope->type]++;
    self->largest_bytes = max_u64(self->largest_bytes, envelope->size_bytes);
    self->last_from = envelope->from;
    if (self->pauses_clients) {
        self->host->set_reading(self->host, envelope->from, false);
    }
}

static void link_changed(struct logic *logic, peer_id peer, bool up)
{
    struct fake_daemon *self = (struct fake_daemon *)logic;

    ck_assert(peer_kind(peer) == PEER_CLIENT ? !up : fake_daemon_is_linked(self, peer) != up);
    if (up) {
        table_put(&self->links_up, peer, self);
        self->ups++;
    } else {
        table_remove(&self->links_up, peer);
        self->downs++;
    }
}

static void receive_bytes(struct logic *logic, peer_id client, Bytes bytes)
{
    struct fake_daemon *self = (struct fake_daemon *)logic;

    self->last_from = client;
    self->raw_input_ended = bytes.len == 0;
    buffer_append(&self->raw_input, bytes);
}

static uint64_t end_turn(struct logic *logic)
{
    struct fake_daemon *self = (struct fake_daemon *)logic;

    self->turns++;
    return self->deadline_us;
}

static uint16_t find_free_port(void)
{
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {0}};
    socklen_t size = sizeof(address);
    int probe = socket(AF_INET, SOCK_STREAM, 0);

    ck_assert_int_eq(bind(probe, (struct sockaddr *)&address, size), 0);
    getsockname(probe, (struct sockaddr *)&address, &size);
    close(probe);
    return ntohs(address.sin_port);
}

static void bind_free_port(struct fake_daemon *self, const char *host)
{
    struct address address;
    struct error error;

    /* Another process can take the port in between. */
    for (int tries = 0; self->options.listener == NULL; tries++) {
        ck_assert_msg(tries < PLENTY, "%s", error.text);
        self->port = find_free_port();
        snprintf(self->address.text, sizeof(self->address.text), "%s:%u", host, self->port);
        ck_assert(address_parse(self->address.text, &address, &error));
        self->options.listener = listener_bind(&address, &error);
    }
}

struct fake_daemon *fake_daemon_create(enum peer_kind role, const char *node_name, const char *host)
{
    struct fake_daemon *self = memory_allocate(sizeof(*self));

    if (shared_arena == NULL) {
        shared_arena = arena_create();
        log_configure(LOG_LEVEL_WARNING, keep_log_line);
    }
    *self = (struct fake_daemon){
        .logic = {.receive = receive,
                  .link_changed = link_changed,
                  .receive_bytes = receive_bytes,
                  .end_turn = end_turn},
        .settings = settings_default(),
        .options = {.role = role,
                    .settings = &self->settings,
                    .trigger = &self->trigger,
                    .client_memory_bytes = 256 * MIB,
                    .max_clients = PLENTY,
                    .max_descriptors = PLENTY},
        .stall_limit_us = 60 * SECOND_US,
        .deadline_us = NEVER,
    };
    bind_free_port(self, host);

    self->settings.cluster_name = "test";
    self->settings.node.name = (char *)node_name;
    self->settings.node.client_address = self->address.text;
    self->settings.node.worker_address = self->address.text;
    self->settings.node.coordinator_address = self->address.text;
    return self;
}

void fake_daemon_start(struct fake_daemon *self)
{
    struct error error;
    size_t slot = 0;

    self->options.loop = loop_create(self->stall_limit_us, &error);
    ck_assert_ptr_nonnull(self->options.loop);
    self->socket_host = socket_host_create(&self->options);
    self->host = socket_host_interface(self->socket_host);
    socket_host_start(self->socket_host, &self->logic);

    while (slot < DAEMONS_MAX - 1 && daemons[slot] != NULL) {
        slot++;
    }
    ck_assert_ptr_null(daemons[slot]);
    daemons[slot] = self;
}

struct fake_daemon *fake_daemon_launch(enum peer_kind role, const char *node_name)
{
    struct fake_daemon *self = fake_daemon_create(role, node_name, "127.0.0.1");

    fake_daemon_start(self);
    return self;
}

static void stop(struct fake_daemon *self)
{
    for (size_t slot = 0; slot < DAEMONS_MAX; slot++) {
        if (daemons[slot] == self) {
            daemons[slot] = NULL;
        }
    }
    socket_host_destroy(self->socket_host);
    loop_destroy(self->options.loop);
    table_release(&self->links_up);
    buffer_release(&self->raw_input);
}

void fake_daemon_restart(struct fake_daemon *self)
{
    stop(self);
    fake_daemon_start(self);
}

void fake_daemon_destroy(struct fake_daemon *self)
{
    stop(self);
    listener_close(self->options.listener);
    free(self);
}

bool fake_daemon_is_linked(const struct fake_daemon *self, peer_id peer)
{
    return table_get(&self->links_up, peer) != NULL;
}

void fake_daemons_run(void)
{
    for (size_t slot = 0; slot < DAEMONS_MAX; slot++) {
        if (daemons[slot] != NULL) {
            socket_host_turn(daemons[slot]->socket_host, 0);
        }
    }
    usleep(REST_US);
}

void fake_daemons_destroy(void)
{
    for (size_t slot = 0; slot < DAEMONS_MAX; slot++) {
        if (daemons[slot] != NULL) {
            fake_daemon_destroy(daemons[slot]);
        }
    }
    buffer_release(&log_text);
    arena_release(shared_arena);
    shared_arena = NULL;
}

Map *fake_map(uint32_t node_count)
{
    Map *map = message_create(&map__descriptor, shared_arena);

    map->cluster_id = CLUSTER_ID;
    map->last_node_id = node_count;
    for (uint32_t id = 1; id <= node_count; id++) {
        Node *node = message_create(&node__descriptor, shared_arena);

        node->id = id;
        node->name = arena_print(shared_arena, "n%u", id);
        ARENA_APPEND(shared_arena, map->nodes, map->n_nodes, node);
    }
    return map;
}

void fake_map_place(Map *map, uint32_t node, const struct fake_daemon *daemon)
{
    char *address = arena_print(shared_arena, "%s", daemon->address.text);
    Node *entry = map->nodes[node - 1];

    if (daemon->options.role == PEER_KVD) {
        entry->client_address = address;
    } else if (daemon->options.role == PEER_WORKERD) {
        entry->worker_address = address;
    } else {
        entry->coordinator_address = address;
    }
}

int caller_connect(const struct fake_daemon *daemon)
{
    struct sockaddr_in address = {AF_INET, htons(daemon->port), {htonl(INADDR_LOOPBACK)}, {0}};
    int descriptor = socket(AF_INET, SOCK_STREAM, 0);

    ck_assert_int_eq(connect(descriptor, (struct sockaddr *)&address, sizeof(address)), 0);
    return descriptor;
}

int caller_connect_as_client(const struct fake_daemon *daemon)
{
    int socket = caller_connect(daemon);
    Hello hello = HELLO__INIT;

    hello.protocol_version = PROTOCOL_VERSION;
    caller_send(socket, MESSAGE_HELLO, &hello);
    caller_expect(socket, MESSAGE_HELLO);
    return socket;
}

void caller_write(int socket, Bytes bytes)
{
    while (bytes.len > 0) {
        ssize_t size = send(socket, bytes.data, bytes.len, MSG_DONTWAIT | MSG_NOSIGNAL);

        if (size > 0) {
            bytes = bytes_of(bytes.data + size, bytes.len - (size_t)size);
        } else if (errno == EAGAIN) {
            fake_daemons_run();
        } else {
            return;
        }
    }
}

void caller_send(int socket, enum message_type type, const void *message)
{
    struct buffer frame = {0};

    frame_append(&frame, type, message);
    caller_write(socket, buffer_bytes(&frame));
    buffer_release(&frame);
}

bool caller_read(int socket, uint8_t *to, size_t size)
{
    while (size > 0) {
        ssize_t taken = recv(socket, to, size, MSG_DONTWAIT);

        if (taken > 0) {
            to += taken;
            size -= (size_t)taken;
        } else if (taken < 0 && errno == EAGAIN) {
            fake_daemons_run();
        } else {
            return false;
        }
    }
    return true;
}

void *caller_expect(int socket, enum message_type type)
{
    uint8_t start[FRAME_HEADER_BYTES];
    struct frame_header header;
    struct error error;

    ck_assert(caller_read(socket, start, sizeof(start)));
    ck_assert(frame_read_header(start, MESSAGE_MAX_BYTES, &header, &error));
    ck_assert_int_eq(header.type, type);

    uint8_t *payload = arena_allocate(shared_arena, header.payload_bytes);
    ck_assert(caller_read(socket, payload, header.payload_bytes));
    void *message = frame_unpack(&header, payload, shared_arena, &error);
    ck_assert_ptr_nonnull(message);
    return message;
}

void caller_expect_end(int socket)
{
    uint8_t byte = 0;

    ck_assert(!caller_read(socket, &byte, 1));
    close(socket);
}

void caller_expect_refusal(int socket, const char *text)
{
    const Refusal *refusal = caller_expect(socket, MESSAGE_REFUSAL);

    ck_assert_msg(strstr(refusal->message, text) != NULL, "'%s' lacks '%s'", refusal->message,
                  text);
    caller_expect_end(socket);
}
