/* cjson, charged in advance. Nothing stops it once it runs, and its buffers are not the sandbox's.
 */
#include "base/units.h"
#include "lua/globals.h"

enum {
    VALUE_BYTES = 160, /* the most that a value takes in a table, with the table's growth */
    ESCAPED_BYTES = 6, /* \u0000 */
    STEPS_PER_VALUE = 32,
    STEPS_PER_DECODED_BYTE = 4,
    DEFAULT_DEPTH_MAX = 1000,
};

/* The buffer for encoding is kept, and never shrinks. */
#define KEPT_BUFFER_MAX_BYTES (4 * MIB)

/* Set in the registry once a script has changed a setting. */
static char configured_key;

struct estimate {
    lua_State *lua;
    bool is_configured; /* so it may write any number of nulls for a sparse array */
    uint64_t size_bytes;
};

static void add_bytes(struct estimate *self, uint64_t size_bytes)
{
    self->size_bytes += size_bytes;
    sandbox_require_memory(self->lua, self->size_bytes);
    sandbox_charge(self->lua, STEPS_PER_VALUE + size_bytes / BYTES_PER_STEP);
}

static void add_scalar(struct estimate *self, int index)
{
    bool is_string = lua_type(self->lua, index) == LUA_TSTRING;

    add_bytes(self,
              VALUE_BYTES / 2 + (is_string ? ESCAPED_BYTES * lua_objlen(self->lua, index) : 0));
}

/* For the value on top of the stack. Returns false where cjson will give up for the depth. */
/* NOLINTNEXTLINE(misc-no-recursion): Lua's stack bounds it */
static bool add_value(struct estimate *self, int depth)
{
    lua_State *lua = self->lua;
    lua_Number highest_index = 0;

    add_scalar(self, -1);
    if (!lua_istable(lua, -1)) {
        return true;
    }
    if ((depth > DEFAULT_DEPTH_MAX && !self->is_configured) || !lua_checkstack(lua, 3)) {
        return false;
    }

    for (lua_pushnil(lua); lua_next(lua, -2) != 0; lua_pop(lua, 1)) {
        add_scalar(self, -2);
        if (lua_type(lua, -2) == LUA_TNUMBER && lua_tonumber(lua, -2) > highest_index) {
            highest_index = lua_tonumber(lua, -2);
        }
        if (!add_value(self, depth + 1)) {
            lua_pop(lua, 2);
            return false;
        }
    }
    if (self->is_configured && highest_index <= INT_MAX) {
        add_bytes(self, (uint64_t)highest_index * sizeof("null,"));
    }
    return true;
}

static int run_encode(lua_State *lua)
{
    lua_pushlightuserdata(lua, &configured_key);
    lua_rawget(lua, LUA_REGISTRYINDEX);

    struct estimate estimate = {.lua = lua, .is_configured = lua_toboolean(lua, -1)};
    lua_pop(lua, 1);

    /* cjson takes an array in another order, and might write much before it got that deep. */
    if (lua_gettop(lua) == 1 && !add_value(&estimate, 1)) {
        return luaL_error(lua, "Cannot serialise, excessive nesting (%d)", DEFAULT_DEPTH_MAX + 1);
    }
    if (estimate.size_bytes > KEPT_BUFFER_MAX_BYTES) {
        sandbox_spoil(lua);
    }
    return globals_call_original(lua);
}

/* It would lose its buffer if memory ran out on the way. */
static int run_decode(lua_State *lua)
{
    Bytes json = lua_isstring(lua, 1) ? sandbox_bytes_at(lua, 1) : (Bytes){0};
    uint64_t value_count = 1;

    sandbox_charge(lua, json.len * STEPS_PER_DECODED_BYTE);
    for (size_t i = 0; i < json.len; i++) {
        value_count += json.data[i] == ',' || json.data[i] == '[' || json.data[i] == '{';
    }
    sandbox_require_memory(lua, 2 * json.len + value_count * VALUE_BYTES +
                                    (uint64_t)lua_gc(lua, LUA_GCCOUNT, 0) * KIB / BYTES_PER_STEP);
    return globals_call_original(lua);
}

static void note_configured(lua_State *lua)
{
    lua_pushlightuserdata(lua, &configured_key);
    lua_pushboolean(lua, true);
    lua_rawset(lua, LUA_REGISTRYINDEX);
    sandbox_spoil(lua);
}

static int run_setting(lua_State *lua)
{
    if (lua_gettop(lua) > 0) {
        note_configured(lua);
    }
    return globals_call_original(lua);
}

static int run_new(lua_State *lua)
{
    globals_call_original(lua);
    json_library_adapt(lua);
    sandbox_spoil(lua);
    return 1;
}

/* Without a kept buffer, cjson loses it when memory runs out. The result is the same with one. */
static int run_keep_buffer(lua_State *lua)
{
    lua_settop(lua, 0);
    return globals_call_original(lua);
}

void json_library_adapt(lua_State *lua)
{
    static const luaL_Reg wrappers[] = {
        {"encode", run_encode},
        {"decode", run_decode},
        {"new", run_new},
        {"encode_keep_buffer", run_keep_buffer},
        {"encode_sparse_array", run_setting},
        {"encode_max_depth", run_setting},
        {"encode_number_precision", run_setting},
        {"encode_invalid_numbers", run_setting},
        {"decode_max_depth", run_setting},
        {"decode_invalid_numbers", run_setting},
        {0},
    };

    globals_wrap(lua, wrappers);
}
