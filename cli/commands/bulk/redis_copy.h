/* One collection on its way from Redis: it is read in pages, and rebuilt by ordinary commands. */
#ifndef CLI_COMMANDS_BULK_REDIS_COPY_H
#define CLI_COMMANDS_BULK_REDIS_COPY_H

#include "cli/commands/bulk/redis_link.h"

#define REDIS_KEY_GONE "expired or deleted meanwhile"

/* Set the first part, and zero the rest. */
struct redis_copy {
    struct redis_link *link;
    uint64_t *position; /* for the loader; it counts the keys */
    uint32_t database;  /* in the cluster */
    Bytes key;
    KeyType type;

    const char *skip_reason; /* once it is set, nothing more is written */
    bool has_begun;          /* the key in the cluster has been replaced */
    struct buffer command;   /* packed */
    size_t element_count;    /* in that */
};

/* Builds a command on the key. `second` may be NULL, or the word that comes before the key. */
void redis_copy_begin(struct redis_copy *self, const char *name, const char *second);
void redis_copy_add(struct redis_copy *self, Bytes word);
void redis_copy_add_text(struct redis_copy *self, const char *word);

/* These return false if the link or the loader has failed. */

/* Reads a bulk string into the link's part. One that is too long makes it skip the key. */
bool redis_copy_read(struct redis_copy *self);

/* Hands the command, if there is one, to the loader. Before the first, the key is replaced. */
bool redis_copy_send(struct redis_copy *self);

/* Takes what PTTL has said. It gives the key its expiry, or if it is skipped deletes what it has
 * written. */
bool redis_copy_end(struct redis_copy *self, int64_t ttl_ms);

/* For a stream whose entries have been sent: its ids, groups, consumers and pending entries. No
 * reply may be outstanding. */
bool redis_copy_stream_state(struct redis_copy *self);

/* The id that follows this one, or NULL if there is none. */
const char *redis_stream_id_after(const char *id, struct arena *arena);

#endif
