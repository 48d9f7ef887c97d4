/* Writes a stream of keys to a cluster in batches. */
#include "cli/commands/bulk/loader.h"

#include <poll.h>
#include <time.h>

#include "base/checksum.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "cli/output.h"
#include "client/client.h"
#include "command/op.h"
#include "command/reply.h"
#include "ring/map.h"

#define BATCH_BYTES (256 * KIB)
#define HELD_MAX_BYTES (4 * MIB)

/* A value of this size is not copied, so the caller waits until it is written. */
#define LENT_MIN_BYTES (2 * MIB)

/* Input that trickles is written after this long, however small the batches are. */
#define FILLING_MAX_US SECOND_US

enum {
    INPUT_PATIENCE_MS = 50,

    /* An element counts for so much more, which bounds the work of a batch of small ones. */
    ELEMENT_WEIGHT_BYTES = 256,
};

struct batch {
    struct loader *loader;
    struct lane *lane;
    struct arena *arena; /* holds this and the request */
    Request request;
    size_t size_bytes;
    uint64_t key_count;
    uint64_t first_position;
    uint64_t last_position;
};

/* One shard's batches. */
struct lane {
    struct batch *filling; /* or NULL */
    bool is_busy;
};

struct loader {
    struct driver *driver;
    uint32_t timeout_ms;
    uint64_t restore;
    struct lane *lanes;
    uint32_t shard_count;
    uint64_t clock_offset_us; /* from driver_now_us() to the cluster's time */

    size_t held_bytes;
    size_t busy_count;
    uint64_t swept_us; /* when all that could be sent last was */
    bool has_news;
    struct loader_tally tally;
};

/* Version 1 does not tell its time. */
static uint64_t cluster_time_us(const Routes *routes)
{
    struct timespec now;

    if (routes->time_ms > 0) {
        return (uint64_t)routes->time_ms * MILLISECOND_US;
    }
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * SECOND_US + (uint64_t)now.tv_nsec / MILLISECOND_US;
}

struct loader *loader_create(struct rv_client *client, const Routes *routes, uint64_t restore)
{
    uint32_t shard_count = (uint32_t)routes->map->n_shards;
    struct loader *self = memory_allocate(sizeof(*self));
    struct error error;

    *self = (struct loader){
        .driver = client_driver(client, &error),
        .timeout_ms = client_timeout_ms(client),
        .restore = restore,
        .lanes = memory_zeroed(shard_count, sizeof(*self->lanes)),
        .shard_count = shard_count,
        .clock_offset_us = cluster_time_us(routes) - driver_now_us(),
        .swept_us = driver_now_us(),
        .tally = {.first_lacking = UINT64_MAX},
    };
    INVARIANT(self->driver != NULL);
    return self;
}

void loader_destroy(struct loader *self)
{
    INVARIANT(self->held_bytes == 0);
    free(self->lanes);
    free(self);
}

const struct loader_tally *loader_tally(const struct loader *self)
{
    return &self->tally;
}

bool loader_has_expired(const struct loader *self, const struct entry *entry)
{
    uint64_t time_ms = (driver_now_us() + self->clock_offset_us) / MILLISECOND_US;

    return entry->expiry_ms != 0 && !entry->expiry_is_relative &&
           entry->expiry_ms <= (int64_t)time_ms;
}

static void retire(struct loader *self, struct batch *batch, Reply__Status status)
{
    struct loader_tally *tally = &self->tally;

    if (status == REPLY__STATUS__DONE) {
        tally->written += batch->key_count;
    } else {
        tally->first_lacking = min_u64(tally->first_lacking, batch->first_position);
    }
    if (status == REPLY__STATUS__DONE || status == REPLY__STATUS__UNKNOWN) {
        tally->last_touched = max_u64(tally->last_touched, batch->last_position);
        tally->code = EXIT_UNKNOWN;
    }
    self->held_bytes -= batch->size_bytes;
    arena_release(batch->arena);
}

/* A command's error does not stop its batch, but the key is then not whole. */
static const Reply *as_failure_if_any_call_failed(const struct batch *batch, const Reply *reply)
{
    for (size_t i = 0; reply->status == REPLY__STATUS__DONE && i < reply->n_results; i++) {
        const Op *op = batch->request.ops[i];
        Bytes rest = reply->results[i]->value;
        struct reply_element head;

        if (op->kind == OP__KIND__CALL && reply_next(&rest, &head) && head.type == REPLY_ERROR) {
            Reply *failure = message_create(&reply__descriptor, batch->arena);

            failure->status = REPLY__STATUS__UNKNOWN;
            failure->message = arena_print(batch->arena, "cannot write key %s: %s",
                                           output_quote(op->key, batch->arena),
                                           output_line(head.bytes, batch->arena));
            return failure;
        }
    }
    return reply;
}

static void on_outcome(void *context, const struct client_outcome *outcome)
{
    struct batch *batch = context;
    struct loader *self = batch->loader;
    struct loader_tally *tally = &self->tally;
    const Reply *reply = as_failure_if_any_call_failed(batch, outcome->message);

    if (reply->status != REPLY__STATUS__DONE && !tally->failed) {
        tally->failed = true;
        error_set(&tally->problem, "%s",
                  reply->failure != NULL ? failure_text(reply->failure->reason) : reply->message);
        if (tally->code != EXIT_UNKNOWN) {
            tally->code = reply->status == REPLY__STATUS__BAD_REQUEST ||
                                  reply->status == REPLY__STATUS__DENIED
                              ? EXIT_USAGE
                              : EXIT_UNAVAILABLE;
        }
    }
    batch->lane->is_busy = false;
    self->busy_count--;
    self->has_news = true;
    retire(self, batch, reply->status);
}

static void send_if_free(struct loader *self, struct lane *lane)
{
    struct batch *batch = lane->filling;

    if (batch == NULL || lane->is_busy) {
        return;
    }
    lane->filling = NULL;
    if (self->tally.failed) {
        retire(self, batch, REPLY__STATUS__UNAVAILABLE);
        return;
    }
    lane->is_busy = true;
    self->busy_count++;
    client_core_submit(driver_core(self->driver), &batch->request, batch->arena, on_outcome, batch);
}

static void send_all(struct loader *self)
{
    for (uint32_t shard = 0; shard < self->shard_count; shard++) {
        send_if_free(self, &self->lanes[shard]);
    }
    self->swept_us = driver_now_us();
}

/* With NEVER, it returns when a batch has ended, or at once if none is under way. */
static void run_until(struct loader *self, uint64_t until_us)
{
    self->has_news = false;
    if (self->busy_count > 0) {
        driver_run(self->driver, &self->has_news, until_us);
    }
}

static void reduce_to(struct loader *self, size_t held_bytes)
{
    while (self->held_bytes > held_bytes) {
        send_all(self);
        run_until(self, NEVER);
    }
}

static struct batch *start_batch(struct loader *self, struct lane *lane, uint64_t position)
{
    struct batch batch = {
        .loader = self,
        .lane = lane,
        .arena = arena_create(),
        .request = REQUEST__INIT,
        .first_position = position,
    };

    batch.request.timeout_ms = self->timeout_ms;
    batch.request.restore = self->restore;
    return arena_copy(batch.arena, &batch, sizeof(batch));
}

/* Returns the memory that it stands for. */
static size_t add_entry(struct batch *batch, const struct entry *entry)
{
    Op *op = message_create(&op__descriptor, batch->arena);

    op->kind = entry->is_call    ? OP__KIND__CALL
               : entry->is_piece ? OP__KIND__PUT_ELEMENTS
                                 : OP__KIND__PUT;
    op->key = arena_copy_bytes(batch->arena, entry->key);
    op->value = entry->value.len >= LENT_MIN_BYTES ? entry->value
                                                   : arena_copy_bytes(batch->arena, entry->value);
    op->checksum = checksum_of(op->value);
    op->expiry_ms = entry->expiry_ms;
    op->flags =
        entry->expiry_is_relative || entry->is_call ? OP__FLAG__NONE : OP__FLAG__EXPIRY_ABSOLUTE;
    op_set_database(op, entry->database);
    ARENA_APPEND(batch->arena, batch->request.ops, batch->request.n_ops, op);
    batch->key_count += entry_counts(entry);
    return sizeof(*op) + op->key.len + op->value.len + entry->element_count * ELEMENT_WEIGHT_BYTES;
}

bool loader_put(struct loader *self, const struct entry *entry, uint64_t position)
{
    struct lane *lane = &self->lanes[ring_shard_of(entry->key, self->shard_count)];

    if (lane->filling == NULL) {
        lane->filling = start_batch(self, lane, position);
    }

    size_t size_bytes = add_entry(lane->filling, entry);
    lane->filling->last_position = position;
    lane->filling->size_bytes += size_bytes;
    self->held_bytes += size_bytes;

    if (lane->filling->size_bytes >= BATCH_BYTES) {
        while (lane->is_busy) {
            run_until(self, NEVER);
        }
        send_if_free(self, lane);
        run_until(self, 0);
    }
    reduce_to(self, entry->value.len >= LENT_MIN_BYTES ? 0 : HELD_MAX_BYTES);
    return !self->tally.failed;
}

bool loader_drain(struct loader *self)
{
    reduce_to(self, 0);
    return !self->tally.failed;
}

void loader_await_input(struct loader *self, int descriptor)
{
    struct pollfd input = {.fd = descriptor, .events = POLLIN};

    if (driver_now_us() >= self->swept_us + FILLING_MAX_US) {
        send_all(self);
    }
    run_until(self, 0);
    if (poll(&input, 1, INPUT_PATIENCE_MS) <= 0) {
        loader_drain(self);
    }
}
