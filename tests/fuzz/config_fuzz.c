/* The configuration: an error names the file, and what is accepted prints as a file that means the
 * same. */
#include <stdlib.h>

#include "config/config.h"
#include "tests/fuzz/target.h"

static bool read_and_print(Bytes contents, Bytes *printed, struct arena *arena)
{
    const char *path = fuzz_write_file("node.conf", contents, arena);
    struct config config;
    struct error error;
    char *text = NULL;
    size_t size = 0;

    if (!config_read(path, &config, &error)) {
        INVARIANT(strstr(error.text, path) != NULL);
        return false;
    }

    FILE *stream = open_memstream(&text, &size);
    config_print(&config, stream);
    fclose(stream);
    *printed = arena_copy_bytes(arena, bytes_of(text, size));
    free(text);
    config_release(&config);
    return true;
}

void fuzz_one(Bytes input, struct arena *arena)
{
    Bytes printed;
    Bytes again;

    if (read_and_print(input, &printed, arena)) {
        INVARIANT(read_and_print(printed, &again, arena));
        INVARIANT(bytes_equal(printed, again));
    }
}
