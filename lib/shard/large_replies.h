/* What a leader remembers of its shard's large saved replies: their sizes and ages, and which of
 * them clients have said that they have. It only guides the sweeper, and so may be incomplete. */
#ifndef SHARD_LARGE_REPLIES_H
#define SHARD_LARGE_REPLIES_H

#include "base/rowset.h"
#include "proto/message.h"

/* A zeroed struct is empty. */
struct large_replies {
    struct rowset by_session; /* -> its key in `by_age`; marked with the size */
    struct rowset by_age;     /* the time of saving and the session -> the session */
    uint64_t size_bytes;

    struct rowset released; /* session -> sequence; marked with the time of the release */
};

void large_replies_release(struct large_replies *self);

/* The session's reply is now this one. A size of 0 stands for none that is large. */
void large_replies_note(struct large_replies *self, Bytes session, uint64_t size_bytes,
                        uint64_t saved_at_ms);

/* False if there is none. The session is valid until the next change. */
bool large_replies_oldest(const struct large_replies *self, Bytes *session, uint64_t *saved_at_ms);

/* The client has the reply to this request, which a transaction's outcome may have yet to save. */
void large_replies_note_released(struct large_replies *self, const RequestId *id, uint64_t now_ms);
bool large_replies_is_released(const struct large_replies *self, Bytes session, uint64_t sequence);

#endif
