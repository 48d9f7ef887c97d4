/* Makes clients send large requests one at a time while memory is short. */
#include "base/upload_queue.h"

#include <stddef.h>

#define SILENCE_MAX_US (40 * MILLISECOND_US)
#define TURN_MAX_US (2 * SECOND_US)

void upload_queue_init(struct upload_queue *self)
{
    *self = (struct upload_queue){0};
    TAILQ_INIT(&self->waiting);
}

static void begin_turn(struct upload_queue *self, struct upload *upload, uint64_t now_us)
{
    self->current = upload;
    self->began_us = now_us;
    self->heard_us = now_us;
}

void upload_queue_join(struct upload_queue *self, struct upload *upload, uint64_t now_us)
{
    if (self->current == upload) {
        self->heard_us = now_us;
    } else if (self->current == NULL && TAILQ_EMPTY(&self->waiting)) {
        begin_turn(self, upload, now_us);
    } else if (!upload->is_waiting) {
        upload->is_waiting = true;
        TAILQ_INSERT_TAIL(&self->waiting, upload, link);
    }
}

void upload_queue_leave(struct upload_queue *self, struct upload *upload)
{
    if (upload->is_waiting) {
        upload->is_waiting = false;
        TAILQ_REMOVE(&self->waiting, upload, link);
    } else if (self->current == upload) {
        self->current = NULL;
    }
}

uint64_t upload_queue_deadline_us(const struct upload_queue *self)
{
    if (TAILQ_EMPTY(&self->waiting)) {
        return NEVER;
    }
    return self->current != NULL
               ? min_u64(self->heard_us + SILENCE_MAX_US, self->began_us + TURN_MAX_US)
               : 0;
}

void *upload_queue_take(struct upload_queue *self, bool is_memory_short, uint64_t now_us)
{
    struct upload *first = TAILQ_FIRST(&self->waiting);

    if (first == NULL || (is_memory_short && now_us < upload_queue_deadline_us(self))) {
        return NULL;
    }
    upload_queue_leave(self, first);
    if (is_memory_short) {
        begin_turn(self, first, now_us);
    }
    return first->client;
}
