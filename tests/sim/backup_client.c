/* Takes backups while the users work. */
#include "tests/sim/backup_client.h"

#include <inttypes.h>

#include "base/memory.h"

enum {
    TIMEOUT_MS = 3000,

    /* A burst of jobs lasts about this many trips over a link. */
    BURST_TRIPS = 30,

    DAWDLING_ODDS = 2,
};

/* Time for writes and checkpoints, which make a worker copy its pages and release its pins. */
#define DAWDLING_MAX_US (300 * MILLISECOND_US)

struct backup_client {
    struct surroundings around;
    struct workload *workload;
    struct history_recorder *recorder;
    struct client *client; /* NULL in a run without backups */

    /* The backup under way. */
    struct arena *arena; /* NULL if there is none */
    struct job *job;
    Reply *reply;
    const Instant *instant;
    uint64_t pinned_us;
    uint32_t shard;
    Bytes from;
};

struct backup_client *backup_client_create(const struct surroundings *surroundings,
                                           struct workload *workload,
                                           struct history_recorder *recorder)
{
    struct backup_client *self = memory_allocate(sizeof(*self));

    *self = (struct backup_client){
        .around = *surroundings,
        .workload = workload,
        .recorder = recorder,
        .client = surroundings->shape->with_backups ? client_create(surroundings) : NULL,
    };
    return self;
}

void backup_client_destroy(struct backup_client *self)
{
    if (self->client != NULL) {
        client_destroy(self->client);
    }
    free(self);
}

static void ask(struct backup_client *self, enum message_type type, void *question,
                client_callback *callback)
{
    client_core_ask(client_use(self->client), type, question, TIMEOUT_MS, self->arena, callback,
                    self);
}

static void end(struct backup_client *self)
{
    arena_release(self->arena);
    self->arena = NULL;
}

static PageReq *page_request(const struct backup_client *self, uint32_t shard)
{
    PageReq *request = message_create(&page_req__descriptor, self->arena);

    request->backup = self->instant->backup;
    request->node = self->instant->holders[shard];
    request->shard = shard;
    request->knows_types = true;
    return request;
}

static void ignore_answer(void *context, const struct client_outcome *outcome)
{
    (void)context;
    (void)outcome;
}

static void finish(struct backup_client *self)
{
    timeline_note(self->around.timeline, "ARCHIVIST has the backup of job %" PRIu64,
                  self->job->number);
    history_recorder_on_reply(self->recorder, self->job, self->job->request, self->reply,
                              self->arena);
    self->job->completed_us = self->pinned_us;
    self->around.map_tracker->counts[MILESTONE_BACKUP]++;
    self->around.map_tracker->counts[MILESTONE_DISTANT_BACKUP] +=
        self->around.shape->barrier_latency_us > 0;

    for (uint32_t shard = 0; shard < self->instant->n_holders; shard++) {
        PageReq *request = page_request(self, shard);
        request->release = true;
        ask(self, MESSAGE_PAGE_REQ, request, ignore_answer);
    }
    end(self);
}

static void note_item(struct backup_client *self, const Item *item)
{
    for (size_t i = 0; i < self->job->request->n_ops; i++) {
        if (bytes_equal(self->job->request->ops[i]->key, item->key)) {
            self->reply->results[i]->found = true;
            self->reply->results[i]->value = arena_copy_bytes(self->arena, item->value);
        }
    }
}

static void on_page(void *context, const struct client_outcome *outcome);

static void ask_for_page(void *context, uint64_t unused)
{
    struct backup_client *self = context;
    PageReq *request = page_request(self, self->shard);

    (void)unused;
    request->from = self->from;
    ask(self, MESSAGE_PAGE_REQ, request, on_page);
}

static void read_on(struct backup_client *self, Bytes from)
{
    struct timeline *timeline = self->around.timeline;
    bool dawdles = timeline_one_in(timeline, DAWDLING_ODDS);

    self->from = arena_copy_bytes(self->arena, from);
    timeline_after(timeline, dawdles ? timeline_spread(timeline, 1, DAWDLING_MAX_US) : 1,
                   ask_for_page, self, 0);
}

static void on_page(void *context, const struct client_outcome *outcome)
{
    struct backup_client *self = context;
    const Result *keys = outcome->type == MESSAGE_PAGE ? ((Page *)outcome->message)->keys : NULL;

    if (keys == NULL) {
        end(self);
        return;
    }
    for (size_t i = 0; i < keys->n_items; i++) {
        note_item(self, keys->items[i]);
    }

    self->shard += !keys->more;
    if (self->shard == self->instant->n_holders) {
        finish(self);
        return;
    }
    read_on(self, keys->value);
}

static void on_instant(void *context, const struct client_outcome *outcome)
{
    struct backup_client *self = context;

    if (outcome->type != MESSAGE_INSTANT || ((Instant *)outcome->message)->error[0] != '\0') {
        end(self);
        return;
    }
    self->instant = message_copy(outcome->message, self->arena);
    self->pinned_us = self->around.timeline->now_us;
    self->shard = 0;
    read_on(self, (Bytes){0});
}

static void begin(void *context, uint64_t unused)
{
    struct backup_client *self = context;

    (void)unused;
    self->job = workload_read_shared(self->workload);
    self->reply = message_create(&reply__descriptor, self->arena);
    self->reply->status = REPLY__STATUS__DONE;
    for (size_t i = 0; i < self->job->request->n_ops; i++) {
        Result *absent = message_create(&result__descriptor, self->arena);
        ARENA_APPEND(self->arena, self->reply->results, self->reply->n_results, absent);
    }

    history_recorder_on_call(self->recorder, self->job);
    ask(self, MESSAGE_BACKUP_REQ, message_create(&question__descriptor, self->arena), on_instant);
}

void backup_client_stir(struct backup_client *self)
{
    struct timeline *timeline = self->around.timeline;

    if (self->client != NULL && backup_client_is_idle(self)) {
        self->arena = arena_create();
        timeline_after(timeline,
                       timeline_between(timeline, 1, BURST_TRIPS * self->around.shape->latency_us),
                       begin, self, 0);
    }
}

bool backup_client_is_idle(const struct backup_client *self)
{
    return self->arena == NULL;
}

void backup_client_halt(struct backup_client *self)
{
    if (self->client != NULL) {
        client_halt(self->client);
    }
}
