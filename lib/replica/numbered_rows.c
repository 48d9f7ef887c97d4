/* A daemon's own rows that each hold a message, under a prefix and a number. */
#include "replica/numbered_rows.h"

uint64_t numbered_row_put(struct storage *storage, const char *prefix, uint64_t number,
                          const void *message)
{
    struct buffer key = {0};
    struct buffer packed = {0};

    buffer_append(&key, bytes_of_text(prefix));
    bytes_write_u64(buffer_extend(&key, sizeof(number)), number);
    if (message != NULL) {
        message_append(message, &packed);
    }

    Row row = row_of(ROW__SPACE__SETTINGS, buffer_bytes(&key), buffer_bytes(&packed));
    uint64_t record = storage_put_local(storage, &row);
    buffer_release(&key);
    buffer_release(&packed);
    return record;
}

bool numbered_row_has_key(Bytes key, const char *prefix, uint64_t *number)
{
    size_t length = strlen(prefix);

    if (key.len != length + sizeof(*number) || memcmp(key.data, prefix, length) != 0) {
        return false;
    }
    *number = bytes_read_u64(key.data + length);
    return true;
}
