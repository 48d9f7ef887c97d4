/* The functions on tables whose loops must be charged. A table's length is no bound: a few keys can
 * make it a billion. */
#include "lua/globals.h"

enum {
    STEPS_PER_CALLBACK = 8
};

static void move_element(lua_State *lua, int from, int to)
{
    sandbox_charge(lua, 2);
    lua_rawgeti(lua, 1, from);
    lua_rawseti(lua, 1, to);
}

static int length_of_first(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);

    size_t length = lua_objlen(lua, 1);
    luaL_argcheck(lua, length < INT_MAX, 1, "array too big");
    return (int)length;
}

static int run_insert(lua_State *lua)
{
    int end = length_of_first(lua) + 1;
    int position = end;

    globals_refuse_proxy(lua, 1);
    if (lua_gettop(lua) == 3) {
        position = luaL_checkint(lua, 2);
    } else if (lua_gettop(lua) != 2) {
        return luaL_error(lua, "wrong number of arguments to 'insert'");
    }
    for (int i = end; i > position; i--) {
        move_element(lua, i - 1, i);
    }
    lua_rawseti(lua, 1, position);
    return 0;
}

static int run_remove(lua_State *lua)
{
    int last = length_of_first(lua);
    int position = luaL_optint(lua, 2, last);

    if (position < 1 || position > last) {
        return 0;
    }
    lua_rawgeti(lua, 1, position);
    for (int i = position; i < last; i++) {
        move_element(lua, i + 1, i);
    }
    lua_pushnil(lua);
    lua_rawseti(lua, 1, last);
    return 1;
}

/* Its upvalue is the function to call, or nil to compare. One in C would run uncharged. */
static int call_charged(lua_State *lua)
{
    sandbox_charge(lua, STEPS_PER_CALLBACK);
    if (lua_isnil(lua, lua_upvalueindex(1))) {
        lua_pushboolean(lua, lua_lessthan(lua, 1, 2));
        return 1;
    }
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_insert(lua, 1);
    lua_call(lua, lua_gettop(lua) - 1, 1);
    return 1;
}

static int run_with_callback(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    luaL_checktype(lua, 2, LUA_TFUNCTION);
    lua_settop(lua, 2);
    lua_pushcclosure(lua, call_charged, 1);
    return globals_call_original(lua);
}

static int run_sort(lua_State *lua)
{
    length_of_first(lua);
    if (!lua_isnoneornil(lua, 2)) {
        return run_with_callback(lua);
    }
    lua_settop(lua, 2);
    lua_pushcclosure(lua, call_charged, 1);
    return globals_call_original(lua);
}

void table_library_adapt(lua_State *lua)
{
    static const luaL_Reg wrappers[] = {
        {"insert", run_insert},         {"remove", run_remove},          {"sort", run_sort},
        {"foreach", run_with_callback}, {"foreachi", run_with_callback}, {0},
    };

    globals_wrap(lua, wrappers);
}
