/* A Redis server's replies: any bytes give parts that are bounded and safe to print, or an error.
 */
#include <ctype.h>

#include "base/units.h"
#include "cli/bulk/redis_reply.h"
#include "tests/fuzz/target.h"

void fuzz_one(Bytes input, struct arena *arena)
{
    size_t max_bytes = fuzz_take_byte(&input);
    FILE *stream = fmemopen((char *)fuzz_text(input, arena), input.len, "rb");
    struct redis_part part = {0};
    struct error error;

    while (redis_read_part(stream, max_bytes, &part, &error)) {
        INVARIANT(part.text.data[part.text.size] == '\0');
        if (part.type == RESP_BULK && part.number >= 0) {
            INVARIANT(part.text.size == min_u64((uint64_t)part.number, max_bytes));
            continue;
        }
        for (size_t i = 0; i < part.text.size; i++) {
            INVARIANT(isprint(part.text.data[i]));
        }
    }
    buffer_release(&part.text);
    fclose(stream);
}
