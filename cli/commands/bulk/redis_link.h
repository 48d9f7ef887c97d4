/* A connection to a Redis server whose keys are imported. */
#ifndef CLI_COMMANDS_BULK_REDIS_LINK_H
#define CLI_COMMANDS_BULK_REDIS_LINK_H

#include "base/buffer.h"
#include "cli/commands/bulk/loader.h"
#include "cli/resp_reply.h"
#include "net/address.h"

/* A reply or, of an array, only the length: its items are the next parts. */
struct redis_part {
    enum resp_type type;
    int64_t number;     /* an integer, or the length of a bulk string or array: -1 for null */
    struct buffer text; /* of a status, an error or a bulk string; a NUL follows it */
};

/* Set the loader, which has its turn while replies are awaited; the rest starts as zero. */
struct redis_link {
    struct loader *loader;

    int socket;
    bool is_open;
    struct buffer input;
    Bytes unread; /* of the input */
    struct buffer commands;
    struct redis_part part; /* the last that was read */
    struct error problem;
};

/* The timeout holds for each wait. */
bool redis_link_open(struct redis_link *self, const struct address *address, uint32_t timeout_ms);
void redis_link_close(struct redis_link *self);

/* The command leaves with the next read. Read every reply before queueing more. */
void redis_link_queue(struct redis_link *self, const Bytes *words, size_t count);

/* Reads the next part, of any type. A bulk string of over `max_bytes` is cut there. A status or an
 * error is made printable. */
bool redis_link_read(struct redis_link *self, size_t max_bytes);

/* Whether the last part is of this type. If not, it says what Redis said. */
bool redis_link_got(struct redis_link *self, enum resp_type type);

/* Reads a part that must be of this type, and short. */
bool redis_link_expect(struct redis_link *self, enum resp_type type);

/* Whether the last part is an error that starts so. */
bool redis_link_has_error(const struct redis_link *self, const char *start);

/* If the last part is an array, reads all that it holds. */
bool redis_link_skip_items(struct redis_link *self);

#endif
