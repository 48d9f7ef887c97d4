/* Tokens: any text stands for one valid id, which its own token gives again, and which a longer
 * text does not share. */
#include "client/token.h"
#include "command/op.h"
#include "tests/fuzz/target.h"

static bool are_equal(const RequestId *a, const RequestId *b)
{
    return a->sequence == b->sequence && bytes_equal(a->session, b->session);
}

void fuzz_one(Bytes input, struct arena *arena)
{
    const char *token = fuzz_text(input, arena);
    const RequestId *id = token_parse(token, arena);

    INVARIANT(id->session.len == SESSION_BYTES && id->sequence > 0);
    INVARIANT(are_equal(id, token_parse(token_format(id, arena), arena)));
    INVARIANT(!are_equal(id, token_parse(arena_print(arena, "%s ", token), arena)));
}
