/* The reply to a call: a tree has no more items than its input has bytes, and points only there. */
#include "client/reply_tree.h"
#include "tests/fuzz/target.h"

static size_t count_items(const struct rv_reply *reply, Bytes input, size_t depth)
{
    const uint8_t *text = reply->text.data;
    size_t count = 1;

    INVARIANT(depth <= RV_REPLY_MAX_DEPTH);
    INVARIANT(reply->type != RV_REPLY_MAP || reply->count % 2 == 0);
    INVARIANT(reply->text.size == 0 ||
              (text > input.data && text + reply->text.size <= input.data + input.len));
    for (size_t i = 0; i < reply->count; i++) {
        count += count_items(reply->items[i], input, depth + 1);
    }
    return count;
}

void fuzz_one(Bytes input, struct arena *arena)
{
    const struct rv_reply *reply = reply_tree_read(input, arena);

    if (reply != NULL) {
        INVARIANT(count_items(reply, input, 1) <= input.len);
        INVARIANT(reply_tree_read(bytes_of(input.data, input.len - 1), arena) == NULL);
    }
}
