/* What a leader knows of one follower's log, and what it may send next. */
#include "raft/progress.h"

void raft_progress_init(struct follower_progress *self, const struct raft_log *log)
{
    *self = (struct follower_progress){
        .next_index = log->last_index + 1,
        .window_offset = raft_log_offset(log, log->last_index),
    };
}

void raft_progress_probe(struct follower_progress *self)
{
    self->probing = true;
    self->attempt++;
    self->match_before = self->match_index;
}

void raft_progress_accepted(struct follower_progress *self, const struct raft_log *log,
                            uint64_t flushed_index, uint64_t checked_index)
{
    self->match_index = max_u64(self->match_index, flushed_index);

    if (self->probing && checked_index >= raft_progress_previous_index(self, log)) {
        self->probing = false;
        self->rejected = false;
        self->window_offset = log->base_offset;
    }
    self->next_index = max_u64(self->next_index, checked_index + 1);

    /* Compaction alone must not open the window, or a stuck follower would be sent everything. */
    if (self->match_index >= log->base_index) {
        self->window_offset = max_u64(self->window_offset, raft_log_offset(log, self->match_index));
    }
}

bool raft_progress_rejected(struct follower_progress *self, const struct raft_log *log,
                            const RaftMessage *rejection)
{
    /* It says this after it had acknowledged more, so its disk has lost what was flushed. */
    if (rejection->attempt == self->attempt && rejection->index < self->match_before) {
        self->match_index = 0;
    }
    if (rejection->attempt != self->attempt || rejection->index < self->match_index) {
        return false;
    }

    uint64_t possible = raft_log_last_possible_match(log, rejection->index, rejection->log_term);

    raft_progress_probe(self);
    self->rejected = true;
    self->next_index = max_u64(possible, self->match_index) + 1;
    return !raft_progress_needs_snapshot(self, log);
}

uint64_t raft_progress_previous_index(const struct follower_progress *self,
                                      const struct raft_log *log)
{
    return max_u64(self->next_index - 1, log->base_index);
}

bool raft_progress_can_send(const struct follower_progress *self, const struct raft_log *log,
                            const struct raft_options *options)
{
    if (self->probing || self->next_index > log->last_index ||
        self->next_index <= log->base_index) {
        return false;
    }
    return raft_log_offset(log, self->next_index - 1) < self->window_offset + options->window_bytes;
}

size_t raft_progress_send(struct follower_progress *self, const struct raft_log *log,
                          const struct raft_options *options)
{
    uint64_t first = self->next_index;
    uint64_t end_offset = min_u64(raft_log_offset(log, first - 1) + options->append_bytes,
                                  self->window_offset + options->window_bytes);

    do {
        self->next_index++;
    } while (self->next_index <= log->last_index &&
             raft_log_offset(log, self->next_index) <= end_offset);
    return self->next_index - first;
}

bool raft_progress_needs_snapshot(const struct follower_progress *self, const struct raft_log *log)
{
    return self->rejected && self->next_index <= log->base_index;
}
