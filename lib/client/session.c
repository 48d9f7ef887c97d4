/* The ids that make a write apply once: a pool of sessions, and tokens that stand for an id. */
#include "client/session.h"

#include <inttypes.h>

#include "base/checksum.h"
#include "base/memory.h"
#include "kv/op.h"

#define TOKEN_PREFIX "rv1"

enum {
    HALF_SESSION_BYTES = SESSION_BYTES / 2,
    TOKEN_NUMBERS = 3,
    HEXADECIMAL = 16,
};

struct session {
    uint64_t high;
    uint64_t low;
    uint64_t sequence;
};

static RequestId *id_of(struct session session, struct arena *arena)
{
    RequestId *id = message_create(&request_id__descriptor, arena);

    id->session = bytes_of(arena_allocate(arena, SESSION_BYTES), SESSION_BYTES);
    bytes_write_u64(id->session.data, session.high);
    bytes_write_u64(id->session.data + HALF_SESSION_BYTES, session.low);
    id->sequence = session.sequence;
    return id;
}

static struct session session_of(const RequestId *id)
{
    return (struct session){
        .high = bytes_read_u64(id->session.data),
        .low = bytes_read_u64(id->session.data + HALF_SESSION_BYTES),
        .sequence = id->sequence,
    };
}

/* Last in, first out: each session costs the shards a row, so use as few as possible. */
RequestId *session_take(struct session_pool *self, struct client_host *host, struct arena *arena)
{
    struct session session = {0};

    if (self->count > 0) {
        session = self->idle[--self->count];
    } else {
        session.high = host->random(host);
        session.low = host->random(host);
    }

    session.sequence++;
    return id_of(session, arena);
}

void session_give_back(struct session_pool *self, const RequestId *id)
{
    if (self->count == self->capacity) {
        self->capacity = 2 * self->capacity + 1;
        self->idle = memory_resize(self->idle, self->capacity, sizeof(*self->idle));
    }
    self->idle[self->count++] = session_of(id);
}

void session_pool_release(struct session_pool *self)
{
    free(self->idle);
    *self = (struct session_pool){0};
}

const char *token_format(const RequestId *id, struct arena *arena)
{
    struct session session = session_of(id);

    return arena_print(arena, TOKEN_PREFIX "-%016" PRIx64 "-%016" PRIx64 "-%" PRIx64, session.high,
                       session.low, session.sequence);
}

/* NULL unless the text is exactly what token_format() makes. */
static RequestId *parse_own_token(const char *token, struct arena *arena)
{
    if (!bytes_start_with(bytes_of_text(token), bytes_of_text(TOKEN_PREFIX))) {
        return NULL;
    }

    uint64_t numbers[TOKEN_NUMBERS] = {0};
    char *rest = (char *)token + strlen(TOKEN_PREFIX);
    for (size_t i = 0; i < TOKEN_NUMBERS && *rest == '-'; i++) {
        numbers[i] = strtoull(rest + 1, &rest, HEXADECIMAL);
    }

    RequestId *id = id_of((struct session){numbers[0], numbers[1], numbers[2]}, arena);
    return id->sequence > 0 && strcmp(token_format(id, arena), token) == 0 ? id : NULL;
}

RequestId *token_parse(const char *token, struct arena *arena)
{
    RequestId *id = parse_own_token(token, arena);
    if (id != NULL) {
        return id;
    }

    XXH128_hash_t hash = XXH3_128bits(token, strlen(token));
    return id_of((struct session){.high = hash.high64, .low = hash.low64, .sequence = 1}, arena);
}
