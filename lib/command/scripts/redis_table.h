/* The table `redis`, through which a script reaches the store; and its random numbers. */
#ifndef COMMAND_SCRIPTS_REDIS_TABLE_H
#define COMMAND_SCRIPTS_REDIS_TABLE_H

#include "lua/sandbox.h"

/* For sandbox_create(). */
int redis_table_add(lua_State *lua);

/* Pushes the only globals that a library has while it registers its functions. */
void redis_table_push_for_loading(lua_State *lua);

/* Raises {err = text}. Does not return. */
int redis_table_raise(lua_State *lua, const char *text);

#endif
