/* Authorization and Host: a login lies within its buffer, and no longer name passes for loopback.
 */
#include "net/http_headers.h"
#include "tests/fuzz/target.h"

void fuzz_one(Bytes input, struct arena *arena)
{
    const char *text = fuzz_text(input, arena);
    struct http_login login;

    if (http_parse_basic(text, &login)) {
        INVARIANT(login.name.len + 1 + login.password.len <= sizeof(login.decoded));
        INVARIANT(memchr(login.name.data, ':', login.name.len) == NULL);
    }
    if (strpbrk(text, ":]") == NULL) {
        INVARIANT(!http_host_is_loopback(arena_print(arena, "%s.example", text)));
    }
}
