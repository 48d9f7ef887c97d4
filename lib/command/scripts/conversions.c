/* Replies as Lua values, and Lua values as replies. */
#include "command/scripts/conversions.h"

#include <stdlib.h>

enum {
    STEPS_PER_VALUE = 4,
    DEPTH_MAX = 1000,
    STACK_PER_LEVEL = 6,
    FORMAT_BYTES = 3, /* of a verbatim string */
};

void conversion_push_tagged(lua_State *lua, const char *tag, Bytes text)
{
    lua_createtable(lua, 0, 1);
    sandbox_push_bytes(lua, text);
    lua_setfield(lua, -2, tag);
}

/* Replaces the value on top of the stack by a table with it as the one field. */
static void tag_top(lua_State *lua, const char *tag)
{
    lua_createtable(lua, 0, 1);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, tag);
}

/* NOLINTBEGIN(misc-no-recursion): commands nest their replies a few deep, and DEPTH_MAX bounds the
 * other way */

static void push_next(lua_State *lua, Bytes *rest, bool uses_resp3);

static void push_array(lua_State *lua, Bytes *rest, int64_t count, bool uses_resp3)
{
    lua_createtable(lua, (int)min_u64((uint64_t)count, rest->len), 0);
    for (int i = 1; i <= count && rest->len > 0; i++) {
        push_next(lua, rest, uses_resp3);
        lua_rawseti(lua, -2, i);
    }
}

static void push_map(lua_State *lua, Bytes *rest, const struct reply_element *head)
{
    lua_newtable(lua);
    for (int64_t i = 0; i < head->number && rest->len > 0; i++) {
        push_next(lua, rest, true);
        if (head->type != REPLY_SET) {
            push_next(lua, rest, true);
        } else {
            lua_pushboolean(lua, true);
        }
        lua_rawset(lua, -3);
    }
    tag_top(lua, head->type == REPLY_SET ? "set" : "map");
}

/* Returns false for what RESP3 has in the same form as RESP2. */
static bool push_resp3(lua_State *lua, Bytes *rest, const struct reply_element *element)
{
    switch (element->type) {
    case REPLY_NULL:
    case REPLY_NULL_ARRAY:
        lua_pushnil(lua);
        return true;
    case REPLY_MAP:
    case REPLY_KEYED:
    case REPLY_SET:
        push_map(lua, rest, element);
        return true;
    case REPLY_KEYED_PAIR:
        push_next(lua, rest, true);
        return true;
    case REPLY_PAIRS:
    case REPLY_PAIR:
        push_array(lua, rest, element->type == REPLY_PAIR ? 2 : element->number, true);
        return true;
    case REPLY_DOUBLE:
        sandbox_push_bytes(lua, element->bytes);
        lua_pushnumber(lua, strtod(lua_tostring(lua, -1), NULL));
        lua_replace(lua, -2);
        tag_top(lua, "double");
        return true;
    case REPLY_VERBATIM:
        conversion_push_tagged(lua, "string", element->bytes);
        lua_pushliteral(lua, "txt");
        lua_setfield(lua, -2, "format");
        tag_top(lua, "verbatim_string");
        return true;
    default:
        return false;
    }
}

static void push_next(lua_State *lua, Bytes *rest, bool uses_resp3)
{
    struct reply_element element = {.type = REPLY_NULL};

    luaL_checkstack(lua, STACK_PER_LEVEL, "the reply is nested too deeply");
    if (!reply_next(rest, &element)) {
        *rest = (Bytes){0};
    }
    sandbox_charge(lua, STEPS_PER_VALUE + element.bytes.len / BYTES_PER_STEP);
    if (uses_resp3 && push_resp3(lua, rest, &element)) {
        return;
    }

    switch (element.type) {
    case REPLY_STATUS:
    case REPLY_ERROR:
        conversion_push_tagged(lua, element.type == REPLY_STATUS ? "ok" : "err", element.bytes);
        break;
    case REPLY_INTEGER:
        lua_pushnumber(lua, (lua_Number)element.number);
        break;
    case REPLY_NULL:
    case REPLY_NULL_ARRAY:
        lua_pushboolean(lua, false);
        break;
    case REPLY_ARRAY:
    case REPLY_SET:
    case REPLY_KEYED:
        push_array(lua, rest, element.number, uses_resp3);
        break;
    case REPLY_KEYED_PAIR:
        push_array(lua, rest, 2, uses_resp3);
        break;
    case REPLY_MAP:
    case REPLY_PAIRS:
        push_array(lua, rest, 2 * element.number, uses_resp3);
        break;
    case REPLY_PAIR:
        push_next(lua, rest, uses_resp3);
        break;
    default:
        sandbox_push_bytes(lua, element.bytes);
        break;
    }
}

void conversion_push_reply(lua_State *lua, Bytes reply, bool uses_resp3)
{
    push_next(lua, &reply, uses_resp3);
}

bool conversion_get_field(lua_State *lua, const char *name, int type)
{
    lua_pushstring(lua, name);
    lua_rawget(lua, -2);
    if (lua_type(lua, -1) == type) {
        return true;
    }
    lua_pop(lua, 1);
    return false;
}

struct conversion {
    lua_State *lua;
    struct reply *reply;
    bool uses_resp3;
    int depth;
};

static void add_top(struct conversion *self);

static void add_array(struct conversion *self)
{
    size_t place = reply_open(self->reply, REPLY_ARRAY);
    int count = 0;

    for (lua_rawgeti(self->lua, -1, 1); !lua_isnil(self->lua, -1);
         lua_rawgeti(self->lua, -1, count + 1)) {
        add_top(self);
        count++;
    }
    lua_pop(self->lua, 1);
    reply_set_count(self->reply, place, (size_t)count);
}

static void add_map(struct conversion *self, enum reply_type type)
{
    size_t place = reply_open(self->reply, type);
    size_t count = 0;

    for (lua_pushnil(self->lua); lua_next(self->lua, -2) != 0; count++) {
        lua_pushvalue(self->lua, -2);
        add_top(self);
        if (type == REPLY_MAP) {
            add_top(self);
        } else {
            lua_pop(self->lua, 1);
        }
    }
    reply_set_count(self->reply, place, count);
}

/* For the table that is the field `verbatim_string`. */
static bool add_verbatim(struct conversion *self)
{
    lua_State *lua = self->lua;

    if (!conversion_get_field(lua, "format", LUA_TSTRING)) {
        return false;
    }

    char format[] = "   :";
    memcpy(format, lua_tostring(lua, -1), strnlen(lua_tostring(lua, -1), FORMAT_BYTES));
    lua_pop(lua, 1);
    if (!conversion_get_field(lua, "string", LUA_TSTRING)) {
        return false;
    }
    lua_pushstring(lua, format);
    lua_insert(lua, -2);
    lua_concat(lua, 2);
    reply_string(self->reply, REPLY_FORMATTED, sandbox_bytes_at(lua, -1));
    return true;
}

static Bytes without_line_ends(Bytes text)
{
    while (text.len > 0 && (text.data[text.len - 1] == '\r' || text.data[text.len - 1] == '\n')) {
        text.len--;
    }
    return text;
}

/* It may leave values on the stack. */
static void add_table(struct conversion *self)
{
    lua_State *lua = self->lua;
    int table = lua_gettop(lua);

    if (conversion_get_field(lua, "err", LUA_TSTRING)) {
        reply_string(self->reply, REPLY_ERROR,
                     without_line_ends(bytes_of_text(lua_tostring(lua, -1))));
    } else if (conversion_get_field(lua, "ok", LUA_TSTRING)) {
        reply_status(self->reply, lua_tostring(lua, -1));
    } else if (conversion_get_field(lua, "double", LUA_TNUMBER)) {
        reply_double(self->reply, lua_tonumber(lua, -1));
    } else if (conversion_get_field(lua, "big_number", LUA_TSTRING)) {
        luaL_gsub(lua, luaL_gsub(lua, lua_tostring(lua, -1), "\r", " "), "\n", " ");
        reply_string(self->reply, REPLY_BIG_NUMBER, sandbox_bytes_at(lua, -1));
    } else if (!conversion_get_field(lua, "verbatim_string", LUA_TTABLE) || !add_verbatim(self)) {
        lua_settop(lua, table);
        if (conversion_get_field(lua, "map", LUA_TTABLE)) {
            add_map(self, REPLY_MAP);
        } else if (conversion_get_field(lua, "set", LUA_TTABLE)) {
            add_map(self, REPLY_SET);
        } else {
            add_array(self);
        }
    }
}

static void add_boolean(struct conversion *self, bool value)
{
    if (self->uses_resp3) {
        reply_boolean(self->reply, value);
    } else if (value) {
        reply_integer(self->reply, 1);
    } else {
        reply_null(self->reply);
    }
}

/* Pops the value. */
static void add_top(struct conversion *self)
{
    lua_State *lua = self->lua;
    int below = lua_gettop(lua) - 1;
    int type = lua_type(lua, -1);

    sandbox_charge(lua, STEPS_PER_VALUE);
    if (!kv_is_sound(self->reply->txn)) {
        sandbox_stop(lua);
    }

    self->depth++;
    if (self->depth > DEPTH_MAX || !lua_checkstack(lua, 2 * STACK_PER_LEVEL)) {
        reply_error(self->reply, "ERR reached lua stack limit");
    } else if (type == LUA_TSTRING) {
        reply_bulk(self->reply, sandbox_bytes_at(lua, -1));
    } else if (type == LUA_TNUMBER) {
        reply_integer(self->reply, sandbox_integer_of(lua_tonumber(lua, -1)));
    } else if (type == LUA_TBOOLEAN) {
        add_boolean(self, lua_toboolean(lua, -1));
    } else if (type == LUA_TTABLE) {
        add_table(self);
    } else {
        reply_null(self->reply);
    }
    self->depth--;
    lua_settop(lua, below);
}

/* NOLINTEND(misc-no-recursion) */

void conversion_add_value(lua_State *lua, struct reply *reply, bool uses_resp3)
{
    add_top(&(struct conversion){.lua = lua, .reply = reply, .uses_resp3 = uses_resp3});
}
