/* The latest commands that took this node long to answer, for SLOWLOG. It knows no protocol. */
#ifndef KVD_SLOWLOG_H
#define KVD_SLOWLOG_H

#include <sys/queue.h>

#include "command/args.h"

enum {
    SLOWLOG_DEFAULT_US = 10000,
    SLOWLOG_DEFAULT_LENGTH = 128,
    SLOWLOG_MAX_LENGTH = 10000,
};

struct slow_command {
    int64_t time_s; /* from 1970 */
    uint64_t duration_us;
    struct args args;
    bool has_secrets; /* only its name is kept */
    const char *address;
    const char *client_name;
};

struct slowlog_entry {
    uint64_t id;
    int64_t time_s;
    uint64_t duration_us;
    struct buffer packed; /* as args_pack(): the address, the client's name, and the command */
    TAILQ_ENTRY(slowlog_entry) link;
};

struct slowlog {
    int64_t slower_than_us; /* negative: nothing is logged */
    int64_t max_length;

    TAILQ_HEAD(slowlog_entries, slowlog_entry) entries; /* the newest first */
    size_t length;
    uint64_t next_id;
};

void slowlog_init(struct slowlog *self);

static inline bool slowlog_wants(const struct slowlog *self, uint64_t duration_us)
{
    return self->slower_than_us >= 0 && duration_us >= (uint64_t)self->slower_than_us &&
           self->max_length > 0;
}

/* For a command that it wants. As Redis does, it keeps 32 arguments, and 128 bytes of each. */
void slowlog_add(struct slowlog *self, const struct slow_command *command);

/* Drops the oldest, until no more than so many are left. With 0 it frees all that it holds. */
void slowlog_trim(struct slowlog *self, size_t length);

#endif
