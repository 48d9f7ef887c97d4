/* What surrounds one Raft replica in a test: a disk that loses unflushed writes, and a state
 * machine that hashes what it applies. It fails the test if a vote or an ack outruns the disk. */
#ifndef TESTS_SUPPORT_RAFT_HOST_H
#define TESTS_SUPPORT_RAFT_HOST_H

#include "raft/raft.h"

#define LEASE_US (250 * MILLISECOND_US)
#define ELECTION_US (700 * MILLISECOND_US)
#define HEARTBEAT_US (100 * MILLISECOND_US)

enum {
    APPEND_BYTES = 512,
    WINDOW_BYTES = 2048,
};

/* The state machine, which is also its own snapshot. */
struct machine {
    struct raft_base base;
    uint64_t chain;
};

struct disk_image {
    uint64_t term;
    uint64_t vote;
    struct machine machine;
    RaftEntry **entries;
    size_t entry_count;
};

struct raft_host {
    struct raft *raft; /* NULL while it is down */
    struct raft_options options;
    struct arena *arena; /* the test's; whatever the host keeps lives there */
    struct machine machine;
    bool throttled;

    struct disk_image flushed;
    struct disk_image *written; /* the disk after each write; the ticket is the position plus 1 */
    size_t written_count;
    size_t flushed_count;
    bool installed; /* a snapshot waits to be written */
};

/* Bit i of a set stands for member i; `digits` names members one by one, as in "123". */
unsigned member_set(const char *digits);
Membership *membership_of(struct arena *arena, unsigned voters, unsigned learners);

void raft_host_init(struct raft_host *self, uint64_t member, const Membership *membership,
                    uint64_t seed, struct arena *arena);
void raft_host_start(struct raft_host *self, uint64_t now_us);
void raft_host_crash(struct raft_host *self);

/* Takes the replica's output and writes what it stores, without flushing. */
struct raft_ready raft_host_ready(struct raft_host *self, struct arena *arena);

/* Flushes the oldest `count` unflushed writes, or all if there are fewer. */
void raft_host_flush(struct raft_host *self, size_t count, uint64_t now_us);

/* Applies one committed entry; false if there is none. */
bool raft_host_apply(struct raft_host *self);

/* Drops what has been applied from the log, in memory and on disk. Call it right after ready. */
void raft_host_compact(struct raft_host *self);

bool raft_host_install(struct raft_host *self, uint64_t leader, uint64_t term,
                       const struct machine *snapshot, uint64_t now_us);

#endif
