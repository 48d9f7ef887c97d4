/* HyperLogLogs, which a client can write with SET: one that decodes has a count, and encodes to the
 * same registers. A dense one is padded to its length, which a fuzzer would seldom find. */
#include "tests/fuzz/target.h"
#include "types/hyperloglog.h"

void fuzz_one(Bytes input, struct arena *arena)
{
    struct hll hll = {0};
    struct hll again = {0};
    uint8_t room[HLL_DENSE_BYTES];

    if (input.len >= HLL_HEADER_BYTES && hll_header_is_dense(input.data)) {
        uint8_t *padded = arena_allocate(arena, HLL_DENSE_BYTES);

        memset(padded, input.data[input.len - 1], HLL_DENSE_BYTES);
        memcpy(padded, input.data, min_u64(input.len, HLL_DENSE_BYTES));
        input = bytes_of(padded, HLL_DENSE_BYTES);
    }
    if (!hll_header_is_valid(input.data, input.len) || !hll_merge(&hll, input)) {
        return;
    }

    Bytes encoded = hll_encode(&hll, room);
    INVARIANT(hll_header_is_valid(encoded.data, encoded.len) && hll_merge(&again, encoded));
    INVARIANT(memcmp(hll.registers, again.registers, HLL_REGISTERS) == 0);
    INVARIANT(hll_estimate(&hll) >= 0);
}
