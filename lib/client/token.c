/* Tokens: text that stands for the id of a request. */
#include "client/token.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/checksum.h"
#include "command/sessions.h"

#define TOKEN_PREFIX "rv1"

enum {
    TOKEN_NUMBERS = 3,
    HEXADECIMAL = 16,
};

const char *token_format(const RequestId *id, struct arena *arena)
{
    struct session_id session = session_id_read(id);

    return arena_print(arena, TOKEN_PREFIX "-%016" PRIx64 "-%016" PRIx64 "-%" PRIx64, session.high,
                       session.low, session.sequence);
}

/* NULL unless the text is exactly what token_format() makes. */
static RequestId *parse_own_token(const char *token, struct arena *arena)
{
    if (!bytes_start_with(bytes_of_text(token), bytes_of_text(TOKEN_PREFIX))) {
        return NULL;
    }

    uint64_t numbers[TOKEN_NUMBERS] = {0};
    char *rest = (char *)token + strlen(TOKEN_PREFIX);
    for (size_t i = 0; i < TOKEN_NUMBERS && *rest == '-'; i++) {
        numbers[i] = strtoull(rest + 1, &rest, HEXADECIMAL);
    }

    RequestId *id =
        session_id_write((struct session_id){numbers[0], numbers[1], numbers[2]}, arena);
    return id->sequence > 0 && strcmp(token_format(id, arena), token) == 0 ? id : NULL;
}

RequestId *token_parse(const char *token, struct arena *arena)
{
    RequestId *id = parse_own_token(token, arena);
    if (id != NULL) {
        return id;
    }

    XXH128_hash_t hash = XXH3_128bits(token, strlen(token));
    return session_id_write(
        (struct session_id){.high = hash.high64, .low = hash.low64, .sequence = 1}, arena);
}
