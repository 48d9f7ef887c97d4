/* redis.register_function(). A library runs anew for each call of one of its functions, so that its
 * local variables carry nothing from one call to the next. */
#ifndef COMMAND_SCRIPTS_REGISTRATION_H
#define COMMAND_SCRIPTS_REGISTRATION_H

#include "lua/sandbox.h"

int registration_add(lua_State *lua);

#endif
