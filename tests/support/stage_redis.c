/* Redis clients on the stage. */
#include "tests/support/stage_redis.h"

#include "base/buffer.h"
#include "ring/map.h"

static Bytes tag_for(uint32_t shard)
{
    for (unsigned number = 0;; number++) {
        Bytes tag = bytes_of_text(arena_print(stage_arena(), "{%u}", number));

        if (ring_shard_of(tag, STAGE_SHARDS) == shard) {
            return tag;
        }
    }
}

void redis_send(unsigned client, const char *commands)
{
    struct buffer lines = {0};

    for (const char *at = commands; *at != '\0'; at++) {
        if (*at == '@') {
            buffer_append(&lines, tag_for((uint32_t)(*++at - '0')));
        } else {
            buffer_append(&lines, bytes_of(*at == ';' ? "\n" : at, 1));
        }
    }
    buffer_append(&lines, bytes_of_text("\n"));
    stage_send_bytes(client, buffer_bytes(&lines));
    buffer_release(&lines);
    stage_run(0);
}

const char *redis_replies(unsigned client)
{
    Bytes rest = stage_take_bytes(client);
    char *text = arena_zeroed(stage_arena(), rest.len + 1, 1);
    uint8_t *end = (uint8_t *)text;

    while (rest.len > 0) {
        Bytes line =
            bytes_of(rest.data, (size_t)((uint8_t *)memchr(rest.data, '\r', rest.len) - rest.data));

        if (line.data[0] != '$' || line.data[1] == '-') {
            end = bytes_write(end, bytes_of(" ", text[0] != '\0'));
            end = bytes_write(end, line);
        }
        rest = bytes_of(line.data + line.len + 2, rest.len - line.len - 2);
    }
    return text;
}

const char *redis_call(unsigned client, const char *commands)
{
    redis_send(client, commands);
    return redis_replies(client);
}
