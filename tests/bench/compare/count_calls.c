/* A library to preload, which counts a process's allocations, copied bytes and flushes.
 *
 * The counts lie in the file $RINGVOTE_COUNTS/PID, where cost.py reads them while the process runs.
 * Copies of a few bytes, which the compiler expands in place, and the kernel's are not seen. */
#undef _FORTIFY_SOURCE

#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    THREADS_MAX = 64,
    CACHE_LINE_BYTES = 64,
};

/* One for each thread, so that counting needs no locked instruction. */
struct counts {
    _Alignas(CACHE_LINE_BYTES) uint64_t allocations;
    uint64_t copied_bytes;
    uint64_t flushes;
};

static struct counts *table;
static atomic_uint thread_count;
static _Thread_local struct counts *own __attribute__((tls_model("initial-exec")));

__attribute__((constructor)) static void map_table(void)
{
    const char *directory = getenv("RINGVOTE_COUNTS");
    size_t size_bytes = THREADS_MAX * sizeof(*table);
    char path[PATH_MAX];

    if (directory == NULL) {
        return;
    }

    snprintf(path, sizeof(path), "%s/%d", directory, getpid());
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (fd < 0 || ftruncate(fd, (off_t)size_bytes) != 0) {
        perror(path);
        _exit(EXIT_FAILURE);
    }

    void *mapped = mmap(NULL, size_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    table = mapped != MAP_FAILED ? mapped : NULL;
    close(fd);
}

static struct counts *counts(void)
{
    static struct counts before_table;

    if (own == NULL && table != NULL) {
        own = &table[thread_count++ % THREADS_MAX];
    }
    return own != NULL ? own : &before_table;
}

/* The function of this name that the process would have called without us. */
#define NEXT(function)                                                                \
    ({                                                                                \
        static __typeof__(&(function)) next;                                          \
        next != NULL ? next : (next = (__typeof__(next))dlsym(RTLD_NEXT, #function)); \
    })

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved. */

void *malloc(size_t size)
{
    counts()->allocations++;
    return NEXT(malloc)(size);
}

void *calloc(size_t count, size_t size)
{
    counts()->allocations++;
    return NEXT(calloc)(count, size);
}

void *realloc(void *block, size_t size)
{
    counts()->allocations++;
    return NEXT(realloc)(block, size);
}

void *memcpy(void *to, const void *from, size_t size)
{
    counts()->copied_bytes += size;
    return NEXT(memcpy)(to, from, size);
}

void *memmove(void *to, const void *from, size_t size)
{
    counts()->copied_bytes += size;
    return NEXT(memmove)(to, from, size);
}

int fdatasync(int fd)
{
    counts()->flushes++;
    return NEXT(fdatasync)(fd);
}

int fsync(int fd)
{
    counts()->flushes++;
    return NEXT(fsync)(fd);
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
