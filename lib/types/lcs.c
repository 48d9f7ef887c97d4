/* The longest common subsequence, by dynamic programming over the pairs of prefixes. */
#include "types/lcs.h"

#include <limits.h>

#include "base/memory.h"

/* Returns the subsequence's length. For each pair of positions whose bytes differ, sets a bit in
 * `shorten_a` if leaving out a's byte keeps more in common than leaving out b's. */
static size_t compare_prefixes(Bytes a, Bytes b, uint8_t *shorten_a)
{
    uint32_t *lengths = memory_zeroed(b.len, sizeof(*lengths));
    uint32_t left = 0;

    for (size_t i = 0; i < a.len; i++) {
        uint32_t diagonal = 0;
        left = 0;
        for (size_t j = 0; j < b.len; j++) {
            size_t cell = i * b.len + j;
            uint32_t above = lengths[j];

            if (a.data[i] == b.data[j]) {
                left = diagonal + 1;
            } else if (above > left) {
                left = above;
                shorten_a[cell / CHAR_BIT] |= (uint8_t)(1U << cell % CHAR_BIT);
            }
            diagonal = above;
            lengths[j] = left;
        }
    }
    free(lengths);
    return left;
}

static void add_pair(struct lcs *self, size_t i, size_t j, struct arena *arena)
{
    if (self->match_count > 0) {
        struct lcs_match *latest = &self->matches[self->match_count - 1];
        if (latest->a_start == i + 1 && latest->b_start == j + 1) {
            *latest = (struct lcs_match){i, j, latest->length + 1};
            return;
        }
    }

    struct lcs_match match = {i, j, 1};
    ARENA_APPEND(arena, self->matches, self->match_count, match);
}

struct lcs lcs_find(Bytes a, Bytes b, struct arena *arena)
{
    struct lcs self = {0};

    if (a.len == 0 || b.len == 0) {
        return self;
    }

    uint8_t *shorten_a = memory_zeroed(a.len * b.len / CHAR_BIT + 1, 1);
    size_t missing = compare_prefixes(a, b, shorten_a);
    size_t i = a.len - 1;
    size_t j = b.len - 1;

    self.common = bytes_of(arena_allocate(arena, missing), missing);
    while (missing > 0) {
        size_t cell = i * b.len + j;

        if (a.data[i] == b.data[j]) {
            self.common.data[--missing] = a.data[i];
            add_pair(&self, i--, j--, arena);
        } else if (shorten_a[cell / CHAR_BIT] & (1U << cell % CHAR_BIT)) {
            i--;
        } else {
            j--;
        }
    }
    free(shorten_a);
    return self;
}
