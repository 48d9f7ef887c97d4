/* A Redis server's replies: what is read lies within the input, and no shorter input reads as it.
 */
#include "cli/resp_reply.h"
#include "tests/fuzz/target.h"

static void check_item(const struct resp_item *item, Bytes read)
{
    INVARIANT(item->text.len == 0 || (item->text.data > read.data &&
                                      item->text.data + item->text.len < read.data + read.len));
    INVARIANT(item->type != RESP_BULK || item->number < 0 ||
              item->text.len == (uint64_t)item->number);
}

void fuzz_one(Bytes input, struct arena *arena)
{
    size_t cut = 1 + (size_t)fuzz_take_byte(&input);
    struct resp_reply reply;
    struct resp_item head;

    (void)arena;
    for (Bytes rest = input, start = rest; resp_reply_read(&rest, &reply) == RESP_COMPLETE;
         start = rest) {
        Bytes read = bytes_of(start.data, start.len - rest.len);
        Bytes shorter = bytes_of(read.data, read.len > cut ? read.len - cut : 0);

        check_item(&reply.head, read);
        for (size_t i = 0; i < RESP_ITEMS_MAX; i++) {
            check_item(&reply.items[i], read);
        }
        INVARIANT(resp_reply_read(&shorter, &reply) == RESP_INCOMPLETE);
    }

    for (size_t left = input.len; resp_head_read(&input, &head) == RESP_COMPLETE;
         left = input.len) {
        INVARIANT(input.len + head.text.len < left);
    }
}
