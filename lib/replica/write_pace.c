/* How much a leader lets its log grow while a member catches up by a snapshot. */
#include "replica/write_pace.h"

#include "types/keyspace.h"

enum {
    PERCENT = 100,
    MARGINS_PER_BUDGET = 8,
};

void write_pace_note_row(struct write_pace *self, const Row *row)
{
    if (row_is_of_key(row)) {
        self->keys_sent++;
        self->key_bytes_sent += row->key.len + row->value.len;
    } else {
        self->other_bytes_sent += row->key.len + row->value.len;
    }
}

static uint64_t share_of(uint64_t amount, uint64_t part, uint64_t whole)
{
    return part < whole ? (uint64_t)((__uint128_t)amount * part / whole) : amount;
}

uint32_t write_pace_percent_sent(const struct write_pace *self)
{
    return (uint32_t)share_of(PERCENT, self->keys_sent, self->key_count);
}

/* A quarter at once, and a half with the keys. The rows after those are not counted beforehand, so
 * they earn the last quarter ever more slowly. */
uint64_t write_pace_limit_while_sending(const struct write_pace *self)
{
    uint64_t quarter = self->budget_bytes / 4;
    uint64_t bytes_sent = self->key_bytes_sent + self->other_bytes_sent;

    return self->start_offset + quarter + share_of(2 * quarter, self->keys_sent, self->key_count) +
           share_of(quarter, self->other_bytes_sent, bytes_sent + 1);
}

uint64_t write_pace_limit_afterwards(const struct write_pace *self, uint64_t match_offset)
{
    return self->start_offset + self->budget_bytes + (match_offset - self->start_offset) / 2;
}

bool write_pace_is_tight(const struct write_pace *self, uint64_t end_offset)
{
    return end_offset + self->budget_bytes / MARGINS_PER_BUDGET >=
           write_pace_limit_while_sending(self);
}

bool write_pace_has_caught_up(const struct write_pace *self, uint64_t lag_bytes)
{
    return lag_bytes <= self->budget_bytes / MARGINS_PER_BUDGET;
}
