/* A shard's rows, in the form in which lib/kv reads them. */
#include "shard/view_source.h"

static bool get(void *context, Row__Space space, Bytes key, Bytes *value)
{
    struct view_source *self = context;

    return view_get(&self->view, space, key, value);
}

static bool seek(void *context, Row__Space space, Bytes at_or_after, Bytes *key, Bytes *value)
{
    struct view_source *self = context;

    return view_seek(&self->view, space, at_or_after, key, value);
}

static bool deleted_since(void *context, Bytes key, uint64_t stamp)
{
    const struct view_source *self = context;

    return self->deletions == NULL || deletions_may_include(self->deletions, key, stamp);
}

struct kv_source view_source_open(struct view_source *self)
{
    return (struct kv_source){
        .get = get,
        .seek = seek,
        .deleted_since = deleted_since,
        .context = self,
    };
}
