/* One replica of one group. */
#include "replica/replica.h"

#include "base/checksum.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "replica/flat.h"
#include "replica/known_fields.h"
#include "replica/leader_placement.h"
#include "replica/prefetch.h"
#include "ring/map.h"
#include "ring/moves.h"

#define APPEND_BYTES (256 * KIB)
#define WINDOW_BYTES MIB

struct watch {
    replica_watcher *watcher; /* NULL if there is none */
    void *context;
    uint64_t index;
};

struct replica {
    const struct replica_services *services;
    uint32_t group;
    uint64_t member;
    struct raft *raft;

    struct overlay *overlay;
    Applied applied;
    struct arena *membership_arena;
    struct watch watch;

    struct leader_state *leader_state; /* NULL unless serving */
    bool changed;                      /* since the last checkpoint */
};

static uint64_t now_us(const struct replica *self)
{
    return self->services->host->now_us(self->services->host);
}

static void set_membership(struct replica *self, const Membership *membership)
{
    struct arena *arena = arena_create();

    self->applied.membership = membership != NULL ? message_copy(membership, arena)
                                                  : message_create(&membership__descriptor, arena);
    arena_release(self->membership_arena);
    self->membership_arena = arena;
}

static void set_applied(struct replica *self, const Applied *applied)
{
    self->applied = *applied;
    self->applied.base = (ProtobufCMessage)PROTOBUF_C_MESSAGE_INIT(&applied__descriptor);
    set_membership(self, applied->membership);
}

static struct raft_base base_of(const Applied *applied)
{
    return (struct raft_base){
        .index = applied->index,
        .term = applied->term,
        .membership = applied->membership,
        .membership_index = applied->membership_index,
    };
}

struct replica *replica_create(const struct replica_services *services, const GroupUpdate *stored,
                               struct overlay *overlay)
{
    struct replica *self = memory_allocate(sizeof(*self));

    *self = (struct replica){
        .services = services,
        .group = stored->group,
        .member = stored->reset->member,
        .overlay = overlay,
        .changed = true,
    };
    set_applied(self, stored->reset->applied);

    struct raft_options options = {
        .group = self->group,
        .self = self->member,
        .seed = services->host->random(services->host),
        .lease_us = services->settings->lease_us,
        .election_us = services->settings->election_us,
        .append_bytes = APPEND_BYTES,
        .window_bytes = WINDOW_BYTES,
    };
    struct raft_stored raft_stored = {
        .term = stored->term,
        .vote = stored->vote,
        .base = base_of(&self->applied),
        .entries = stored->entries,
        .entry_count = stored->n_entries,
    };
    self->raft = raft_create(&options, &raft_stored, now_us(self));
    return self;
}

struct overlay *replica_destroy(struct replica *self)
{
    struct overlay *overlay = self->overlay;

    leader_state_destroy(self->leader_state);
    raft_destroy(self->raft);
    arena_release(self->membership_arena);
    free(self);
    return overlay;
}

const struct settings *replica_settings(const struct replica *self)
{
    return self->services->settings;
}

uint32_t replica_group(const struct replica *self)
{
    return self->group;
}

uint64_t replica_member(const struct replica *self)
{
    return self->member;
}

const Applied *replica_applied(const struct replica *self)
{
    return &self->applied;
}

const struct raft_status *replica_status(const struct replica *self)
{
    return raft_status(self->raft);
}

uint64_t replica_version_at(const struct replica *self, uint64_t index)
{
    return self->applied.restore + self->applied.version_base + index;
}

peer_id replica_peer(const struct replica *self, uint64_t member)
{
    return peer_of(self->services->role, member_node(member));
}

struct view replica_view(const struct replica *self)
{
    return overlay_view(self->overlay, NULL);
}

struct pin *replica_pin(const struct replica *self)
{
    return overlay_pin(self->overlay);
}

struct raft *replica_raft(const struct replica *self)
{
    return self->raft;
}

static void review_watch(struct replica *self)
{
    struct watch watch = self->watch;

    if (watch.watcher != NULL && self->applied.index >= watch.index) {
        self->watch.watcher = NULL;
        watch.watcher(watch.context, self);
    }
}

void replica_watch(struct replica *self, uint64_t index, replica_watcher *watcher, void *context)
{
    self->watch = (struct watch){watcher, context, index};
    review_watch(self);
}

/* With the data of the unapplied fragments before it. */
static void apply_effects(struct replica *self, uint64_t index)
{
    Bytes data = raft_entry(self->raft, index)->data;
    uint64_t first_index = self->applied.index + 1;
    struct buffer whole = {0};

    if (first_index < index) {
        buffer_reserve(&whole,
                       raft_offset(self->raft, index) - raft_offset(self->raft, first_index - 1));
        for (uint64_t i = first_index; i <= index; i++) {
            buffer_append(&whole, raft_entry(self->raft, i)->data);
        }
        data = buffer_bytes(&whole);
    }
    effects_apply(data, self->group, self->overlay, &self->applied);
    buffer_release(&whole);
}

static void apply_membership(struct replica *self, Bytes packed, uint64_t index)
{
    struct arena *arena = arena_create();

    set_membership(self, message_unpack_stored(&membership__descriptor, packed, arena));
    arena_release(arena);

    require_known_membership(self->applied.membership, self->group);
    self->applied.membership_index = index;
    self->applied.version_base =
        max_u64(self->applied.version_base, self->applied.membership->version_base);
}

static void apply_entry(struct replica *self, uint64_t index)
{
    const RaftEntry *entry = raft_entry(self->raft, index);

    if (entry->kind == RAFT_ENTRY__KIND__EFFECTS) {
        apply_effects(self, index);
    } else if (entry->kind == RAFT_ENTRY__KIND__MEMBERSHIP) {
        apply_membership(self, entry->data, index);
    }

    while (self->applied.index < index) {
        const RaftEntry *each = raft_entry(self->raft, ++self->applied.index);
        self->applied.chain = hash_bytes(each->data, self->applied.chain + each->term);
    }
    self->applied.term = entry->term;
    self->changed = true;
}

/* Fragments count as applied only with the entry that ends them, so no checkpoint or snapshot falls
 * among them. */
static void apply_committed(struct replica *self)
{
    uint64_t commit_index = replica_status(self)->commit_index;
    uint64_t prefetched_index = 0;

    for (uint64_t index = self->applied.index + 1; index <= commit_index; index++) {
        if (index > prefetched_index) {
            prefetched_index = prefetch_rows(self->raft, index, self->overlay);
        }
        if (raft_entry(self->raft, index)->kind != RAFT_ENTRY__KIND__FRAGMENT) {
            apply_entry(self, index);
            review_watch(self);
        }
    }
}

static void start_serving(struct replica *self)
{
    const struct replica_services *services = self->services;

    self->leader_state =
        leader_state_create(replica_status(self)->term, &self->applied, now_us(self));
    services->host->counters[COUNTER_ELECTIONS_WON]++;
    cluster_view_announce_leading(services->cluster, self->group, self->leader_state->term);
    services->hooks.start_serving(services->hooks.context, self);
}

void replica_stop_serving(struct replica *self)
{
    const struct replica_services *services = self->services;

    if (self->leader_state != NULL) {
        services->hooks.stop_serving(services->hooks.context, self);
        cluster_view_announce_following(services->cluster, self->group);
        leader_state_destroy(self->leader_state);
        self->leader_state = NULL;
    }
}

void replica_settle(struct replica *self)
{
    const struct raft_status *status = replica_status(self);
    bool leads = status->role == RAFT_LEADER;

    /* First, because the entries to apply may be another leader's, at indexes that we had used. */
    if (self->leader_state != NULL && (!leads || status->term != self->leader_state->term)) {
        replica_stop_serving(self);
    }
    apply_committed(self);
    if (self->leader_state != NULL) {
        leader_state_note_applied(self->leader_state, self->applied.index, status->last_index);
    }
    if (self->leader_state == NULL && leads && self->applied.index >= status->term_start) {
        start_serving(self);
    }
    ready_set_add(self->services->awake, self->group);
}

bool replica_is_serving(const struct replica *self)
{
    return self->leader_state != NULL;
}

struct view replica_pending_view(const struct replica *self)
{
    return overlay_view(self->overlay, &self->leader_state->pending);
}

struct pin *replica_pending_pin(const struct replica *self)
{
    struct pin *pin = overlay_pin(self->overlay);

    layer_add(pin_layer(pin), &self->leader_state->pending);
    return pin;
}

uint64_t replica_pending_key_count(const struct replica *self)
{
    return self->leader_state->key_count;
}

size_t replica_pending_bytes(const struct replica *self)
{
    return layer_size_bytes(&self->leader_state->pending);
}

uint64_t replica_uptime_ms(const struct replica *self)
{
    return leader_state_uptime_ms(self->leader_state, now_us(self));
}

static uint64_t append_in_pieces(struct replica *self, Bytes data)
{
    size_t piece_bytes = min_u64(APPEND_BYTES, self->services->settings->snapshot_chunk_bytes);

    while (data.len > piece_bytes) {
        raft_propose_fragment(self->raft, bytes_of(data.data, piece_bytes));
        data = bytes_of(data.data + piece_bytes, data.len - piece_bytes);
    }
    return raft_propose(self->raft, data);
}

uint64_t replica_propose(struct replica *self, const struct proposal *proposal, enum step step)
{
    struct leader_state *leader_state = self->leader_state;
    uint8_t room[FLAT_USUAL_BYTES];
    struct buffer flat = buffer_in(room, sizeof(room));

    INVARIANT(leader_state != NULL);
    uint64_t key_count = leader_state_key_count_after(leader_state, proposal);
    effects_write(proposal, key_count, replica_uptime_ms(self), &flat);
    uint64_t index = append_in_pieces(self, buffer_bytes(&flat));

    struct view view = replica_pending_view(self);
    effects_apply_to_layer(buffer_bytes(&flat), self->group, &view, &leader_state->pending, index);
    leader_state_note_proposed(leader_state, key_count, step);
    buffer_release(&flat);

    /* A successor needs every entry, and writes wait until it has taken over. */
    if (replica_status(self)->transferee != 0) {
        replica_hurry(self);
    }
    ready_set_add(self->services->awake, self->group);
    return index;
}

void replica_hurry(struct replica *self)
{
    if (replica_flush_priority(self) == FLUSH_PRIORITY_LATER) {
        self->leader_state->priority = FLUSH_PRIORITY_NOW;
        ready_set_add(self->services->awake, self->group);
    }
}

enum flush_priority replica_flush_priority(const struct replica *self)
{
    return self->leader_state != NULL ? self->leader_state->priority : FLUSH_PRIORITY_NONE;
}

uint64_t replica_durable_index(const struct replica *self)
{
    size_t voters = replica_status(self)->membership->n_voters;
    uint32_t copies =
        placement_copies_needed(placement_of(self->services, self->group), voters,
                                cluster_view_map(self->services->cluster)->write_quorum);

    if (voters < copies) {
        return 0;
    }
    return copies > 0 ? min_u64(self->applied.index, raft_replicated_index(self->raft, copies))
                      : self->applied.index;
}

bool replica_quorum_awaits_snapshot(const struct replica *self)
{
    return replica_is_serving(self) &&
           replica_durable_index(self) < replica_status(self)->base_index;
}

void replica_limit_log(struct replica *self, uint64_t offset)
{
    if (self->leader_state != NULL) {
        self->leader_state->log_limit = offset;
    }
}

bool replica_log_is_at_limit(const struct replica *self)
{
    return self->leader_state != NULL && self->leader_state->log_limit != 0 &&
           raft_offset(self->raft, replica_status(self)->last_index) >=
               self->leader_state->log_limit;
}

uint64_t replica_confirm_leadership(struct replica *self, bool may_use_lease)
{
    if (may_use_lease && self->services->settings->lease_reads &&
        raft_lease_holds(self->raft, now_us(self))) {
        return 0;
    }

    /* A group that rests sends nothing, and an outcome may yet come before the turn ends. */
    uint64_t round = raft_start_round(self->raft);
    if (self->leader_state != NULL && round > replica_status(self)->confirmed_round) {
        self->leader_state->priority = FLUSH_PRIORITY_NOW;
    }
    ready_set_add(self->services->awake, self->group);
    return round;
}

static GroupBase *describe_base(struct replica *self, struct arena *arena)
{
    GroupBase *base = message_create(&group_base__descriptor, arena);

    base->member = self->member;
    base->table = overlay_table(self->overlay);
    base->applied = &self->applied;
    return base;
}

static GroupUpdate *describe(struct replica *self, struct arena *arena)
{
    const struct raft_status *status = replica_status(self);
    GroupUpdate *update = message_create(&group_update__descriptor, arena);

    update->group = self->group;
    update->reset = describe_base(self, arena);
    update->term = status->term;
    update->vote = status->vote;
    update->first_index = self->applied.index + 1;
    for (uint64_t index = update->first_index; index <= status->last_index; index++) {
        ARENA_APPEND(arena, update->entries, update->n_entries,
                     (RaftEntry *)raft_entry(self->raft, index));
    }
    return update;
}

GroupUpdate *replica_describe_changes(struct replica *self, struct arena *arena)
{
    bool changed = self->changed;

    self->changed = false;
    return changed ? describe(self, arena) : NULL;
}

struct raft_ready replica_take_output(struct replica *self, struct raft_throttle throttle,
                                      struct arena *arena)
{
    struct journal *journal = self->services->journal;
    struct raft_ready ready;

    if (self->leader_state != NULL) {
        leader_state_note_journaled(self->leader_state, journal);
    }
    raft_ready(self->raft, journal_next_record(journal), throttle, arena, &ready);
    if (ready.store) {
        GroupUpdate update = GROUP_UPDATE__INIT;
        update.group = self->group;
        update.term = ready.term;
        update.vote = ready.vote;
        update.first_index = ready.first_index;
        update.entries = ready.entries;
        update.n_entries = ready.entry_count;
        journal_add_group(journal, &update);
        self->changed = true;
    }
    return ready;
}

bool replica_install(struct replica *self, uint64_t leader, uint64_t term, const Applied *applied,
                     struct overlay *overlay)
{
    struct raft_base base = base_of(applied);
    bool installed = raft_snapshot_install(self->raft, leader, term, &base, now_us(self));

    if (installed) {
        replica_stop_serving(self);
        overlay_drop(self->overlay);
        self->overlay = overlay;
        set_applied(self, applied);

        struct arena *arena = arena_create();
        journal_add_group(self->services->journal, describe(self, arena));
        journal_note_step(self->services->journal, STEP_JOURNAL_SNAPSHOT);
        arena_release(arena);
        self->services->host->counters[COUNTER_SNAPSHOTS_INSTALLED]++;
        review_watch(self);
    }
    replica_settle(self);
    return installed;
}
