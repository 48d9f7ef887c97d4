/* Heap allocation that cannot fail. */
#include "base/memory.h"

#include <string.h>

#include "base/log.h"

static void *present(void *memory)
{
    if (memory == NULL) {
        log_error("out of memory");
        abort();
    }
    return memory;
}

void *memory_allocate(size_t size)
{
    return present(malloc(size > 0 ? size : 1));
}

void *memory_zeroed(size_t count, size_t size)
{
    return present(calloc(count > 0 ? count : 1, size));
}

void *memory_resize(void *memory, size_t count, size_t size)
{
    return present(reallocarray(memory, count > 0 ? count : 1, size));
}

char *memory_copy_text(const char *text)
{
    return present(strdup(text));
}
