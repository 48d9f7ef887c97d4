/* What a client has gathered for its next EXEC. */
#include "kvd/resp/transaction.h"

static bool make_room(struct transaction *self, size_t bytes)
{
    if (self->watch_count + self->queue_count >= TRANSACTION_MAX_OPS ||
        self->sent_bytes + bytes > COMMAND_MAX_BYTES) {
        return false;
    }

    if (self->arena == NULL) {
        self->arena = arena_create();
    }
    self->sent_bytes += bytes;
    return true;
}

bool transaction_watch(struct transaction *self, struct watch watch)
{
    if (!make_room(self, watch.key.len)) {
        return false;
    }

    watch.key = arena_copy_bytes(self->arena, watch.key);
    ARENA_APPEND(self->arena, self->watches, self->watch_count, watch);
    return true;
}

bool transaction_queue(struct transaction *self, const struct command *command, struct args args)
{
    /* Each argument counts for a little, or empty ones could be queued without end. */
    size_t bytes = args.count * sizeof(uint64_t);

    for (size_t i = 0; i < args.count; i++) {
        bytes += args.at[i].len;
    }
    if (!make_room(self, bytes)) {
        return false;
    }

    Bytes *copies = arena_allocate(self->arena, args.count * sizeof(*copies));
    for (size_t i = 0; i < args.count; i++) {
        copies[i] = arena_copy_bytes(self->arena, args.at[i]);
    }
    struct queued_command queued = {command, {copies, args.count}};
    ARENA_APPEND(self->arena, self->queue, self->queue_count, queued);
    return true;
}

size_t transaction_size(const struct transaction *self)
{
    return self->arena != NULL ? arena_size(self->arena) : 0;
}

void transaction_release(struct transaction *self)
{
    arena_release(self->arena);
    *self = (struct transaction){0};
}
