/* What a client has gathered for its next EXEC: the keys it watches, and the commands it queued. */
#ifndef KVD_RESP_TRANSACTION_H
#define KVD_RESP_TRANSACTION_H

#include "kvd/resp/parser.h"

struct command;

struct watch {
    uint32_t database;
    Bytes key;
    uint64_t stamp;
    bool was_absent;
};

struct queued_command {
    const struct command *command;
    struct args args;
};

/* A zeroed struct is no transaction. */
struct transaction {
    struct arena *arena; /* NULL while nothing is held */
    struct watch *watches;
    size_t watch_count;
    struct queued_command *queue;
    size_t queue_count;
    size_t sent_bytes;

    bool open;       /* between MULTI and EXEC */
    bool refused;    /* a command could not be queued, so EXEC is an error */
    bool watch_lost; /* a WATCH failed, so EXEC must assume that its keys changed */
};

/* Both copy what they keep, and return false at the limits of a transaction. */
bool transaction_watch(struct transaction *self, struct watch watch);
bool transaction_queue(struct transaction *self, const struct command *command, struct args args);

size_t transaction_size(const struct transaction *self);

/* Forgets everything, and leaves the struct zeroed. */
void transaction_release(struct transaction *self);

#endif
