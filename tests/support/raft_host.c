/* What surrounds one Raft replica in a test. */
#include "tests/support/raft_host.h"

#include <check.h>

#include "base/checksum.h"

unsigned member_set(const char *digits)
{
    unsigned set = 0;

    for (; *digits != '\0'; digits++) {
        set |= 1U << (*digits - '0');
    }
    return set;
}

Membership *membership_of(struct arena *arena, unsigned voters, unsigned learners)
{
    Membership *membership = message_create(&membership__descriptor, arena);

    for (uint64_t member = 1; member <= RAFT_MEMBERS_MAX; member++) {
        if (voters >> member & 1) {
            ARENA_APPEND(arena, membership->voters, membership->n_voters, member);
        } else if (learners >> member & 1) {
            ARENA_APPEND(arena, membership->learners, membership->n_learners, member);
        }
    }
    return membership;
}

void raft_host_init(struct raft_host *self, uint64_t member, const Membership *membership,
                    uint64_t seed, struct arena *arena)
{
    *self = (struct raft_host){.arena = arena, .flushed.machine.base.membership = membership};
    self->options = (struct raft_options){
        .self = member,
        .seed = seed,
        .lease_us = LEASE_US,
        .election_us = ELECTION_US,
        .append_bytes = APPEND_BYTES,
        .window_bytes = WINDOW_BYTES,
    };
}

void raft_host_start(struct raft_host *self, uint64_t now_us)
{
    const struct disk_image *disk = &self->flushed;
    struct raft_stored stored = {disk->term, disk->vote, disk->machine.base, disk->entries,
                                 disk->entry_count};

    self->options.seed++;
    self->machine = disk->machine;
    self->raft = raft_create(&self->options, &stored, now_us);
}

void raft_host_crash(struct raft_host *self)
{
    raft_destroy(self->raft);
    self->raft = NULL;
    self->written = NULL;
    self->written_count = 0;
    self->flushed_count = 0;
    self->installed = false;
}

static struct disk_image latest_image(const struct raft_host *self)
{
    return self->written_count > 0 ? self->written[self->written_count - 1] : self->flushed;
}

static void write_down(struct raft_host *self, const struct raft_ready *ready)
{
    struct disk_image image = latest_image(self);

    image.term = ready->term;
    image.vote = ready->vote;
    if (self->installed) {
        image.machine = self->machine;
        image.entry_count = 0;
        self->installed = false;
    }

    if (ready->first_index != 0) {
        size_t kept = ready->first_index - image.machine.base.index - 1;
        if (kept > image.entry_count) {
            ck_abort_msg("a write leaves a gap in the stored log");
        }

        RaftEntry **entries =
            arena_zeroed(self->arena, kept + ready->entry_count, sizeof(*entries));
        for (size_t i = 0; i < kept + ready->entry_count; i++) {
            entries[i] =
                i < kept ? image.entries[i] : message_copy(ready->entries[i - kept], self->arena);
        }
        image.entries = entries;
        image.entry_count = kept + ready->entry_count;
    }
    ARENA_APPEND(self->arena, self->written, self->written_count, image);
}

static bool has_flushed(const struct raft_host *self, uint64_t index)
{
    const struct disk_image *disk = &self->flushed;
    uint64_t base_index = disk->machine.base.index;

    if (index <= base_index) {
        return true;
    }
    return index <= base_index + disk->entry_count &&
           (index <= raft_status(self->raft)->base_index ||
            disk->entries[index - base_index - 1]->term == raft_entry(self->raft, index)->term);
}

static void check_against_disk(const struct raft_host *self, const RaftMessage *message)
{
    const struct disk_image *disk = &self->flushed;
    bool is_reply = message->kind == RAFT_MESSAGE__KIND__APPEND_REPLY ||
                    message->kind == RAFT_MESSAGE__KIND__HEARTBEAT_REPLY;

    if (message->kind == RAFT_MESSAGE__KIND__VOTE_REPLY &&
        (disk->term != message->term || disk->vote != message->to)) {
        ck_abort_msg("member %lu sent a vote that is not on its disk", message->from);
    }
    if (is_reply && !message->rejected && !has_flushed(self, message->index)) {
        ck_abort_msg("member %lu acknowledged an entry that is not on its disk", message->from);
    }
}

static bool is_open(void *context, uint64_t member)
{
    const struct raft_host *self = context;

    (void)member;
    return !self->throttled;
}

struct raft_ready raft_host_ready(struct raft_host *self, struct arena *arena)
{
    struct raft_ready ready;

    raft_ready(self->raft, self->written_count + 1, (struct raft_throttle){is_open, self}, arena,
               &ready);
    if (ready.store) {
        write_down(self, &ready);
    }
    if (self->installed) {
        ck_abort_msg("a snapshot was installed and not stored");
    }

    for (size_t i = 0; i < ready.message_count; i++) {
        check_against_disk(self, ready.messages[i]);
    }
    return ready;
}

void raft_host_flush(struct raft_host *self, size_t count, uint64_t now_us)
{
    size_t flushing = min_u64(count, self->written_count - self->flushed_count);

    if (flushing > 0) {
        self->flushed_count += flushing;
        self->flushed = self->written[self->flushed_count - 1];
        raft_flushed(self->raft, self->flushed_count, now_us);
    }
}

bool raft_host_apply(struct raft_host *self)
{
    struct raft_base *base = &self->machine.base;

    if (base->index >= raft_status(self->raft)->commit_index) {
        return false;
    }

    const RaftEntry *entry = raft_entry(self->raft, ++base->index);

    base->term = entry->term;
    self->machine.chain = hash_bytes(entry->data, self->machine.chain + entry->term);
    if (entry->kind == RAFT_ENTRY__KIND__MEMBERSHIP) {
        base->membership = message_unpack_stored(&membership__descriptor, entry->data, self->arena);
        base->membership_index = base->index;
    }
    return true;
}

void raft_host_compact(struct raft_host *self)
{
    struct disk_image image = latest_image(self);
    size_t dropped = self->machine.base.index - image.machine.base.index;

    if (dropped > 0) {
        image.machine = self->machine;
        image.entries += dropped;
        image.entry_count -= dropped;
        ARENA_APPEND(self->arena, self->written, self->written_count, image);
        raft_compact(self->raft, self->machine.base.index);
    }
}

bool raft_host_install(struct raft_host *self, uint64_t leader, uint64_t term,
                       const struct machine *snapshot, uint64_t now_us)
{
    if (!raft_snapshot_install(self->raft, leader, term, &snapshot->base, now_us)) {
        return false;
    }
    self->machine = *snapshot;
    self->installed = true;
    return true;
}
