/* The keys that an import has left out, counted by reason. */
#ifndef CLI_COMMANDS_BULK_SKIPPED_H
#define CLI_COMMANDS_BULK_SKIPPED_H

#include <jansson.h>

#include "base/arena.h"

enum {
    SKIPPED_REASONS_MAX = 32,
    SKIPPED_EXAMPLES_MAX = 3,
};

struct skipped_group {
    const char *reason;
    uint64_t count;
    const char *examples[SKIPPED_EXAMPLES_MAX]; /* quoted */
};

/* Set the arena; the rest starts as zero. */
struct skipped {
    struct arena *arena;
    struct skipped_group groups[SKIPPED_REASONS_MAX];
    size_t group_count;
    uint64_t count;
};

/* `reason` is printable, and is copied. `example` may be NULL. */
void skipped_add(struct skipped *self, const char *reason, uint64_t count, const Bytes *example);

/* A line for each reason. */
void skipped_print(const struct skipped *self, FILE *stream);

/* A new object, from reason to count. */
json_t *skipped_json(const struct skipped *self);

#endif
