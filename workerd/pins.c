/* A worker's part in backups. */
#include "workerd/pins.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "ring/restore.h"
#include "shard/backup_snapshot.h"
#include "workerd/backup_pages.h"

/* kvd has given up on a barrier after this long and so many round trips. */
#define UNSEALED_MAX_US (3 * SECOND_US)
#define UNSEALED_ROUND_TRIPS 4
#define CONFIRMATION_CHECK_US (2 * MILLISECOND_US)

#define LEADER_CHANGED_TEXT "a shard's leader is changing"

enum stage {
    STAGE_FREE,
    STAGE_PAUSED,
    STAGE_PINNED, /* but the pins may hold entries that will never be committed */
    STAGE_CONFIRMED,
    STAGE_SEALED,
};

struct pinned_shard {
    uint32_t shard;
    uint64_t term;
    uint64_t last_index;
    uint64_t round;
    struct pin *pin; /* from PIN to SEAL */
};

struct backup {
    enum stage stage;
    uint64_t id;
    uint64_t ticket;
    peer_id driver;
    uint64_t round_us; /* the driver's, with all workers */
    uint64_t used_us;
    bool disk_was_full;
    struct pinned_shard *shards;
    size_t shard_count;
    struct backup_pages *pages; /* NULL until it is sealed */
};

struct pins {
    struct host *host;
    struct groups *groups;
    struct backup backups[PINS_BACKUPS_MAX];
    struct backup *pausing; /* NULL unless requests are held */
    uint64_t rested_at_us;
};

static uint64_t now_us(const struct pins *self)
{
    return self->host->now_us(self->host);
}

struct pins *pins_create(struct host *host, struct groups *groups)
{
    struct pins *self = memory_zeroed(1, sizeof(*self));

    self->host = host;
    self->groups = groups;
    return self;
}

static void end_pause(struct pins *self, const struct backup *backup)
{
    if (self->pausing == backup) {
        self->pausing = NULL;
        self->rested_at_us = now_us(self) + max_u64(PINS_REST_US, now_us(self) - backup->used_us);
    }
}

static void drop(struct pins *self, struct backup *backup)
{
    end_pause(self, backup);
    for (size_t i = 0; i < backup->shard_count; i++) {
        if (backup->shards[i].pin != NULL) {
            pin_release(backup->shards[i].pin);
        }
    }
    if (backup->pages != NULL) {
        backup_pages_destroy(backup->pages);
    }
    free(backup->shards);
    *backup = (struct backup){0};
}

void pins_destroy(struct pins *self)
{
    for (size_t i = 0; i < PINS_BACKUPS_MAX; i++) {
        drop(self, &self->backups[i]);
    }
    free(self);
}

static struct backup *find(struct pins *self, uint64_t id)
{
    for (size_t i = 0; i < PINS_BACKUPS_MAX; i++) {
        if (self->backups[i].stage != STAGE_FREE && self->backups[i].id == id) {
            return &self->backups[i];
        }
    }
    return NULL;
}

/* NULL if every place is in use. */
static struct backup *make_room(struct pins *self)
{
    struct backup *idlest = &self->backups[0];

    for (size_t i = 0; i < PINS_BACKUPS_MAX; i++) {
        if (self->backups[i].stage == STAGE_FREE) {
            return &self->backups[i];
        }
        idlest = self->backups[i].used_us < idlest->used_us ? &self->backups[i] : idlest;
    }
    if (now_us(self) < idlest->used_us + PINS_IDLE_MIN_US) {
        return NULL;
    }
    drop(self, idlest);
    return idlest;
}

static void acknowledge(struct pins *self, const struct backup *backup, Barrier__Step step,
                        BarrierAck ack)
{
    ack.backup = backup->id;
    ack.step = step;
    ack.ticket = backup->ticket;
    self->host->send(self->host, backup->driver, MESSAGE_BARRIER_ACK, &ack);
}

static void give_up(struct pins *self, struct backup *backup, Barrier__Step step, const char *error)
{
    BarrierAck ack = BARRIER_ACK__INIT;

    ack.error = (char *)error;
    acknowledge(self, backup, step, ack);
    drop(self, backup);
}

/* Returns the error, or NULL. */
static const char *note_log_ends(const struct pins *self, struct backup *backup,
                                 const Barrier *barrier)
{
    const Map *map = cluster_view_map(groups_cluster_view(self->groups));

    backup->shards = memory_zeroed(barrier->n_shards, sizeof(*backup->shards));
    for (size_t i = 0; i < barrier->n_shards; i++) {
        const struct replica *replica = groups_replica(self->groups, barrier->shards[i]);
        if (replica == NULL || !replica_is_serving(replica)) {
            return LEADER_CHANGED_TEXT;
        }
        if (replica_applied(replica)->restoring ||
            replica_applied(replica)->restore < restore_number(map)) {
            return RESTORE_UNFINISHED_TEXT;
        }
        backup->shards[backup->shard_count++] = (struct pinned_shard){
            .shard = barrier->shards[i],
            .term = replica_status(replica)->term,
            .last_index = replica_status(replica)->last_index,
        };
    }
    return NULL;
}

static void on_pause(struct pins *self, const Barrier *barrier, peer_id driver)
{
    struct backup fresh = {
        .stage = STAGE_PAUSED,
        .id = barrier->backup,
        .ticket = self->host->random(self->host),
        .driver = driver,
        .round_us = min_u64(barrier->round_us, UNSEALED_MAX_US),
        .used_us = now_us(self),
    };
    const char *error = note_log_ends(self, &fresh, barrier);
    bool has_rested = self->pausing == NULL && fresh.used_us >= self->rested_at_us;
    struct backup *place = error == NULL && has_rested ? make_room(self) : NULL;

    if (place == NULL) {
        give_up(self, &fresh, barrier->step, error != NULL ? error : "other backups are under way");
        return;
    }
    INVARIANT(place->stage == STAGE_FREE && self->pausing == NULL);
    *place = fresh;
    self->pausing = place;
    acknowledge(self, place, barrier->step, (BarrierAck)BARRIER_ACK__INIT);
}

/* NULL unless it has served since the pause. */
static struct replica *leader_of(const struct pins *self, const struct pinned_shard *shard)
{
    struct replica *replica = groups_replica(self->groups, shard->shard);

    return replica != NULL && replica_is_serving(replica) &&
                   replica_status(replica)->term == shard->term
               ? replica
               : NULL;
}

/* Every worker had paused before any was told to pin, and that is the instant. A log may have grown
 * since the pause by requests that came before it, such as those that waited for a lock. If the
 * pause has run out, a later request may be in it too. */
static void on_pin(struct pins *self, struct backup *backup)
{
    bool has_run_out = self->pausing != backup;

    INVARIANT(backup->stage == STAGE_PAUSED);
    for (size_t i = 0; i < backup->shard_count; i++) {
        struct pinned_shard *shard = &backup->shards[i];
        struct replica *replica = leader_of(self, shard);

        if (replica == NULL ||
            (has_run_out && replica_status(replica)->last_index != shard->last_index)) {
            give_up(self, backup, BARRIER__STEP__PIN,
                    replica == NULL ? LEADER_CHANGED_TEXT
                                    : "a shard changed before all had paused for the backup");
            return;
        }
        shard->last_index = replica_status(replica)->last_index;
        shard->pin = replica_pending_pin(replica);
        shard->round = replica_confirm_leadership(replica, false);
        replica_hurry(replica);
    }
    backup->stage = STAGE_PINNED;
    backup->disk_was_full = storage_is_full(groups_storage(self->groups));
    end_pause(self, backup);
}

static void report_pins(struct pins *self, struct backup *backup)
{
    struct arena *arena = arena_create();
    BarrierAck ack = BARRIER_ACK__INIT;

    for (size_t i = 0; i < backup->shard_count; i++) {
        const struct pinned_shard *shard = &backup->shards[i];
        const struct replica *replica = leader_of(self, shard);

        INVARIANT(replica != NULL && replica_applied(replica)->index >= shard->last_index);
        backup_snapshot_list_votes(shard->pin, &ack, arena);
        ack.key_count += replica_applied(replica)->key_count;
        ack.highest_version =
            max_u64(ack.highest_version, replica_version_at(replica, shard->last_index));
    }
    backup->stage = STAGE_CONFIRMED;
    acknowledge(self, backup, BARRIER__STEP__PIN, ack);
    arena_release(arena);
}

/* A pin counts once its entries are committed, and a quorum has shown that no other leader had been
 * elected when it was taken. */
static void confirm(struct pins *self, struct backup *backup)
{
    bool is_confirmed = true;

    for (size_t i = 0; i < backup->shard_count; i++) {
        const struct pinned_shard *shard = &backup->shards[i];
        const struct replica *replica = leader_of(self, shard);

        if (replica == NULL) {
            give_up(self, backup, BARRIER__STEP__PIN, LEADER_CHANGED_TEXT);
            return;
        }
        is_confirmed &= replica_applied(replica)->index >= shard->last_index &&
                        replica_status(replica)->confirmed_round >= shard->round;
    }
    if (is_confirmed) {
        report_pins(self, backup);
    }
}

static void on_seal(struct pins *self, struct backup *backup, const Barrier *barrier)
{
    INVARIANT(backup->stage == STAGE_CONFIRMED && backup->pages == NULL);
    backup->pages = backup_pages_create(groups_storage(self->groups), barrier->time_ms);
    for (size_t i = 0; i < backup->shard_count; i++) {
        backup_snapshot_apply(backup->shards[i].pin, barrier);
        backup_pages_add(backup->pages, backup->shards[i].shard, backup->shards[i].pin);
        backup->shards[i].pin = NULL;
    }
    backup->stage = STAGE_SEALED;
    backup->used_us = now_us(self);
    acknowledge(self, backup, barrier->step, (BarrierAck)BARRIER_ACK__INIT);
}

static void on_barrier(struct pins *self, const Barrier *barrier, peer_id driver)
{
    struct backup *backup = find(self, barrier->backup);

    if (barrier->step == BARRIER__STEP__PROBE) {
        acknowledge(self, &(struct backup){.id = barrier->backup, .driver = driver}, barrier->step,
                    (BarrierAck)BARRIER_ACK__INIT);
    } else if (backup == NULL) {
        if (barrier->step == BARRIER__STEP__PAUSE && barrier->n_shards <= SHARDS_MAX) {
            on_pause(self, barrier, driver);
        }
    } else if (barrier->step == BARRIER__STEP__DROP) {
        drop(self, backup);
    } else if (barrier->ticket != backup->ticket) {
        return;
    } else if (barrier->step == BARRIER__STEP__PIN && backup->stage == STAGE_PAUSED) {
        on_pin(self, backup);
    } else if (barrier->step == BARRIER__STEP__SEAL && backup->stage == STAGE_CONFIRMED) {
        on_seal(self, backup, barrier);
    }
}

static void on_page_req(struct pins *self, const struct envelope *envelope)
{
    const PageReq *request = envelope->body;
    struct backup *backup = find(self, request->backup);
    bool is_sealed = backup != NULL && backup->stage == STAGE_SEALED;
    Page empty = PAGE__INIT;
    Page *page = NULL;

    if (is_sealed && request->release) {
        drop(self, backup);
        page = &empty;
    } else if (is_sealed) {
        backup->used_us = now_us(self);
        page = backup_pages_read(backup->pages, request, envelope->arena);
    }
    if (page == NULL) {
        page = &empty;
        page->error = "its view of the instant is gone: its workerd restarted, its disk filled, "
                      "or the backup stalled for too long";
    }
    page->call = request->call;
    page->is_final = true;
    self->host->send(self->host, envelope->from, MESSAGE_PAGE, page);
}

void pins_receive(struct pins *self, const struct envelope *envelope)
{
    if (envelope->type == MESSAGE_BARRIER) {
        on_barrier(self, envelope->body, envelope->from);
    } else {
        on_page_req(self, envelope);
    }
}

bool pins_hold_requests(const struct pins *self)
{
    return self->pausing != NULL;
}

bool pins_await_commit(const struct pins *self)
{
    for (size_t i = 0; i < PINS_BACKUPS_MAX; i++) {
        if (self->backups[i].stage == STAGE_PAUSED || self->backups[i].stage == STAGE_PINNED) {
            return true;
        }
    }
    return false;
}

/* A backup takes room for the pages that it pins or copies. A disk that was full already can still
 * be backed up, for as long as checkpoints get by. */
static bool crowds_disk(const struct pins *self, const struct backup *backup)
{
    const struct storage *storage = groups_storage(self->groups);

    return backup->stage != STAGE_PAUSED && storage_is_full(storage) &&
           (!backup->disk_was_full || storage_pressure(storage) != PRESSURE_NONE);
}

static uint64_t review(struct pins *self, struct backup *backup)
{
    uint64_t time_us = now_us(self);
    uint64_t unsealed_max_us = UNSEALED_MAX_US + UNSEALED_ROUND_TRIPS * backup->round_us;
    uint64_t drop_at_us =
        backup->used_us + (backup->stage == STAGE_SEALED ? PINS_IDLE_MAX_US : unsealed_max_us);
    uint64_t resume_at_us =
        backup->used_us +
        min_u64(backup->round_us + backup->round_us / 2 + PINS_PAUSE_SLACK_US, PINS_PAUSE_MAX_US);

    if (time_us >= drop_at_us || crowds_disk(self, backup)) {
        drop(self, backup);
        return NEVER;
    }
    if (time_us >= resume_at_us) {
        end_pause(self, backup);
    }
    if (backup->stage == STAGE_PINNED) {
        confirm(self, backup);
    }
    if (backup->stage == STAGE_SEALED) {
        self->host->counters[COUNTER_BACKUP_COPIED_BYTES] += backup_pages_copy(backup->pages);
        return backup_pages_copy_is_due(backup->pages) ? time_us : drop_at_us;
    }

    if (self->pausing == backup) {
        return resume_at_us;
    }
    return backup->stage == STAGE_PINNED ? time_us + CONFIRMATION_CHECK_US : drop_at_us;
}

uint64_t pins_end_turn(struct pins *self)
{
    uint64_t deadline_us = NEVER;

    for (size_t i = 0; i < PINS_BACKUPS_MAX; i++) {
        if (self->backups[i].stage != STAGE_FREE) {
            deadline_us = min_u64(deadline_us, review(self, &self->backups[i]));
        }
    }
    return deadline_us;
}
