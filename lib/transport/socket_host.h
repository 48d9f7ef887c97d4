/* The `struct host` of cluster/host.h, on real sockets and clocks. */
#ifndef TRANSPORT_SOCKET_HOST_H
#define TRANSPORT_SOCKET_HOST_H

#include "net/listener.h"
#include "store/map_file.h"
#include "transport/crash_trigger.h"

struct socket_host;

/* Everything that these point to must outlive the host. */
struct store;

struct socket_host_options {
    enum peer_kind role;
    const struct settings *settings;
    struct loop *loop;
    struct listener *listener;
    const struct tls_context *tls; /* NULL for plain connections */
    const struct crash_trigger *trigger;
    struct map_file *map_file; /* kvd only */
    struct store *store;       /* NULL for kvd */

    size_t client_memory_bytes; /* of partial input and unsent output, for all but the links */
    size_t max_clients;
    size_t max_descriptors; /* of the whole process */
};

struct socket_host *socket_host_create(const struct socket_host_options *options);

/* For making the logic. */
struct host *socket_host_interface(struct socket_host *self);

/* Starts to accept connections for the logic. */
void socket_host_start(struct socket_host *self, struct logic *logic);

/* Runs one turn. It waits for an event, the logic's deadline or `latest_us`, whichever is first. */
void socket_host_turn(struct socket_host *self, uint64_t latest_us);

/* Writes what has been sent since the last turn ended. */
void socket_host_flush(struct socket_host *self);

/* After the TLS files have been reloaded: closes what a dropped authority had let in. */
void socket_host_follow_reload(struct socket_host *self);

/* Closes every connection. The logic hears nothing of it, and may be gone already. */
void socket_host_destroy(struct socket_host *self);

#endif
