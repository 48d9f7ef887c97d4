/* A shard's rows, in the form in which lib/kv reads them. */
#ifndef SHARD_VIEW_SOURCE_H
#define SHARD_VIEW_SOURCE_H

#include "command/evaluate.h"
#include "replica/view.h"
#include "shard/deletions.h"

struct view_source {
    struct view view;
    const struct deletions *deletions; /* NULL if nothing is known of them */
};

/* The caller fills in the numbers. */
struct kv_source view_source_open(struct view_source *self);

#endif
