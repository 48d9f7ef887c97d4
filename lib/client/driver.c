/* Runs the client's core on real sockets, the real clock and the kernel's randomness. */
#include "client/driver.h"

#include <errno.h>
#include <sys/random.h>
#include <time.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "client/kvd_connection.h"
#include "net/address.h"

/* After the program has been away this long, the sockets are read before anything is decided: an
 * answer may be there, or a connection may have closed and must not be given a write. */
#define ABSENCE_US MILLISECOND_US

enum {
    MICROSECOND_NS = 1000,
    SERVERS_MAX = 256,
};

struct driver {
    struct client_host host; /* first, so that the host is the driver */
    struct client_core *core;
    struct tls_context *tls;
    Login login;

    /* Those that failed or were closed stay until reap(), so that loops over these are safe. */
    struct connection **connections;
    struct pollfd *interests;
    size_t count;
    uint64_t polled_us;
};

uint64_t driver_now_us(void)
{
    struct timespec now;

    clock_gettime(CLOCK_BOOTTIME, &now);
    return (uint64_t)now.tv_sec * SECOND_US + (uint64_t)now.tv_nsec / MICROSECOND_NS;
}

uint64_t driver_random(void)
{
    uint64_t number = 0;

    while (getrandom(&number, sizeof(number), 0) != sizeof(number)) {
        INVARIANT(errno == EINTR);
    }
    return number;
}

static struct connection *connection_of(struct client_host *host, link_id link)
{
    const struct driver *self = (struct driver *)host;

    for (size_t i = 0;; i++) {
        INVARIANT(i < self->count);
        if (connection_id(self->connections[i]) == link) {
            return self->connections[i];
        }
    }
}

static void host_dial(struct client_host *host, link_id link, const char *address)
{
    struct driver *self = (struct driver *)host;
    size_t count = self->count + 1;

    self->connections = memory_resize(self->connections, count, sizeof(*self->connections));
    self->interests = memory_resize(self->interests, count, sizeof(*self->interests));
    self->connections[self->count++] = connection_open(link, address, self->tls, &self->login);
}

static void host_send(struct client_host *host, link_id link, enum message_type type,
                      const void *message)
{
    connection_send(connection_of(host, link), type, message);
}

static size_t host_backlog(struct client_host *host, link_id link)
{
    return connection_backlog(connection_of(host, link));
}

static void host_close(struct client_host *host, link_id link)
{
    connection_fail(connection_of(host, link), "it was given up");
}

static uint64_t host_now_us(struct client_host *host)
{
    (void)host;
    return driver_now_us();
}

static uint64_t host_random(struct client_host *host)
{
    (void)host;
    return driver_random();
}

/* Returns the number of addresses, or 0 with an error. */
static size_t parse_servers(const char *servers, const char **addresses, struct arena *arena,
                            struct error *error)
{
    static const char separators[] = ", \t";
    size_t count = 0;
    char *rest = NULL;

    for (char *text = strtok_r(arena_print(arena, "%s", servers), separators, &rest); text != NULL;
         text = strtok_r(NULL, separators, &rest)) {
        struct address address;
        if (count == SERVERS_MAX) {
            error_set(error, "more than %d servers are named; a few are enough", SERVERS_MAX);
            return 0;
        }
        if (!address_parse(text, &address, error)) {
            return 0;
        }
        addresses[count++] = arena_print(arena, "%s", address_format(&address).text);
    }

    if (count == 0) {
        error_set(error, "no server is named: expected HOST:PORT, or several with commas between");
    }
    return count;
}

static bool load_tls(const struct tls_options *options, struct tls_context **tls,
                     struct error *error)
{
    if ((options->certificate == NULL) != (options->key == NULL)) {
        return error_set(error, "a certificate and its key go together: give both, or neither");
    }
    if (options->authority == NULL) {
        return options->certificate == NULL ||
               error_set(error, "a certificate needs TLS: give the cluster's authority too");
    }
    *tls = tls_context_create(options, error);
    return *tls != NULL;
}

struct driver *driver_create(const char *servers, const struct tls_options *tls,
                             struct error *error)
{
    struct arena *arena = arena_create();
    const char *addresses[SERVERS_MAX];
    size_t count = parse_servers(servers, addresses, arena, error);
    struct tls_context *context = NULL;
    struct driver *self = NULL;

    if (count > 0 && load_tls(tls, &context, error)) {
        self = memory_zeroed(1, sizeof(*self));
        self->tls = context;
        login__init(&self->login);
        self->host = (struct client_host){
            .dial = host_dial,
            .send = host_send,
            .backlog = host_backlog,
            .close = host_close,
            .now_us = host_now_us,
            .random = host_random,
        };
        self->core = client_core_create(&self->host, addresses, count);
    }
    arena_release(arena);
    return self;
}

void driver_destroy(struct driver *self)
{
    client_core_give_up(self->core);
    client_core_destroy(self->core);

    for (size_t i = 0; i < self->count; i++) {
        connection_destroy(self->connections[i]);
    }
    tls_context_destroy(self->tls);
    if (self->login.password.data != NULL) {
        explicit_bzero(self->login.password.data, self->login.password.len);
    }
    free(self->login.password.data);
    free(self->login.name.data);
    free(self->connections);
    free(self->interests);
    free(self);
}

void driver_set_login(struct driver *self, const char *user, const char *password)
{
    self->login.name = bytes_of_text(memory_copy_text(user));
    self->login.password = bytes_of_text(memory_copy_text(password));
}

const Login *driver_login(const struct driver *self)
{
    return &self->login;
}

struct client_core *driver_core(struct driver *self)
{
    return self->core;
}

const struct tls_context *driver_tls(const struct driver *self)
{
    return self->tls;
}

/* Reports and frees the connections that have ended. Returns whether there were any. */
static bool reap(struct driver *self)
{
    size_t before = self->count;
    bool tls_failed = false;
    struct error ignored;

    for (size_t i = self->count; i-- > 0;) {
        struct connection *connection = self->connections[i];
        if (connection_problem(connection) != NULL) {
            client_core_on_closed(self->core, connection_id(connection),
                                  connection_problem(connection));
            tls_failed |= connection_failed_in_tls(connection);
            self->connections[i] = self->connections[--self->count];
            connection_destroy(connection);
        }
    }

    /* The files may have been replaced since they were read. Bad ones leave the old in use. */
    if (tls_failed) {
        tls_context_reload(self->tls, &ignored);
    }
    return self->count < before;
}

/* Returns whether the core has news: a connection ended, or takes calls again. */
static bool flush(struct driver *self)
{
    bool unblocked = false;

    for (size_t i = 0; i < self->count; i++) {
        bool was_blocked = connection_backlog(self->connections[i]) > CLIENT_BACKLOG_BYTES;
        connection_flush(self->connections[i]);
        unblocked |=
            was_blocked && connection_backlog(self->connections[i]) <= CLIENT_BACKLOG_BYTES;
    }
    return reap(self) || unblocked;
}

static void wait_and_serve(struct driver *self, uint64_t wait_us)
{
    struct timespec wait = {
        .tv_sec = (time_t)(wait_us / SECOND_US),
        .tv_nsec = (long)(wait_us % SECOND_US * MICROSECOND_NS),
    };

    for (size_t i = 0; i < self->count; i++) {
        self->interests[i] = connection_interest(self->connections[i]);
    }
    if (ppoll(self->interests, self->count, &wait, NULL) >= 0) {
        for (size_t i = 0; i < self->count; i++) {
            connection_serve(self->connections[i], self->interests[i].revents, self->core);
        }
        reap(self);
    }
    self->polled_us = driver_now_us();
}

void driver_run(struct driver *self, const bool *done, uint64_t until_us)
{
    if (self->count > 0 && driver_now_us() > self->polled_us + ABSENCE_US) {
        wait_and_serve(self, 0);
    }

    do {
        uint64_t deadline_us = min_u64(client_core_end_turn(self->core), until_us);
        bool has_news = flush(self);
        uint64_t now_us = driver_now_us();

        for (size_t i = 0; i < self->count; i++) {
            deadline_us = min_u64(deadline_us, connection_deadline_us(self->connections[i]));
        }
        bool is_due = *done || has_news || deadline_us <= now_us;
        wait_and_serve(self, is_due ? 0 : min_u64(deadline_us - now_us, SECOND_US));
    } while (!*done && self->polled_us < until_us);

    /* The last reply may have called for a RELEASE, and the program may now exit. */
    for (size_t i = 0; i < self->count; i++) {
        connection_flush(self->connections[i]);
    }
}
