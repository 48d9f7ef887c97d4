/* libFuzzer's entry point, and what the targets share. */
#include "tests/fuzz/target.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"

static char directory[PATH_MAX];

static void print_line(enum log_level level, const char *line)
{
    (void)level;
    fprintf(stderr, "%s\n", line);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct arena *arena = arena_create();

    log_configure(LOG_LEVEL_ERROR, print_line);
    fuzz_one(bytes_of(data, size), arena);
    arena_release(arena);
    return 0;
}

uint8_t fuzz_take_byte(Bytes *input)
{
    if (input->len == 0) {
        return 0;
    }
    input->len--;
    return *input->data++;
}

const char *fuzz_text(Bytes input, struct arena *arena)
{
    uint8_t *text = arena_allocate(arena, input.len + 1);

    *bytes_write(text, input) = '\0';
    return (const char *)text;
}

static void remove_directory(void)
{
    DIR *listing = opendir(directory);

    INVARIANT(listing != NULL);
    for (const struct dirent *entry; (entry = readdir(listing)) != NULL;) {
        unlinkat(dirfd(listing), entry->d_name, 0);
    }
    closedir(listing);
    rmdir(directory);
}

const char *fuzz_directory(void)
{
    if (directory[0] == '\0') {
        const char *parent = getenv("TMPDIR");

        snprintf(directory, sizeof(directory), "%s/fuzz.XXXXXX", parent != NULL ? parent : "/tmp");
        INVARIANT(mkdtemp(directory) != NULL);
        atexit(remove_directory);
    }
    return directory;
}

const char *fuzz_write_file(const char *name, Bytes contents, struct arena *arena)
{
    const char *path = arena_print(arena, "%s/%s", fuzz_directory(), name);

    unlink(path);
    FILE *file = fopen(path, "w");
    INVARIANT(file != NULL);
    INVARIANT(contents.len == 0 || fwrite(contents.data, contents.len, 1, file) == 1);
    INVARIANT(fclose(file) == 0);
    return path;
}
