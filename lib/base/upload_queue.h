/* Makes clients send large requests one at a time while memory is short. If all were read side by
 * side, their unfinished requests could fill it before any was whole. */
#ifndef BASE_UPLOAD_QUEUE_H
#define BASE_UPLOAD_QUEUE_H

#include <stdbool.h>
#include <sys/queue.h>

#include "base/units.h"

/* An unfinished request of this size counts as an upload. */
#define UPLOAD_MIN_BYTES (256 * KIB)

/* Zero it, and set `client`. It must leave the queue before it is freed. */
struct upload {
    void *client;
    bool is_waiting;
    TAILQ_ENTRY(upload) link;
};

struct upload_queue {
    TAILQ_HEAD(, upload) waiting;
    struct upload *current;
    uint64_t began_us;
    uint64_t heard_us;
};

void upload_queue_init(struct upload_queue *self);

/* Call it when more of an upload has come and memory is short. Unless it is this upload's turn, it
 * then waits, and its client must not be read. */
void upload_queue_join(struct upload_queue *self, struct upload *upload, uint64_t now_us);
void upload_queue_leave(struct upload_queue *self, struct upload *upload);

/* A client that need wait no longer, or NULL. A turn ends soon if its client sends nothing, and in
 * any case before long, so that none can keep the others waiting. */
void *upload_queue_take(struct upload_queue *self, bool is_memory_short, uint64_t now_us);
uint64_t upload_queue_deadline_us(const struct upload_queue *self);

#endif
