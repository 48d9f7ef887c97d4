/* A connection to a Redis server whose keys are imported. */
#ifndef CLI_BULK_REDIS_LINK_H
#define CLI_BULK_REDIS_LINK_H

#include "cli/bulk/loader.h"
#include "cli/bulk/redis_reply.h"
#include "net/address.h"

/* Set the loader, which has its turn while replies are awaited; the rest starts as zero. It must
 * not be moved once it is open. */
struct redis_link {
    struct loader *loader;

    int socket;
    FILE *replies; /* NULL unless it is open */
    struct buffer commands;
    struct redis_part part; /* the last that was read */
    struct error problem;
};

/* The timeout holds for each wait. */
bool redis_link_open(struct redis_link *self, const struct address *address, uint32_t timeout_ms);
void redis_link_close(struct redis_link *self);

/* The command leaves with the next read. Read every reply before queueing more. */
void redis_link_queue(struct redis_link *self, const Bytes *words, size_t count);

/* Reads the next part, of any type. */
bool redis_link_read(struct redis_link *self, size_t max_bytes);

/* Whether the last part is of this type. If not, it says what Redis said. */
bool redis_link_got(struct redis_link *self, enum resp_type type);

#endif
