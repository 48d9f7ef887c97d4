/* A real host on a loopback port, under a logic that only takes notes; and plain sockets to call it
 * with. All run on the test's thread, and make progress only inside fake_daemons_run(). */
#ifndef TESTS_SUPPORT_FAKE_DAEMON_H
#define TESTS_SUPPORT_FAKE_DAEMON_H

#include "base/table.h"
#include "transport/socket_host.h"

#define RUN_UNTIL(condition) \
    while (!(condition)) {   \
        fake_daemons_run();  \
    }

struct fake_daemon {
    struct logic logic; /* first, so that one pointer serves for both */
    struct host *host;
    struct socket_host *socket_host;

    /* These may be changed before fake_daemon_start(). */
    struct settings settings;
    struct socket_host_options options;
    uint64_t stall_limit_us;
    struct crash_trigger trigger;

    struct address_text address;
    uint16_t port;

    size_t turns;
    uint64_t deadline_us; /* what end_turn() returns */
    size_t received[MESSAGE_TYPE_LIMIT];
    size_t largest_bytes;
    peer_id last_from;
    bool pauses_clients; /* stops reading from a client after each of its frames */
    struct buffer raw_input;
    bool raw_input_ended;
    struct table links_up;
    size_t ups;
    size_t downs;
};

/* Binds a free port of `host`, which stands for all of the node's addresses. */
struct fake_daemon *fake_daemon_create(enum peer_kind role, const char *node_name,
                                       const char *host);
void fake_daemon_start(struct fake_daemon *self);

/* Both of the above, on 127.0.0.1. */
struct fake_daemon *fake_daemon_launch(enum peer_kind role, const char *node_name);

/* A new process on the same port, with no map. */
void fake_daemon_restart(struct fake_daemon *self);

void fake_daemon_destroy(struct fake_daemon *self);

bool fake_daemon_is_linked(const struct fake_daemon *self, peer_id peer);

/* Gives every daemon a turn. */
void fake_daemons_run(void);

/* Destroys those that are left, and forgets the log. */
void fake_daemons_destroy(void);

/* How often this text has been logged since the first daemon was made. */
size_t fake_daemons_logged(const char *text);

/* A map in which node i is called "ni". It lives until fake_daemons_destroy(). */
Map *fake_map(uint32_t node_count);

/* Enters the daemon's address. */
void fake_map_place(Map *map, uint32_t node, const struct fake_daemon *daemon);

/* The calls below run the daemons while they wait. A socket is a plain descriptor. */
int caller_connect(const struct fake_daemon *daemon);
int caller_connect_as_client(const struct fake_daemon *daemon);

/* Stops early if the connection breaks. */
void caller_write(int socket, Bytes bytes);
void caller_send(int socket, enum message_type type, const void *message);

/* False if the connection ends first. */
bool caller_read(int socket, uint8_t *to, size_t size);

/* The next frame must be of this type. The message lives until fake_daemons_destroy(). */
void *caller_expect(int socket, enum message_type type);

/* The next frame must be a REFUSAL with this in its text, and then the connection must end. */
void caller_expect_refusal(int socket, const char *text);
void caller_expect_end(int socket);

#endif
