/* Small pieces are cut from blocks and reused by size. Large ones come from malloc. */
#include "base/pool.h"

#include <stdint.h>
#include <sys/queue.h>

#include "base/memory.h"
#include "base/units.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)(start), (void)(size))
#define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)(start), (void)(size))
#endif

enum {
    GRAIN_BYTES = 32,
    SMALL_MAX_BYTES = 1024,
    FIRST_BLOCK_BYTES = 704, /* with the header, the most that malloc serves from its fast cache */
    BLOCK_MIN_BYTES = 4096,
    BLOCK_MAX_BYTES = 64 * 1024,

    /* A new block adds one part in so many, which bounds the room that is not counted yet. */
    GROWTH_PARTS = 8,
};

/* Holds small pieces, or one large one. */
struct block {
    LIST_ENTRY(block) link;
    uint8_t room[];
};

struct freed_piece {
    struct freed_piece *next;
};

struct pool {
    size_t size_bytes;
    uint8_t *unused;
    size_t unused_bytes;
    LIST_HEAD(, block) blocks;
    struct freed_piece *freed[SMALL_MAX_BYTES / GRAIN_BYTES];
    uint8_t first_block[FIRST_BLOCK_BYTES];
};

struct pool *pool_create(void)
{
    struct pool *self = memory_allocate(sizeof(*self));

    self->size_bytes = 0;
    self->unused = self->first_block;
    self->unused_bytes = sizeof(self->first_block);
    LIST_INIT(&self->blocks);
    for (size_t i = 0; i < COUNT_OF(self->freed); i++) {
        self->freed[i] = NULL;
    }
    return self;
}

void pool_destroy(struct pool *self)
{
    if (self == NULL) {
        return;
    }
    for (struct block *block = LIST_FIRST(&self->blocks), *next; block != NULL; block = next) {
        next = LIST_NEXT(block, link);
        free(block);
    }
    free(self);
}

size_t pool_round(size_t size)
{
    return (size + GRAIN_BYTES - 1) / GRAIN_BYTES * GRAIN_BYTES;
}

static struct freed_piece **freed_of(struct pool *self, size_t rounded_size)
{
    return &self->freed[rounded_size / GRAIN_BYTES - 1];
}

static uint8_t *add_block(struct pool *self, size_t size)
{
    struct block *block = memory_allocate(sizeof(*block) + size);

    LIST_INSERT_HEAD(&self->blocks, block, link);
    return block->room;
}

static void *cut(struct pool *self, size_t size)
{
    if (size > self->unused_bytes) {
        self->size_bytes += self->unused_bytes;
        self->unused_bytes =
            min_u64(max_u64(self->size_bytes / GROWTH_PARTS, BLOCK_MIN_BYTES), BLOCK_MAX_BYTES);
        self->unused = add_block(self, self->unused_bytes);
    }

    void *piece = self->unused;
    self->unused += size;
    self->unused_bytes -= size;
    self->size_bytes += size;
    return piece;
}

void *pool_allocate(struct pool *self, size_t size)
{
    size = pool_round(size);
    if (size > SMALL_MAX_BYTES) {
        self->size_bytes += sizeof(struct block) + size;
        return add_block(self, size);
    }

    struct freed_piece *piece = *freed_of(self, size);
    if (piece == NULL) {
        return cut(self, size);
    }
    ASAN_UNPOISON_MEMORY_REGION(piece, size);
    *freed_of(self, size) = piece->next;
    return piece;
}

void pool_free(struct pool *self, void *piece, size_t size)
{
    size = pool_round(size);
    if (size > SMALL_MAX_BYTES) {
        struct block *block = (struct block *)piece - 1;

        self->size_bytes -= sizeof(*block) + size;
        LIST_REMOVE(block, link);
        free(block);
        return;
    }

    struct freed_piece *freed = piece;
    freed->next = *freed_of(self, size);
    *freed_of(self, size) = freed;
    ASAN_POISON_MEMORY_REGION(piece, size);
}

size_t pool_size_bytes(const struct pool *self)
{
    return self->size_bytes;
}
