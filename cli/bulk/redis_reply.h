/* Reads a Redis server's replies from a stream, a part at a time, so that none need fit in memory.
 */
#ifndef CLI_BULK_REDIS_REPLY_H
#define CLI_BULK_REDIS_REPLY_H

#include <stdio.h>

#include "base/buffer.h"
#include "base/error.h"
#include "cli/bench/resp_reply.h"

/* A reply or, of an array, only the length: its items are the next parts. A zeroed struct is ready.
 */
struct redis_part {
    enum resp_type type;
    int64_t number;     /* an integer, or the length of a bulk string or array: -1 for null */
    struct buffer text; /* of a status, an error or a bulk string; a NUL follows it */
};

/* A bulk string of over `max_bytes` is cut there. A status or an error is made printable. */
bool redis_read_part(FILE *stream, size_t max_bytes, struct redis_part *part, struct error *error);

#endif
