/* The sources of the scripts that a daemon has met. */
#include "command/scripts/sources.h"

#include <ctype.h>
#include <openssl/sha.h>

#include "base/checksum.h"
#include "base/units.h"

#define SOURCES_MAX_BYTES (64 * MIB)

/* About what an arena takes, however little it holds. */
#define ENTRY_BYTES (4 * KIB)

void script_sources_init(struct script_sources *self)
{
    *self = (struct script_sources){0};
    TAILQ_INIT(&self->by_use);
}

static void drop(struct script_sources *self, struct script_source *source)
{
    TAILQ_REMOVE(&self->by_use, source, link);
    table_remove(&self->by_sha, hash_bytes(source->sha, 0));
    self->size_bytes -= ENTRY_BYTES + source->text.len;
    arena_release(source->arena);
}

static void shrink_to(struct script_sources *self, size_t size_bytes)
{
    for (struct script_source *each = TAILQ_FIRST(&self->by_use), *next;
         each != NULL && self->size_bytes > size_bytes; each = next) {
        next = TAILQ_NEXT(each, link);
        drop(self, each);
    }
}

void script_sources_release(struct script_sources *self)
{
    shrink_to(self, 0);
    table_release(&self->by_sha);
}

struct script_source *script_sources_find(struct script_sources *self, Bytes sha)
{
    struct script_source *source = table_get(&self->by_sha, hash_bytes(sha, 0));

    if (source == NULL || !bytes_equal(source->sha, sha)) {
        return NULL;
    }
    TAILQ_REMOVE(&self->by_use, source, link);
    TAILQ_INSERT_TAIL(&self->by_use, source, link);
    return source;
}

struct script_source *script_sources_add(struct script_sources *self, Bytes sha, Bytes text)
{
    struct script_source *source = script_sources_find(self, sha);

    if (source != NULL) {
        return source;
    }

    struct script_source *colliding = table_get(&self->by_sha, hash_bytes(sha, 0));
    if (colliding != NULL) {
        drop(self, colliding);
    }
    shrink_to(self, SOURCES_MAX_BYTES - min_u64(text.len, SOURCES_MAX_BYTES));

    struct arena *arena = arena_create();
    source = arena_allocate(arena, sizeof(*source));
    *source = (struct script_source){
        .sha = arena_copy_bytes(arena, sha),
        .text = arena_copy_bytes(arena, text),
        .arena = arena,
    };
    table_put(&self->by_sha, hash_bytes(sha, 0), source);
    TAILQ_INSERT_TAIL(&self->by_use, source, link);
    self->size_bytes += ENTRY_BYTES + text.len;
    return source;
}

Bytes sha_of(Bytes text, struct arena *arena)
{
    static const char digits[] = "0123456789abcdef";
    const size_t base = sizeof(digits) - 1;
    uint8_t digest[SHA_DIGEST_LENGTH];
    uint8_t *sha = arena_allocate(arena, SHA_TEXT_BYTES);

    SHA1(text.data, text.len, digest);
    for (size_t i = 0; i < sizeof(digest); i++) {
        sha[2 * i] = (uint8_t)digits[digest[i] / base];
        sha[2 * i + 1] = (uint8_t)digits[digest[i] % base];
    }
    return bytes_of(sha, SHA_TEXT_BYTES);
}

Bytes copy_in_lower_case(Bytes text, struct arena *arena)
{
    Bytes lowered = arena_copy_bytes(arena, text);

    for (size_t i = 0; i < lowered.len; i++) {
        lowered.data[i] = (uint8_t)tolower(lowered.data[i]);
    }
    return lowered;
}
