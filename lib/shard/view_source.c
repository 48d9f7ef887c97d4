/* A replica's rows, as the source of a kv_txn. */
#include "shard/view_source.h"

static bool get(void *context, Row__Space space, Bytes key, Bytes *value)
{
    struct view_source *self = context;

    return view_get(&self->view, space, key, value);
}

static bool seek(void *context, Row__Space space, struct key_range range, enum direction direction,
                 Bytes *key, Bytes *value)
{
    struct view_source *self = context;

    return view_seek_in(&self->view, space, range, direction, key, value);
}

static bool absent_key_changed(void *context, Bytes key, uint64_t stamp, bool was_absent)
{
    const struct view_source *self = context;

    return self->recent == NULL ||
           recent_changes_may_have_had(self->recent, key, stamp, was_absent);
}

struct kv_source view_source_open(struct view_source *self)
{
    return (struct kv_source){
        .get = get,
        .seek = seek,
        .absent_key_changed = absent_key_changed,
        .context = self,
    };
}
