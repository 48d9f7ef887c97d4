/* The items of a feed, in frames of any size: each byte is taken at most once, and none is made up.
 */
#include "feed/feed.h"
#include "tests/fuzz/target.h"

static uint64_t frozen_clock(struct host *host)
{
    (void)host;
    return 1;
}

void fuzz_one(Bytes input, struct arena *arena)
{
    struct host host = {.now_us = frozen_clock};
    struct feed feed = {.host = &host};
    size_t frame_bytes = 1 + (size_t)fuzz_take_byte(&input);

    for (size_t offset = 0; offset < input.len; offset += frame_bytes) {
        Feed frame = FEED__INIT;

        /* Each frame overlaps the next. */
        frame.offset = offset;
        frame.data = bytes_of(input.data + offset, min_u64(frame_bytes + 2, input.len - offset));
        frame.received = input.data[offset];
        feed_receive(&feed, &frame);

        for (const FeedItem *item; (item = feed_take(&feed, NEVER, arena)) != NULL;) {
            INVARIANT((unsigned)item->topic <= TOPIC_KIND__SHARD_CHANNEL);
        }
        INVARIANT(feed.taken <= feed.received && feed.received == offset + frame.data.len);
    }
    feed_release(&feed);
}
