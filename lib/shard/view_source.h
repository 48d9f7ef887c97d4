/* A replica's rows, as the source of a kv_txn. */
#ifndef SHARD_VIEW_SOURCE_H
#define SHARD_VIEW_SOURCE_H

#include "engine/view.h"
#include "shard/recent_changes.h"
#include "types/kv_source.h"

struct view_source {
    struct view view;
    const struct recent_changes *recent; /* NULL if nothing is known of them */
};

/* The caller fills in the numbers. */
struct kv_source view_source_open(struct view_source *self);

#endif
