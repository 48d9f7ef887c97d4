/* A shard's rows, in the form in which lib/kv reads them. */
#ifndef COMMIT_READING_H
#define COMMIT_READING_H

#include "commit/deletions.h"
#include "kv/evaluate.h"
#include "replica/view.h"

struct reading {
    struct view view;
    const struct deletions *deletions; /* NULL if nothing is known of them */
};

/* The caller fills in the numbers. */
struct kv_source reading_source(struct reading *self);

#endif
