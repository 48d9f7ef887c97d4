/* An arena allocator: many small allocations that are freed together. */
#include "base/arena.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "base/units.h"

enum {
    ALIGNMENT = 8,
    CHUNK_BYTES = 2048,       /* an arena with its first block, or one of its next few blocks */
    CHUNKED_MAX_BYTES = 8192, /* a larger arena gets larger blocks */
    SPARE_CHUNKS_MAX = 512,
    BLOCK_MAX_BYTES = 64 * 1024,
    FIRST_ARRAY_CAPACITY = 4,
};

struct block {
    struct block *next;
    size_t size; /* with this header */
    uint8_t room[];
};

struct dependency {
    struct dependency *next;
    struct arena *arena;
};

struct arena {
    size_t references;
    size_t size;
    uint8_t *unused;
    size_t unused_bytes;
    struct block *blocks;
    struct dependency *dependencies;
    uint8_t first_block[];
};

/* Every message and request makes and frees an arena, and malloc is slow at that in a heap that is
 * full of rows. Only the thread that has asked for them keeps spare chunks. */
static _Thread_local struct {
    bool is_kept;
    struct block *first;
    size_t count;
} spares;

void arena_keep_spares(bool is_kept)
{
#ifdef __SANITIZE_ADDRESS__
    is_kept = false; /* they would hide a use after free */
#endif
    spares.is_kept = is_kept;
    for (; !is_kept && spares.count > 0; spares.count--) {
        struct block *chunk = spares.first;
        spares.first = chunk->next;
        free(chunk);
    }
}

static void *take_memory(size_t size)
{
    struct block *chunk = spares.first;

    if (size != CHUNK_BYTES || chunk == NULL) {
        return memory_allocate(size);
    }
    spares.first = chunk->next;
    spares.count--;
    return chunk;
}

static void give_back(void *memory, size_t size)
{
    if (size != CHUNK_BYTES || !spares.is_kept || spares.count == SPARE_CHUNKS_MAX) {
        free(memory);
        return;
    }
    *(struct block *)memory = (struct block){.next = spares.first};
    spares.first = memory;
    spares.count++;
}

struct arena *arena_create(void)
{
    struct arena *self = take_memory(CHUNK_BYTES);

    self->references = 1;
    self->size = 0;
    self->unused = self->first_block;
    self->unused_bytes = CHUNK_BYTES - sizeof(*self);
    self->blocks = NULL;
    self->dependencies = NULL;
    return self;
}

struct arena *arena_retain(struct arena *self)
{
    self->references++;
    return self;
}

void arena_release(struct arena *self)
{
    if (self == NULL || --self->references > 0) {
        return;
    }

    for (struct dependency *each = self->dependencies; each != NULL; each = each->next) {
        arena_release(each->arena);
    }
    while (self->blocks != NULL) {
        struct block *block = self->blocks;
        self->blocks = block->next;
        give_back(block, block->size);
    }
    give_back(self, CHUNK_BYTES);
}

void arena_depend_on(struct arena *self, struct arena *other)
{
    struct dependency *dependency = arena_allocate(self, sizeof(*dependency));

    *dependency = (struct dependency){.next = self->dependencies, .arena = arena_retain(other)};
    self->dependencies = dependency;
}

static uint8_t *add_block(struct arena *self, size_t size)
{
    struct block *block = take_memory(sizeof(*block) + size);

    block->size = sizeof(*block) + size;
    block->next = self->blocks;
    self->blocks = block;
    return block->room;
}

void *arena_allocate(struct arena *self, size_t size)
{
    INVARIANT(size < SIZE_MAX / 2);
    size = (size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    self->size += size;

    if (size > self->unused_bytes) {
        bool is_chunked = self->size <= CHUNKED_MAX_BYTES;
        size_t block_bytes =
            is_chunked ? CHUNK_BYTES - sizeof(struct block) : min_u64(self->size, BLOCK_MAX_BYTES);
        if (size > (is_chunked ? block_bytes : block_bytes / 2)) {
            return add_block(self, size);
        }
        self->unused = add_block(self, block_bytes);
        self->unused_bytes = block_bytes;
    }

    void *memory = self->unused;
    self->unused += size;
    self->unused_bytes -= size;
    return memory;
}

void *arena_zeroed(struct arena *self, size_t count, size_t size)
{
    size_t total = 0;

    INVARIANT(!__builtin_mul_overflow(count, size, &total));
    return memset(arena_allocate(self, total), 0, total);
}

void *arena_copy(struct arena *self, const void *from, size_t size)
{
    void *copy = arena_allocate(self, size);

    bytes_write(copy, bytes_of(from, size));
    return copy;
}

Bytes arena_copy_bytes(struct arena *self, Bytes bytes)
{
    return bytes_of(arena_copy(self, bytes.data, bytes.len), bytes.len);
}

char *arena_print(struct arena *self, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    INVARIANT(length >= 0);

    char *text = arena_allocate(self, (size_t)length + 1);
    va_start(arguments, format);
    vsnprintf(text, (size_t)length + 1, format, arguments);
    va_end(arguments);
    return text;
}

/* The capacity is not stored: it is always a power of two, so the count tells when it is used up.
 */
void *arena_grow(struct arena *self, void *array, size_t count, size_t element_size)
{
    if (count == 0) {
        return arena_allocate(self, FIRST_ARRAY_CAPACITY * element_size);
    }
    if (count < FIRST_ARRAY_CAPACITY || (count & (count - 1)) != 0) {
        return array;
    }
    return memcpy(arena_allocate(self, 2 * count * element_size), array, count * element_size);
}

size_t arena_size(const struct arena *self)
{
    return self->size;
}
