/* kvd's map file: any bytes can be saved and loaded, and a file that was tampered with gives an
 * error, no map, or the bytes that end it. */
#include <stdio.h>

#include "base/checksum.h"
#include "base/units.h"
#include "store/map_file.h"
#include "tests/fuzz/target.h"

enum {
    FILE_BYTES = 8192,
    CHECKSUM_BYTES = sizeof(uint64_t)
};

static struct map_file *open_file(void)
{
    struct error error;

    return map_file_open(fuzz_directory(), "c", "n1", &error);
}

static Bytes load(struct arena *arena)
{
    struct map_file *file = open_file();
    Bytes map = file != NULL ? map_file_load(file, arena) : bytes_of(NULL, 0);

    map_file_close(file);
    return map;
}

/* Returns the file, without its checksum. */
static Bytes save(Bytes map, struct arena *arena)
{
    const char *path = fuzz_write_file("map", bytes_of(NULL, 0), arena);
    struct map_file *file = open_file();
    uint8_t *contents = arena_allocate(arena, FILE_BYTES);

    map_file_save(file, map);
    map_file_close(file);

    FILE *stream = fopen(path, "r");
    INVARIANT(stream != NULL);
    size_t size = fread(contents, 1, FILE_BYTES, stream);
    fclose(stream);
    INVARIANT(size > CHECKSUM_BYTES && size < FILE_BYTES);
    return bytes_of(contents, size - CHECKSUM_BYTES);
}

void fuzz_one(Bytes input, struct arena *arena)
{
    size_t cut = fuzz_take_byte(&input);
    size_t position = fuzz_take_byte(&input);
    uint8_t flipped = fuzz_take_byte(&input);

    Bytes body = save(input, arena);
    INVARIANT(bytes_equal(load(arena), input));

    body.data[position % body.len] ^= flipped;
    body.len -= min_u64(cut, body.len);
    bytes_write_u64(body.data + body.len, hash_bytes(body, 0));
    fuzz_write_file("map", bytes_of(body.data, body.len + CHECKSUM_BYTES), arena);

    Bytes map = load(arena);
    INVARIANT(map.len <= input.len);
    INVARIANT(bytes_equal(map, bytes_of(body.data + body.len - map.len, map.len)));
}
