/* A pool of sessions, which gives requests the ids that make them apply once. */
#include "command/sessions.h"

#include "base/memory.h"
#include "command/op.h"

enum {
    HALF_SESSION_BYTES = SESSION_BYTES / 2,

    /* What a burst leaves beyond this serves any shard, so the pool stays bounded. */
    IDLE_PER_SHARD_MAX = 32,
};

struct idle_sessions {
    struct session_id *stack;
    size_t count;
    size_t capacity;
};

RequestId *session_id_write(struct session_id id, struct arena *arena)
{
    RequestId *written = message_create(&request_id__descriptor, arena);

    written->session = bytes_of(arena_allocate(arena, SESSION_BYTES), SESSION_BYTES);
    bytes_write_u64(written->session.data, id.high);
    bytes_write_u64(written->session.data + HALF_SESSION_BYTES, id.low);
    written->sequence = id.sequence;
    return written;
}

struct session_id session_id_read(const RequestId *id)
{
    return (struct session_id){
        .high = bytes_read_u64(id->session.data),
        .low = bytes_read_u64(id->session.data + HALF_SESSION_BYTES),
        .sequence = id->sequence,
    };
}

void sessions_init(struct sessions *self, uint64_t high, uint64_t low)
{
    *self = (struct sessions){.newest = {.high = high, .low = low}};
}

void sessions_release(struct sessions *self)
{
    size_t position = 0;

    for (struct idle_sessions *each; (each = table_next(&self->idle, &position)) != NULL;) {
        free(each->stack);
        free(each);
    }
    table_release(&self->idle);
}

static struct idle_sessions *idle_for(struct sessions *self, uint32_t shard)
{
    struct idle_sessions *idle = table_get(&self->idle, shard);

    if (idle == NULL) {
        idle = memory_zeroed(1, sizeof(*idle));
        table_put(&self->idle, shard, idle);
    }
    return idle;
}

RequestId *sessions_borrow(struct sessions *self, uint32_t shard, struct arena *arena)
{
    struct idle_sessions *idle = idle_for(self, shard);

    if (idle->count == 0) {
        idle = idle_for(self, SESSIONS_ANY_SHARD);
    }
    self->newest.low += idle->count == 0;

    struct session_id id = idle->count > 0 ? idle->stack[--idle->count] : self->newest;
    id.sequence++;
    return session_id_write(id, arena);
}

void sessions_return(struct sessions *self, uint32_t shard, const RequestId *id)
{
    struct idle_sessions *idle = idle_for(self, shard);

    if (idle->count >= IDLE_PER_SHARD_MAX) {
        idle = idle_for(self, SESSIONS_ANY_SHARD);
    }
    if (idle->count == idle->capacity) {
        idle->capacity = 2 * idle->capacity + 1;
        idle->stack = memory_resize(idle->stack, idle->capacity, sizeof(*idle->stack));
    }
    idle->stack[idle->count++] = session_id_read(id);
}
