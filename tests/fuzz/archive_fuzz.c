/* A backup's file: any bytes give entries within the limits or an error, what is written is read
 * back, and no change to a whole file goes unnoticed. */
#include "base/checksum.h"
#include "base/limits.h"
#include "base/memory.h"
#include "cli/commands/bulk/archive.h"
#include "tests/fuzz/target.h"

enum {
    PREAMBLE_BYTES = 20,
    BLOCK_HEADER_BYTES = 8,
    BLOCK_KINDS = 5,
};

/* Returns whether the file is whole. Its keys and values are appended to `contents`. */
static bool read_all(Bytes file, struct buffer *contents)
{
    FILE *stream = fmemopen(file.data, file.len, "rb");
    struct archive_reader *reader = archive_reader_create(stream, NULL);
    struct entry entry;
    struct error error;
    enum archive_part part;

    while ((part = archive_read(reader, &entry, &error)) == ARCHIVE_KEY) {
        INVARIANT(entry.key.len <= KEY_MAX_BYTES && entry.value.len <= VALUE_MAX_BYTES);
        INVARIANT(entry.expiry_ms >= 0);
        buffer_append(contents, entry.key);
        buffer_append(contents, entry.value);
    }
    INVARIANT(part == ARCHIVE_END ? archive_reader_summary(reader)->size_bytes == file.len
                                  : strncmp(error.text, "it ", strlen("it ")) == 0);
    archive_reader_destroy(reader);
    fclose(stream);
    return part == ARCHIVE_END;
}

static Bytes take_bytes(Bytes *input)
{
    size_t size = fuzz_take_byte(input);
    Bytes taken = bytes_of(input->data, min_u64(size, input->len));

    *input = taken.len > 0 ? bytes_of(input->data + taken.len, input->len - taken.len) : *input;
    return taken;
}

static Bytes write_all(Bytes input, struct buffer *contents, struct arena *arena)
{
    char *data = NULL;
    size_t size = 0;
    FILE *stream = open_memstream(&data, &size);
    Access users = ACCESS__INIT;
    struct archive_writer *writer =
        archive_writer_create(stream, &(struct archive_summary){0}, &users);

    while (input.len > 0) {
        struct entry entry = {.expiry_ms = fuzz_take_byte(&input)};
        entry.key = take_bytes(&input);
        entry.value = take_bytes(&input);
        archive_write_key(writer, &entry);
        buffer_append(contents, entry.key);
        buffer_append(contents, entry.value);
    }
    archive_writer_finish(writer, true);
    fclose(stream);

    Bytes file = arena_copy_bytes(arena, bytes_of(data, size));
    free(data);
    return file;
}

/* Blocks of any content, with the checksums that get them past the reader's first test. */
static void forge_blocks(Bytes input, struct buffer *file)
{
    uint64_t checksum = 0;

    while (input.len > 0) {
        uint8_t header[BLOCK_HEADER_BYTES];
        bytes_write_u32(header, fuzz_take_byte(&input) % BLOCK_KINDS);
        Bytes payload = take_bytes(&input);
        bytes_write_u32(header + sizeof(uint32_t), (uint32_t)payload.len);

        checksum = hash_bytes(payload, hash_bytes(bytes_of(header, sizeof(header)), checksum));
        buffer_append(file, bytes_of(header, sizeof(header)));
        buffer_append(file, payload);
        bytes_write_u64(buffer_extend(file, sizeof(checksum)), checksum);
    }
}

void fuzz_one(Bytes input, struct arena *arena)
{
    struct buffer written = {0};
    struct buffer found = {0};
    struct buffer forged = {0};
    Bytes file = write_all(input, &written, arena);
    size_t place = hash_bytes(input, 0) % file.len;

    INVARIANT(read_all(file, &found) && bytes_equal(buffer_bytes(&written), buffer_bytes(&found)));
    INVARIANT(!read_all(bytes_of(file.data, place), &found));

    buffer_append(&forged, bytes_of(file.data, PREAMBLE_BYTES));
    buffer_append(&forged, input);
    read_all(buffer_bytes(&forged), &found);
    forged.size = PREAMBLE_BYTES;
    forge_blocks(input, &forged);
    read_all(buffer_bytes(&forged), &found);

    file.data[place] ^= 1;
    INVARIANT(!read_all(file, &found));

    buffer_release(&written);
    buffer_release(&found);
    buffer_release(&forged);
}
