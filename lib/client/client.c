/* A client: opening and closing it, and running transactions singly or many at once.
 *
 * Users' callbacks are called from a queue, never from inside the core, so they may do anything. */
#include "client/client.h"

#include <stdio.h>
#include <sys/queue.h>
#include <unistd.h>

#include "access/credentials.h"
#include "base/memory.h"
#include "client/txn.h"
#include "command/op.h"

#define IN_FLIGHT_MAX_BYTES (64 * MIB)

enum {
    DEFAULT_TIMEOUT_MS = 10 * 1000,
    DEFAULT_MAX_IN_FLIGHT = 1024,
};

struct flight {
    struct rv_client *client;
    struct rv_txn *txn;  /* NULL once abandoned */
    struct arena *arena; /* holds this struct and the request */
    const Request *request;
    bool ended;

    /* For one that came through rv_submit(). */
    bool is_submitted;
    size_t size_bytes;
    rv_callback *callback;
    void *context;
    TAILQ_ENTRY(flight) queue;
};

TAILQ_HEAD(flight_queue, flight);

struct rv_client {
    struct driver *driver;
    pid_t process;
    uint32_t timeout_ms;
    uint32_t max_in_flight;
    uint32_t database;
    struct rv_txn *last;
    bool was_denied;

    size_t submitted; /* and not yet reported */
    size_t submitted_bytes;
    struct flight_queue ended; /* of those */
    bool has_ended;
};

const char *rv_version(void)
{
    return RINGVOTE_VERSION;
}

/* The caller's structure may be older and shorter than ours, or newer and longer. An option that we
 * do not know may be one that keeps secrets, so it is never ignored. */
static bool read_options(const struct rv_options *given, struct rv_options *options,
                         struct error *error)
{
    if (given == NULL) {
        return true;
    }
    if (given->size < offsetof(struct rv_options, max_in_flight) + sizeof(given->max_in_flight)) {
        return error_set(error, "the options did not start from RV_OPTIONS_INIT");
    }
    for (size_t i = sizeof(*options); i < given->size; i++) {
        if (((const uint8_t *)given)[i] != 0) {
            return error_set(error, "an option is set that libringvote %s does not have",
                             RINGVOTE_VERSION);
        }
    }

    memcpy(options, given, min_u64(given->size, sizeof(*options)));
    return true;
}

static bool check_login(const struct rv_options *options, struct error *error)
{
    if ((options->user == NULL) != (options->password == NULL)) {
        return error_set(error, "a user and its password go together: give both, or neither");
    }
    if (options->user != NULL &&
        (options->user[0] == '\0' || strlen(options->user) > NAME_MAX_BYTES ||
         strlen(options->password) > PASSWORD_MAX_BYTES)) {
        return error_set(error, "a user's name has 1 to %d bytes, and a password at most %d",
                         NAME_MAX_BYTES, PASSWORD_MAX_BYTES);
    }
    return true;
}

static bool check_database(const struct rv_options *options, struct error *error)
{
    _Static_assert(RV_DATABASE_COUNT == DATABASE_COUNT, "ringvote.h states the limits");

    return options->database < DATABASE_COUNT ||
           error_set(error, "there is no database %zu: the last is %d", options->database,
                     DATABASE_COUNT - 1);
}

struct rv_client *rv_open(const struct rv_options *options, char *error, size_t error_size)
{
    struct rv_options chosen = RV_OPTIONS_INIT;
    struct driver *driver = NULL;
    struct error problem;

    if (read_options(options, &chosen, &problem) && check_login(&chosen, &problem) &&
        check_database(&chosen, &problem)) {
        struct tls_options tls = {
            .authority = chosen.authority, .certificate = chosen.certificate, .key = chosen.key};
        driver = driver_create(chosen.servers != NULL ? chosen.servers : DEFAULT_SERVERS, &tls,
                               &problem);
    }
    if (driver == NULL) {
        snprintf(error, error_size, "%s", problem.text);
        return NULL;
    }

    if (chosen.user != NULL) {
        driver_set_login(driver, chosen.user, chosen.password);
    }

    struct rv_client *self = memory_allocate(sizeof(*self));
    *self = (struct rv_client){
        .driver = driver,
        .process = getpid(),
        .timeout_ms = chosen.timeout_ms > 0 ? (uint32_t)min_u64(chosen.timeout_ms, TIMEOUT_MAX_MS)
                                            : DEFAULT_TIMEOUT_MS,
        .max_in_flight = chosen.max_in_flight > 0 ? chosen.max_in_flight : DEFAULT_MAX_IN_FLIGHT,
        .database = (uint32_t)chosen.database,
        .last = rv_txn_create(),
    };
    TAILQ_INIT(&self->ended);
    return self;
}

/* Frees a flight that has ended. */
static void retire(struct rv_client *self, struct flight *flight)
{
    if (flight->is_submitted) {
        TAILQ_REMOVE(&self->ended, flight, queue);
        self->has_ended = !TAILQ_EMPTY(&self->ended);
        self->submitted--;
        self->submitted_bytes -= flight->size_bytes;
    }
    if (flight->txn != NULL) {
        txn_set_flight(flight->txn, NULL);
    }
    arena_release(flight->arena);
}

void rv_close(struct rv_client *client)
{
    if (client == NULL) {
        return;
    }

    driver_destroy(client->driver);
    while (client->has_ended) {
        retire(client, TAILQ_FIRST(&client->ended));
    }
    rv_txn_destroy(client->last);
    free(client);
}

const Login *client_login(const struct rv_client *self)
{
    return driver_login(self->driver);
}

bool client_was_denied(const struct rv_client *self)
{
    return self->was_denied;
}

void client_set_denied(struct rv_client *self, bool denied)
{
    self->was_denied = denied;
}

const struct tls_context *client_tls(const struct rv_client *self)
{
    return driver_tls(self->driver);
}

void client_set_database(struct rv_client *self, uint32_t database)
{
    self->database = database;
}

uint32_t client_database(const struct rv_client *self)
{
    return self->database;
}

uint32_t client_timeout_ms(const struct rv_client *self)
{
    return self->timeout_ms;
}

/* Two processes with the same sessions would take each other's writes for repeats. */
struct driver *client_driver(const struct rv_client *self, struct error *error)
{
    if (getpid() != self->process) {
        error_set(error, "this client was opened before a fork(): the child must open its own");
        return NULL;
    }
    return self->driver;
}

struct rv_txn *rv_last(struct rv_client *client)
{
    return client->last;
}

void client_set_last(struct rv_client *self, struct rv_txn *txn)
{
    rv_txn_destroy(self->last);
    self->last = txn;
}

void flight_abandon(struct flight *self)
{
    self->txn = NULL;
}

static void mark_ended(struct flight *flight)
{
    flight->ended = true;
    if (flight->is_submitted) {
        TAILQ_INSERT_TAIL(&flight->client->ended, flight, queue);
        flight->client->has_ended = true;
    }
}

static void on_outcome(void *context, const struct client_outcome *outcome)
{
    struct flight *flight = context;

    if (flight->txn != NULL) {
        txn_end(flight->txn, flight->request, outcome->message, outcome->arena);
    }
    mark_ended(flight);
}

static void launch(struct flight plan)
{
    plan.arena = arena_create();

    struct flight *flight = arena_copy(plan.arena, &plan, sizeof(plan));
    Request *request = txn_begin(plan.txn, plan.client->timeout_ms, plan.arena);
    flight->request = request;
    txn_set_flight(plan.txn, flight);
    for (size_t i = 0; i < request->n_ops; i++) {
        op_set_database(request->ops[i], plan.client->database);
    }

    struct error error;
    struct driver *driver = client_driver(plan.client, &error);
    if (driver == NULL || txn_has_empty_token(plan.txn)) {
        txn_refuse(plan.txn, RV_BAD_REQUEST, driver == NULL ? error.text : "the token is empty");
        mark_ended(flight);
        return;
    }
    client_core_submit(driver_core(driver), request, plan.arena, on_outcome, flight);
}

void client_start(struct rv_client *self, struct rv_txn *txn)
{
    launch((struct flight){.client = self, .txn = txn});
}

enum rv_status rv_submit(struct rv_client *client, struct rv_txn *txn, rv_callback *callback,
                         void *context)
{
    if (txn_flight(txn) != NULL) {
        return RV_BAD_REQUEST;
    }
    if (client->submitted >= client->max_in_flight ||
        client->submitted_bytes >= IN_FLIGHT_MAX_BYTES) {
        return RV_BUSY;
    }

    client->submitted++;
    client->submitted_bytes += txn_size(txn);
    launch((struct flight){
        .client = client,
        .txn = txn,
        .is_submitted = true,
        .size_bytes = txn_size(txn),
        .callback = callback,
        .context = context,
    });
    return RV_OK;
}

enum rv_status rv_wait(struct rv_client *client, struct rv_txn *txn)
{
    struct flight *flight = txn_flight(txn);

    if (flight == NULL) {
        return rv_txn_status(txn);
    }
    if (flight->client != client) {
        return RV_BAD_REQUEST;
    }

    if (!flight->ended) {
        driver_run(client->driver, &flight->ended, NEVER);
    }
    retire(client, flight);
    return rv_txn_status(txn);
}

enum rv_status rv_run(struct rv_client *client, struct rv_txn *txn)
{
    if (txn_flight(txn) != NULL) {
        return RV_BAD_REQUEST;
    }
    client_start(client, txn);
    return rv_wait(client, txn);
}

size_t rv_poll(struct rv_client *client, int wait_ms)
{
    struct error ignored;

    if (wait_ms < 0 && client->submitted == 0) {
        return 0;
    }
    if (client_driver(client, &ignored) != NULL) {
        uint64_t until_us =
            wait_ms < 0 ? NEVER : driver_now_us() + (uint64_t)wait_ms * MILLISECOND_US;
        driver_run(client->driver, &client->has_ended, until_us);
    }

    /* Callbacks can end more, and must not keep this call from returning. */
    size_t most = client->submitted;
    size_t reported = 0;
    for (; reported < most && client->has_ended; reported++) {
        struct flight flight = *TAILQ_FIRST(&client->ended);
        retire(client, TAILQ_FIRST(&client->ended));
        if (flight.txn != NULL && flight.callback != NULL) {
            flight.callback(flight.context, flight.txn);
        }
    }
    return reported;
}

void rv_drain(struct rv_client *client)
{
    while (rv_poll(client, -1) > 0) {
    }
}

size_t rv_in_flight(const struct rv_client *client)
{
    return client->submitted;
}

void client_pause(struct rv_client *self, uint64_t duration_us)
{
    const bool never = false;

    driver_run(self->driver, &never, driver_now_us() + duration_us);
}
