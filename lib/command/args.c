/* The arguments of a command. */
#include "command/args.h"

#include <strings.h>

enum {
    LENGTH_BYTES = sizeof(uint32_t)
};

bool arg_is(Bytes arg, const char *word)
{
    return arg.len == strlen(word) &&
           (arg.len == 0 || strncasecmp((const char *)arg.data, word, arg.len) == 0);
}

Bytes args_pack(struct args self, struct arena *arena)
{
    size_t size_bytes = self.count * LENGTH_BYTES;

    for (size_t i = 0; i < self.count; i++) {
        size_bytes += self.at[i].len;
    }

    Bytes packed = bytes_of(arena_allocate(arena, size_bytes), size_bytes);
    uint8_t *end = packed.data;
    for (size_t i = 0; i < self.count; i++) {
        bytes_write_u32(end, (uint32_t)self.at[i].len);
        end = bytes_write(end + LENGTH_BYTES, self.at[i]);
    }
    return packed;
}

void args_append(struct buffer *packed, Bytes arg)
{
    bytes_write_u32(buffer_extend(packed, LENGTH_BYTES), (uint32_t)arg.len);
    buffer_append(packed, arg);
}

bool args_unpack(Bytes packed, struct arena *arena, struct args *out)
{
    *out = (struct args){0};

    for (size_t at = 0; at < packed.len;) {
        size_t left = packed.len - at;
        if (left < LENGTH_BYTES || bytes_read_u32(packed.data + at) > left - LENGTH_BYTES) {
            return false;
        }

        Bytes arg = bytes_of(packed.data + at + LENGTH_BYTES, bytes_read_u32(packed.data + at));
        ARENA_APPEND(arena, out->at, out->count, arg);
        at += LENGTH_BYTES + arg.len;
    }
    return out->count > 0;
}
