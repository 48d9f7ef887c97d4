/* Replies as Lua values, and Lua values as replies, by Redis's rules. */
#ifndef COMMAND_SCRIPTS_CONVERSIONS_H
#define COMMAND_SCRIPTS_CONVERSIONS_H

#include "command/reply.h"
#include "lua/sandbox.h"

/* Pushes one value. */
void conversion_push_reply(lua_State *lua, Bytes reply, bool uses_resp3);

/* Pushes a table with one field, such as {err = text}. */
void conversion_push_tagged(lua_State *lua, const char *tag, Bytes text);

/* Pushes the field of the table on top of the stack and returns true, if it is of this type. */
bool conversion_get_field(lua_State *lua, const char *name, int type);

/* Adds the value on top of the stack to the reply. */
void conversion_add_value(lua_State *lua, struct reply *reply, bool uses_resp3);

#endif
