/* The global functions that a sandbox cannot offer as Lua has them. */
#include "base/units.h"
#include "lua/globals.h"
#include "lua/text.h"

static int compile(lua_State *lua, Bytes source, const char *name)
{
    if (sandbox_compile(lua, source, name)) {
        return 1;
    }
    lua_pushnil(lua);
    lua_insert(lua, -2);
    return 2;
}

static int run_loadstring(lua_State *lua)
{
    Bytes source = sandbox_check_bytes(lua, 1);

    return compile(lua, source, luaL_optstring(lua, 2, (const char *)source.data));
}

/* It gathers the whole source first, since no run may stop inside the parser. */
static int run_load(lua_State *lua)
{
    const char *name = luaL_optstring(lua, 2, "=(load)");

    luaL_checktype(lua, 1, LUA_TFUNCTION);
    struct text source = text_begin(lua);
    for (;;) {
        lua_pushvalue(lua, 1);
        lua_call(lua, 0, 1);
        if (!lua_isnil(lua, -1) && !lua_isstring(lua, -1)) {
            return luaL_error(lua, "reader function must return a string");
        }

        Bytes piece = sandbox_bytes_at(lua, -1);
        if (piece.len == 0) {
            return compile(lua, source.bytes, name);
        }
        text_add(&source, piece);
        lua_pop(lua, 1);
    }
}

/* The collector's settings would outlast the script, so they are accepted and ignored. */
static int run_collectgarbage(lua_State *lua)
{
    const char *option = luaL_optstring(lua, 1, "collect");

    if (strcmp(option, "stop") == 0 || strcmp(option, "setpause") == 0 ||
        strcmp(option, "setstepmul") == 0) {
        lua_pushinteger(lua, 0);
        return 1;
    }
    if (strcmp(option, "count") != 0) {
        sandbox_charge(lua, (uint64_t)lua_gc(lua, LUA_GCCOUNT, 0) * KIB / BYTES_PER_STEP);
    }
    lua_settop(lua, lua_gettop(lua) > 0); /* a step of any size is one step */
    return globals_call_original(lua);
}

/* Lua 5.1 counts the results in an int, which can overflow. */
static int run_unpack(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);

    int64_t first = luaL_optint(lua, 2, 1);
    int64_t last = luaL_optint(lua, 3, (int)lua_objlen(lua, 1));
    if (first > last) {
        return 0;
    }
    if (last - first >= LUAI_MAXCSTACK || !lua_checkstack(lua, (int)(last - first + 1))) {
        return luaL_error(lua, "too many results to unpack");
    }

    sandbox_charge(lua, (uint64_t)(last - first));
    for (int64_t i = first; i <= last; i++) {
        lua_rawgeti(lua, 1, (int)i);
    }
    return (int)(last - first + 1);
}

/* As in Redis 7, the error of a command reaches pcall() as a string. */
static int run_pcall(lua_State *lua)
{
    luaL_checkany(lua, 1);

    bool has_failed = lua_pcall(lua, lua_gettop(lua) - 1, LUA_MULTRET, 0) != 0;
    if (has_failed && sandbox_is_stopped(lua)) {
        return lua_error(lua);
    }
    if (has_failed && lua_istable(lua, -1)) {
        lua_getfield(lua, -1, "err");
        lua_remove(lua, lua_isstring(lua, -1) ? -2 : -1);
    }
    luaL_checkstack(lua, 1, "too many results");
    lua_pushboolean(lua, !has_failed);
    lua_insert(lua, 1);
    return lua_gettop(lua);
}

void base_library_adapt(lua_State *lua)
{
    static const luaL_Reg wrappers[] = {
        {"loadstring", run_loadstring},
        {"load", run_load},
        {"collectgarbage", run_collectgarbage},
        {"unpack", run_unpack},
        {"pcall", run_pcall},
        {0},
    };

    globals_wrap(lua, wrappers);
}
