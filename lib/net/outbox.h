/* The bytes that wait to be written to one stream. */
#ifndef NET_OUTBOX_H
#define NET_OUTBOX_H

#include "base/buffer.h"
#include "net/stream.h"

/* Starts as all zeros. Its owner appends to `buffer`. */
struct outbox {
    struct buffer buffer;
    size_t sent_bytes; /* at the start of the buffer */
    bool keeps_buffer; /* for a stream that is written to in most turns */

    void (*on_written)(void *);
    void *written_context;
    size_t bytes_to_mark;
};

void outbox_release(struct outbox *self);

size_t outbox_waiting_bytes(const struct outbox *self);

/* Calls back once all that waits now is in the socket. Does nothing while another callback is due.
 */
void outbox_when_written(struct outbox *self, void (*callback)(void *), void *context);

/* Gives the stream as much as it takes. Returns false if it has failed. */
bool outbox_write(struct outbox *self, struct stream *stream);

#endif
