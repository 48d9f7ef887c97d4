/* A Lua 5.1 interpreter whose every step and byte is counted, and which can be stopped anywhere.
 *
 * Its globals are those of Redis's scripts, and are read-only. A step is about one instruction of
 * the virtual machine, and functions in C charge for what they do in the same unit. */
#ifndef LUA_SANDBOX_H
#define LUA_SANDBOX_H

#include <lua5.1/lauxlib.h>
#include <lua5.1/lua.h>

#include "base/bytes.h"

enum {
    BYTES_PER_STEP = 16 /* that are copied or compared */
};

/* The limits of one run. */
struct meter {
    /* Called every few microseconds. Returns false to stop the run. It may switch fibers. */
    bool (*spend)(struct meter *self, uint64_t steps);
    size_t memory_bytes;
};

enum sandbox_end {
    SANDBOX_DONE,
    SANDBOX_STOPPED,
    SANDBOX_OUT_OF_MEMORY,
};

struct sandbox;

/* `add_globals` gets the table of globals as its argument, before that becomes read-only. */
struct sandbox *sandbox_create(lua_CFunction add_globals);
void sandbox_destroy(struct sandbox *self);

/* `body` must catch the errors that it expects. A stop may leave it at any call into Lua, so it
 * must hold nothing that needs freeing. */
enum sandbox_end sandbox_run(struct sandbox *self, struct meter *meter, lua_CFunction body);

/* False if a run has left something behind, or if it has grown large. Destroy it then. */
bool sandbox_is_reusable(const struct sandbox *self);

/* The rest is for functions that run inside. */

struct meter *sandbox_meter(lua_State *lua);

/* These do not return if the run is stopped, or lacks so much memory. */
void sandbox_charge(lua_State *lua, uint64_t steps);
void sandbox_require_memory(lua_State *lua, uint64_t size_bytes);

/* Ends the run, whatever pcall() it is in. Does not return. */
int sandbox_stop(lua_State *lua);
bool sandbox_is_stopped(lua_State *lua);

/* Ends its reuse. */
void sandbox_spoil(lua_State *lua);

/* Call it before a coroutine is made: from then on, each instruction is counted by itself. */
void sandbox_count_closely(lua_State *lua);

/* Pushes the compiled function, or else a message and returns false. It takes no bytecode. */
bool sandbox_compile(lua_State *lua, Bytes source, const char *name);

static inline Bytes sandbox_bytes_at(lua_State *lua, int index)
{
    size_t length = 0;
    const char *text = lua_tolstring(lua, index, &length);

    return bytes_of(text, length);
}

static inline Bytes sandbox_check_bytes(lua_State *lua, int argument)
{
    size_t length = 0;
    const char *text = luaL_checklstring(lua, argument, &length);

    return bytes_of(text, length);
}

static inline void sandbox_push_bytes(lua_State *lua, Bytes bytes)
{
    lua_pushlstring(lua, bytes.len > 0 ? (const char *)bytes.data : "", bytes.len);
}

/* As C on x86 converts it, but defined for every number. */
static inline int64_t sandbox_integer_of(double number)
{
    return number >= (double)INT64_MIN && number < -(double)INT64_MIN ? (int64_t)number : INT64_MIN;
}

#endif
