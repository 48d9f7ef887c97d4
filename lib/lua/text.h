/* A string that is built piece by piece. Unlike luaL_Buffer it is charged, and it lets its user
 * push and pop meanwhile. Its memory is the sandbox's, so a stop loses none. */
#ifndef LUA_TEXT_H
#define LUA_TEXT_H

#include "lua/sandbox.h"

struct text {
    lua_State *lua;
    int slot; /* on the stack, where it must stay */
    Bytes bytes;
    size_t capacity;
};

/* Pushes its slot. */
struct text text_begin(lua_State *lua);

/* Returns where so many more bytes go. */
uint8_t *text_extend(struct text *self, uint64_t size_bytes);
void text_add(struct text *self, Bytes bytes);

/* Pushes the string. */
void text_push(const struct text *self);

#endif
