/* The globals of a sandbox: which exist, and how they are kept from change.
 *
 * A script never holds one of their tables, only an empty proxy that reads through to it. */
#ifndef LUA_GLOBALS_H
#define LUA_GLOBALS_H

#include "lua/sandbox.h"

/* For sandbox_create(). */
void globals_open(lua_State *lua, lua_CFunction add_globals);

/* Pushes the real table of globals. */
void globals_push(lua_State *lua);

/* Pops a table, whose fields are the only globals from now on. */
void globals_use(lua_State *lua);

/* Replaces the table on top of the stack by its proxy. */
void globals_protect(lua_State *lua);

/* Makes it an error to read a field that the table on top of the stack lacks. */
void globals_make_strict(lua_State *lua);

/* Raises an error if this is a proxy. */
void globals_refuse_proxy(lua_State *lua, int index);

/* Replaces functions of the table on top of the stack. Each can end with `return
 * globals_call_original(lua)`, so that errors read as if the script had called that itself. */
void globals_wrap(lua_State *lua, const luaL_Reg *wrappers);
int globals_call_original(lua_State *lua);

/* Each changes or fills the table on top of the stack. */
void base_library_adapt(lua_State *lua);
void table_library_adapt(lua_State *lua);
void string_library_adapt(lua_State *lua);
void json_library_adapt(lua_State *lua);
void msgpack_library_fill(lua_State *lua);
void struct_library_fill(lua_State *lua);

#endif
