/* What a leader remembers of its shard's large saved replies. */
#include "shard/large_replies.h"

#include "base/invariant.h"
#include "command/op.h"

/* Those beyond it are ignored, and their replies go by age. */
enum {
    RELEASED_MAX = 1024
};

void large_replies_release(struct large_replies *self)
{
    rowset_release(&self->by_session);
    rowset_release(&self->by_age);
    rowset_release(&self->released);
}

void large_replies_note(struct large_replies *self, Bytes session, uint64_t size_bytes,
                        uint64_t saved_at_ms)
{
    const struct rowset_row *known =
        self->by_session.count > 0 ? rowset_get(&self->by_session, session) : NULL;

    if (known != NULL) {
        self->size_bytes -= known->mark;
        rowset_remove(&self->by_age, known->value);
        rowset_remove(&self->by_session, session);
    }
    if (size_bytes == 0) {
        return;
    }

    uint8_t age[sizeof(saved_at_ms) + SESSION_BYTES];
    INVARIANT(session.len == SESSION_BYTES);
    bytes_write_u64(age, saved_at_ms);
    bytes_write(age + sizeof(saved_at_ms), session);
    rowset_put(&self->by_age, bytes_of(age, sizeof(age)), session);
    rowset_put(&self->by_session, session, bytes_of(age, sizeof(age)))->mark = size_bytes;
    self->size_bytes += size_bytes;
}

bool large_replies_oldest(const struct large_replies *self, Bytes *session, uint64_t *saved_at_ms)
{
    const struct rowset_row *oldest = rowset_first(&self->by_age);

    if (oldest != NULL) {
        *session = oldest->value;
        *saved_at_ms = bytes_read_u64(oldest->key.data);
    }
    return oldest != NULL;
}

void large_replies_note_released(struct large_replies *self, const RequestId *id, uint64_t now_ms)
{
    uint8_t sequence[sizeof(id->sequence)];

    if (self->released.count < RELEASED_MAX) {
        bytes_write_u64(sequence, id->sequence);
        rowset_put(&self->released, id->session, bytes_of(sequence, sizeof(sequence)))->mark =
            now_ms;
    }
}

bool large_replies_is_released(const struct large_replies *self, Bytes session, uint64_t sequence)
{
    const struct rowset_row *released = rowset_get(&self->released, session);

    return released != NULL && bytes_read_u64(released->value.data) == sequence;
}
