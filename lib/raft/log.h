/* The entries that a replica holds in memory, each found by its index in constant time. */
#ifndef RAFT_LOG_H
#define RAFT_LOG_H

#include "proto/message.h"

/* Holds the entries after `base_index`, up to `last_index`. */
struct raft_log {
    uint64_t base_index;
    uint64_t base_term;
    uint64_t base_offset;
    uint64_t last_index;
    struct raft_log_slot *ring;
    size_t capacity;                   /* 0 or a power of two */
    struct raft_log_block *open_block; /* takes the next entry if that fits; may be NULL */
};

/* Frees every entry; the log then starts after the given place. A zeroed log starts after 0. */
void raft_log_reset(struct raft_log *self, uint64_t base_index, uint64_t base_term);

/* `data` is copied. */
void raft_log_append(struct raft_log *self, uint64_t term, RaftEntry__Kind kind, Bytes data);

/* Frees the entries after `index`, and those up to `index`, respectively. */
void raft_log_truncate(struct raft_log *self, uint64_t index);
void raft_log_compact(struct raft_log *self, uint64_t index);

/* For base_index < index <= last_index. */
RaftEntry *raft_log_entry(const struct raft_log *self, uint64_t index);

/* An array, in the arena, of pointers to `count` entries. */
RaftEntry **raft_log_slice(const struct raft_log *self, uint64_t first_index, size_t count,
                           struct arena *arena);

/* For base_index <= index <= last_index. The difference of two offsets is the memory that the
 * entries between them take. */
uint64_t raft_log_term(const struct raft_log *self, uint64_t index);
uint64_t raft_log_offset(const struct raft_log *self, uint64_t index);

uint64_t raft_log_last_term(const struct raft_log *self);

/* Whether the entry at `index`, which may be the base, is here and has this term. */
bool raft_log_holds(const struct raft_log *self, uint64_t index, uint64_t term);

/* Another log has `term` at `index`. Returns the last index up to there at which the two can
 * match, which skips whole terms at a time. It is below the base if no entry here can. */
uint64_t raft_log_last_possible_match(const struct raft_log *self, uint64_t index, uint64_t term);

/* Above 0 if this log is more up to date than one that ends as given, 0 if as much (§3.6.1). */
int raft_log_compare(const struct raft_log *self, uint64_t last_index, uint64_t last_term);

#endif
