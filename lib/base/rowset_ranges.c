/* The ranges that a rowset has deleted: a second set, of rows from each start to its end. */
#include "base/rowset_ranges.h"

#include "base/memory.h"

const struct rowset_row *rowset_first_range(const struct rowset *self)
{
    return self->ranges != NULL ? rowset_first(self->ranges) : NULL;
}

const struct rowset_row *rowset_find_range(const struct rowset *self, Bytes key)
{
    const struct rowset_row *range = rowset_get(self->ranges, key);

    range = range != NULL ? range : rowset_seek_back(self->ranges, &key);
    return range != NULL && key_is_before_end(key, range->value) ? range : NULL;
}

static void replace(struct buffer *bound, Bytes bytes)
{
    bound->size = 0;
    buffer_append(bound, bytes);
}

/* The range that starts before `from` is cut short there, or else joined: `from` then moves. */
static void meet_earlier(struct rowset *ranges, struct buffer *from, uint64_t mark)
{
    Bytes start = buffer_bytes(from);
    const struct rowset_row *earlier = rowset_seek_back(ranges, &start);

    if (earlier == NULL || (earlier->value.len > 0 && bytes_compare(earlier->value, start) < 0)) {
        return;
    }

    uint64_t earlier_mark = earlier->mark;
    if (earlier_mark == mark) {
        replace(from, earlier->key);
    } else if (key_is_before_end(start, earlier->value)) {
        rowset_put(ranges, start, earlier->value)->mark = earlier_mark;
        rowset_put(ranges, earlier->key, start)->mark = earlier_mark;
    }
}

/* Likewise for the range that goes on past `to`. */
static void meet_later(struct rowset *self, struct buffer *to, uint64_t mark)
{
    Bytes end = buffer_bytes(to);
    const struct rowset_row *later = end.len > 0 ? rowset_find_range(self, end) : NULL;

    if (later == NULL) {
        return;
    }

    uint64_t later_mark = later->mark;
    if (later_mark == mark) {
        replace(to, later->value);
    } else {
        rowset_put(self->ranges, end, later->value)->mark = later_mark;
    }
}

void rowset_delete_range(struct rowset *self, struct key_range range, uint64_t mark)
{
    struct buffer from = {0};
    struct buffer to = {0};

    if (key_range_is_empty(range)) {
        return;
    }
    buffer_append(&from, range.from);
    buffer_append(&to, range.to);
    rowset_remove_range(self, (struct key_range){buffer_bytes(&from), buffer_bytes(&to)});

    if (self->ranges == NULL) {
        self->ranges = memory_zeroed(1, sizeof(*self->ranges));
    }
    self->size_bytes -= self->ranges->size_bytes;
    meet_earlier(self->ranges, &from, mark);
    meet_later(self, &to, mark);

    range = (struct key_range){buffer_bytes(&from), buffer_bytes(&to)};
    rowset_remove_range(self->ranges, range);
    rowset_put(self->ranges, range.from, range.to)->mark = mark;
    self->size_bytes += self->ranges->size_bytes;

    rowset_first(self->ranges); /* links them now, so that no later read changes the set */
    buffer_release(&from);
    buffer_release(&to);
}
