/* The globals of a sandbox. */
#include "lua/globals.h"

#include <lua5.1/lua-bitop.h>
#include <lua5.1/lua-cjson.h>
#include <lua5.1/lualib.h>

#include "base/memory.h"

#define READ_ONLY_TEXT "Attempt to modify a readonly table"

enum {
    HEX_DIGITS_MAX = 8
};

/* Their addresses are keys that no script can make. */
static char globals_key, proxied_key;

void globals_wrap(lua_State *lua, const luaL_Reg *wrappers)
{
    for (const luaL_Reg *each = wrappers; each->name != NULL; each++) {
        lua_getfield(lua, -1, each->name);
        if (lua_getupvalue(lua, -1, 1) == NULL) {
            lua_pushnil(lua);
        }
        lua_insert(lua, -2);
        lua_pushcclosure(lua, each->func, 2);
        lua_setfield(lua, -2, each->name);
    }
}

int globals_call_original(lua_State *lua)
{
    return lua_tocfunction(lua, lua_upvalueindex(2))(lua);
}

static int refuse_change(lua_State *lua)
{
    return luaL_error(lua, READ_ONLY_TEXT);
}

static int refuse_missing(lua_State *lua)
{
    if (!lua_isstring(lua, 2)) {
        return luaL_error(lua,
                          "Second argument to luaProtectedTableError must be a string or number");
    }
    return luaL_error(lua, "Script attempted to access nonexistent global variable '%s'",
                      lua_tostring(lua, 2));
}

void globals_make_strict(lua_State *lua)
{
    lua_newtable(lua);
    lua_pushcfunction(lua, refuse_missing);
    lua_setfield(lua, -2, "__index");
    lua_setmetatable(lua, -2);
}

void globals_protect(lua_State *lua)
{
    lua_newtable(lua);
    lua_newtable(lua);
    lua_pushvalue(lua, -3);
    lua_setfield(lua, -2, "__index");
    lua_pushcfunction(lua, refuse_change);
    lua_setfield(lua, -2, "__newindex");
    lua_pushvalue(lua, -2);
    lua_setfield(lua, -2, "__metatable");
    lua_pushlightuserdata(lua, &proxied_key);
    lua_pushboolean(lua, true);
    lua_rawset(lua, -3);
    lua_setmetatable(lua, -2);
    lua_replace(lua, -2);
}

static bool is_proxy(lua_State *lua, int index)
{
    if (!lua_getmetatable(lua, index)) {
        return false;
    }
    lua_pushlightuserdata(lua, &proxied_key);
    lua_rawget(lua, -2);

    bool is_marked = lua_toboolean(lua, -1);
    lua_pop(lua, 2);
    return is_marked;
}

void globals_refuse_proxy(lua_State *lua, int index)
{
    if (is_proxy(lua, index)) {
        lua_pushliteral(lua, READ_ONLY_TEXT);
        lua_error(lua);
    }
}

static int write_unless_proxy(lua_State *lua)
{
    globals_refuse_proxy(lua, 1);
    return globals_call_original(lua);
}

/* For functions that do not return their first argument. */
static int read_through_proxy(lua_State *lua)
{
    if (is_proxy(lua, 1)) {
        luaL_getmetafield(lua, 1, "__index");
        lua_replace(lua, 1);
    }
    return globals_call_original(lua);
}

static int run_pairs(lua_State *lua)
{
    if (!is_proxy(lua, 1)) {
        return globals_call_original(lua);
    }
    globals_push(lua);
    lua_getfield(lua, -1, "next");
    lua_pushvalue(lua, 1);
    lua_pushnil(lua);
    return 3;
}

static int make_coroutine(lua_State *lua)
{
    sandbox_count_closely(lua);
    return globals_call_original(lua);
}

/* BitOp 1.0.2 writes past its buffer for the lowest integer, however that is spelt. */
static int run_tohex(lua_State *lua)
{
    if (lua_isnumber(lua, 2)) {
        lua_Number digits = lua_tonumber(lua, 2);

        if (!(digits >= -HEX_DIGITS_MAX && digits <= HEX_DIGITS_MAX)) {
            lua_pushinteger(lua, digits < 0 ? -HEX_DIGITS_MAX : HEX_DIGITS_MAX);
            lua_replace(lua, 2);
        }
    }
    return globals_call_original(lua);
}

static void adapt_coroutines(lua_State *lua)
{
    globals_wrap(lua,
                 (const luaL_Reg[]){{"create", make_coroutine}, {"wrap", make_coroutine}, {0}});
}

static void adapt_bits(lua_State *lua)
{
    globals_wrap(lua, (const luaL_Reg[]){{"tohex", run_tohex}, {0}});
}

static int open_empty(lua_State *lua)
{
    lua_newtable(lua);
    return 1;
}

static void open_libraries(lua_State *lua)
{
    static const struct {
        const char *name;
        lua_CFunction open; /* its last result is the library */
        void (*adapt)(lua_State *lua);
    } libraries[] = {
        {"coroutine", luaopen_base, adapt_coroutines},
        {"table", luaopen_table, table_library_adapt},
        {"string", luaopen_string, string_library_adapt},
        {"math", luaopen_math, NULL},
        {"bit", luaopen_bit, adapt_bits},
        {"cjson", luaopen_cjson, json_library_adapt},
        {"cmsgpack", open_empty, msgpack_library_fill},
        {"struct", open_empty, struct_library_fill},
    };

    for (size_t i = 0; i < COUNT_OF(libraries); i++) {
        lua_pushcfunction(lua, libraries[i].open);
        lua_call(lua, 0, LUA_MULTRET);
        if (libraries[i].adapt != NULL) {
            libraries[i].adapt(lua);
        }
        lua_setglobal(lua, libraries[i].name);
        lua_settop(lua, 0);
    }
}

/* Leaves a new table with just these on the stack. */
static void copy_allowed(lua_State *lua)
{
    static const char *const allowed[] = {
        "_VERSION",   "assert",   "bit",      "cjson",        "cmsgpack", "collectgarbage",
        "coroutine",  "error",    "gcinfo",   "getmetatable", "ipairs",   "load",
        "loadstring", "math",     "next",     "pairs",        "pcall",    "rawequal",
        "rawget",     "rawset",   "select",   "setmetatable", "string",   "struct",
        "table",      "tonumber", "tostring", "type",         "unpack",   "xpcall",
    };

    lua_newtable(lua);
    for (size_t i = 0; i < COUNT_OF(allowed); i++) {
        lua_getglobal(lua, allowed[i]);
        lua_setfield(lua, -2, allowed[i]);
    }
}

static void protect_libraries(lua_State *lua)
{
    for (lua_pushnil(lua); lua_next(lua, -2) != 0; lua_pop(lua, 1)) {
        if (lua_istable(lua, -1)) {
            lua_pushvalue(lua, -2);
            lua_pushvalue(lua, -2);
            globals_protect(lua);
            lua_rawset(lua, -5); /* NOLINT(readability-magic-numbers): below both pairs */
        }
    }
}

static void protect_strings_metatable(lua_State *lua)
{
    lua_pushliteral(lua, "");
    lua_getmetatable(lua, -1);
    lua_newtable(lua);
    lua_getfield(lua, 1, "string");
    lua_setfield(lua, -2, "__index");
    globals_protect(lua);
    lua_setfield(lua, -2, "__metatable");
    lua_pop(lua, 2);
}

void globals_open(lua_State *lua, lua_CFunction add_globals)
{
    static const luaL_Reg guarded[] = {
        {"rawset", write_unless_proxy}, {"setmetatable", write_unless_proxy},
        {"rawget", read_through_proxy}, {"next", read_through_proxy},
        {"pairs", run_pairs},           {0},
    };

    open_libraries(lua);
    copy_allowed(lua);
    globals_wrap(lua, guarded);
    base_library_adapt(lua);
    lua_pushcfunction(lua, add_globals);
    lua_pushvalue(lua, 1);
    lua_call(lua, 1, 0);
    protect_libraries(lua);
    protect_strings_metatable(lua);
    globals_make_strict(lua);

    lua_pushlightuserdata(lua, &globals_key);
    lua_pushvalue(lua, 1);
    lua_rawset(lua, LUA_REGISTRYINDEX);

    lua_pushvalue(lua, 1);
    globals_protect(lua);
    lua_pushvalue(lua, -1);
    lua_setfield(lua, 1, "_G");
    lua_replace(lua, LUA_GLOBALSINDEX);
}

void globals_push(lua_State *lua)
{
    lua_pushlightuserdata(lua, &globals_key);
    lua_rawget(lua, LUA_REGISTRYINDEX);
}

void globals_use(lua_State *lua)
{
    lua_getmetatable(lua, LUA_GLOBALSINDEX);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, "__index");
    lua_pop(lua, 1);
}
