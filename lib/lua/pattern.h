/* Lua 5.1's patterns. The interpreter's own matcher can take years, and cannot be stopped. */
#ifndef LUA_PATTERN_H
#define LUA_PATTERN_H

#include "lua/sandbox.h"

#define NO_MATCH SIZE_MAX

struct capture {
    size_t start;
    size_t length;
    enum {
        CAPTURE_OPEN,
        CAPTURE_CLOSED,
        CAPTURE_POSITION
    } state;
};

/* Set the first three. The pattern ends at its first NUL, and has no leading anchor. */
struct matcher {
    lua_State *lua;
    Bytes subject;
    const uint8_t *pattern;

    int depth;
    int capture_count;
    struct capture captures[LUA_MAXCAPTURES];
};

/* The end of a match that starts here, or NO_MATCH. A malformed pattern raises an error. */
size_t matcher_try(struct matcher *self, size_t start);

/* After a match. If it has no captures, the first is the whole of it. */
void matcher_push_capture(struct matcher *self, int index, size_t start, size_t end);

#endif
