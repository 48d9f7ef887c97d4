/* Writes a stream of keys to a cluster in batches, many at once, in bounded memory.
 *
 * A batch is for one shard, so it needs no vote, and each shard has one under way at a time, so
 * entries with the same key are written in their order. */
#ifndef CLI_COMMANDS_BULK_LOADER_H
#define CLI_COMMANDS_BULK_LOADER_H

#include "base/error.h"
#include "cli/command.h"
#include "cli/commands/bulk/entry.h"
#include "proto/message.h"

struct loader;

struct loader_tally {
    uint64_t written;
    bool failed; /* from then on nothing more is sent */
    struct error problem;

    /* Once it has failed and is drained: */
    enum exit_code code;    /* EXIT_UNKNOWN if anything was or may have been written */
    uint64_t first_lacking; /* all entries at lower positions are written */
    uint64_t last_touched;  /* none at a higher position is */
};

/* The routes are fresh. `restore` is for Request.restore. */
struct loader *loader_create(struct rv_client *client, const Routes *routes, uint64_t restore);

/* It must be drained. */
void loader_destroy(struct loader *self);

/* By the cluster's time. To write such an entry would only delete its key. */
bool loader_has_expired(const struct loader *self, const struct entry *entry);

/* Takes an entry that is within the limits, and may wait for room. Positions ascend from 1. Returns
 * false once it has failed. */
bool loader_put(struct loader *self, const struct entry *entry, uint64_t position);

/* Writes all that it has taken. Returns false if it has failed. */
bool loader_drain(struct loader *self);

/* To be called before a read that may block: if input is slow, what has come is written first. */
void loader_await_input(struct loader *self, int descriptor);

const struct loader_tally *loader_tally(const struct loader *self);

#endif
