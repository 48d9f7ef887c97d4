/* cmsgpack, as Redis has it: MessagePack without binary strings and extensions. */
#include <float.h>
#include <math.h>
#include <msgpack.h>

#include "lua/globals.h"
#include "lua/text.h"

enum {
    PACKED_DEPTH_MAX = 16, /* a deeper table becomes nil */
    STEPS_PER_VALUE = 4,
};

/* The first byte of a value. Each run of widths doubles from one to the next. */
enum marker {
    FIXED_MAP = 0x80,
    FIXED_ARRAY = 0x90,
    FIXED_STRING = 0xa0,
    NIL = 0xc0,
    FALSE_VALUE = 0xc2,
    TRUE_VALUE = 0xc3,
    FLOAT_32 = 0xca,
    FLOAT_64 = 0xcb,
    UNSIGNED_8 = 0xcc,
    SIGNED_8 = 0xd0,
    SIGNED_64 = 0xd3,
    STRING_8 = 0xd9,
    ARRAY_16 = 0xdc,
    MAP_16 = 0xde,
    FIXED_NEGATIVE = 0xe0,
};

static int add_to_text(void *text, const char *data, size_t length)
{
    text_add(text, bytes_of(data, length));
    return 0;
}

static void pack_number(msgpack_packer *packer, double number)
{
    int64_t integer = sandbox_integer_of(number);

    if ((double)integer == number) {
        msgpack_pack_int64(packer, integer);
    } else if (isinf(number) || (fabs(number) <= FLT_MAX && (double)(float)number == number)) {
        msgpack_pack_float(packer, (float)number);
    } else {
        msgpack_pack_double(packer, number);
    }
}

/* Counts the pairs of the table on top of the stack, and says whether its keys are 1 to that. */
static bool is_array(lua_State *lua, size_t *count)
{
    lua_Number highest = 0;
    bool has_only_indexes = true;

    for (lua_pushnil(lua); lua_next(lua, -2) != 0; lua_pop(lua, 1)) {
        lua_Number index = lua_type(lua, -2) == LUA_TNUMBER ? lua_tonumber(lua, -2) : 0;

        sandbox_charge(lua, STEPS_PER_VALUE);
        has_only_indexes &= index >= 1 && index == floor(index);
        highest = fmax(highest, index);
        ++*count;
    }
    return has_only_indexes && highest == (lua_Number)*count;
}

/* NOLINTBEGIN(misc-no-recursion): bounded by PACKED_DEPTH_MAX, and by Lua's stack */

static void pack_top(lua_State *lua, msgpack_packer *packer, int depth);

static void pack_table(lua_State *lua, msgpack_packer *packer, int depth)
{
    size_t count = 0;

    luaL_checkstack(lua, 4, "in function pack");
    if (is_array(lua, &count)) {
        msgpack_pack_array(packer, count);
        for (size_t i = 1; i <= count; i++) {
            lua_rawgeti(lua, -1, (int)i);
            pack_top(lua, packer, depth + 1);
        }
        return;
    }

    msgpack_pack_map(packer, count);
    for (lua_pushnil(lua); lua_next(lua, -2) != 0;) {
        lua_pushvalue(lua, -2);
        pack_top(lua, packer, depth + 1);
        pack_top(lua, packer, depth + 1);
    }
}

/* Pops the value. */
static void pack_top(lua_State *lua, msgpack_packer *packer, int depth)
{
    int type = lua_type(lua, -1);

    if (type == LUA_TSTRING) {
        Bytes string = sandbox_bytes_at(lua, -1);
        msgpack_pack_str_with_body(packer, string.data, string.len);
    } else if (type == LUA_TNUMBER) {
        pack_number(packer, lua_tonumber(lua, -1));
    } else if (type == LUA_TBOOLEAN) {
        (lua_toboolean(lua, -1) ? msgpack_pack_true : msgpack_pack_false)(packer);
    } else if (type == LUA_TTABLE && depth < PACKED_DEPTH_MAX) {
        pack_table(lua, packer, depth);
    } else {
        msgpack_pack_nil(packer);
    }
    lua_pop(lua, 1);
}

static Bytes take(lua_State *lua, Bytes *rest, uint64_t length)
{
    if (length > rest->len) {
        luaL_error(lua, "Missing bytes in input.");
    }

    Bytes taken = bytes_of(rest->data, length);
    *rest = bytes_of(rest->data + length, rest->len - length);
    return taken;
}

static uint64_t take_unsigned(lua_State *lua, Bytes *rest, size_t width)
{
    Bytes bytes = take(lua, rest, width);
    uint64_t number = 0;

    for (size_t i = 0; i < bytes.len; i++) {
        number = number << CHAR_BIT | bytes.data[i];
    }
    return number;
}

static lua_Number take_number(lua_State *lua, Bytes *rest, int marker)
{
    if (marker == FLOAT_32) {
        uint32_t bits = (uint32_t)take_unsigned(lua, rest, sizeof(bits));
        float number = 0;
        memcpy(&number, &bits, sizeof(number));
        return number;
    }
    if (marker == FLOAT_64) {
        uint64_t bits = take_unsigned(lua, rest, sizeof(bits));
        double number = 0;
        memcpy(&number, &bits, sizeof(number));
        return number;
    }
    if (marker < SIGNED_8) {
        /* Redis also reads the widest as signed. */
        return (lua_Number)(int64_t)take_unsigned(lua, rest, (size_t)1 << (marker - UNSIGNED_8));
    }

    size_t width = (size_t)1 << (marker - SIGNED_8);
    uint64_t sign = UINT64_C(1) << (width * CHAR_BIT - 1);
    return (lua_Number)(int64_t)((take_unsigned(lua, rest, width) ^ sign) - sign);
}

static void push_value(lua_State *lua, Bytes *rest);

static void push_table(lua_State *lua, Bytes *rest, uint64_t count, bool is_map)
{
    lua_newtable(lua);
    for (uint64_t i = 1; i <= count; i++) {
        if (is_map) {
            push_value(lua, rest);
        } else {
            lua_pushnumber(lua, (lua_Number)i);
        }
        push_value(lua, rest);
        lua_rawset(lua, -3);
    }
}

static void push_value(lua_State *lua, Bytes *rest)
{
    int marker = (int)take_unsigned(lua, rest, 1);

    luaL_checkstack(lua, 3,
                    "too many return values at once; use unpack_one or unpack_limit instead.");
    sandbox_charge(lua, STEPS_PER_VALUE);
    if (marker < FIXED_MAP || marker >= FIXED_NEGATIVE) {
        lua_pushinteger(lua, (int8_t)marker);
    } else if (marker < FIXED_STRING) {
        push_table(lua, rest, (uint64_t)marker % (FIXED_ARRAY - FIXED_MAP), marker < FIXED_ARRAY);
    } else if (marker < NIL) {
        sandbox_push_bytes(lua, take(lua, rest, (uint64_t)marker - FIXED_STRING));
    } else if (marker == NIL) {
        lua_pushnil(lua);
    } else if (marker == FALSE_VALUE || marker == TRUE_VALUE) {
        lua_pushboolean(lua, marker == TRUE_VALUE);
    } else if (marker >= FLOAT_32 && marker <= SIGNED_64) {
        lua_pushnumber(lua, take_number(lua, rest, marker));
    } else if (marker >= ARRAY_16) {
        push_table(lua, rest, take_unsigned(lua, rest, marker % 2 == 0 ? 2 : 4), marker >= MAP_16);
    } else if (marker >= STRING_8) {
        uint64_t length = take_unsigned(lua, rest, (size_t)1 << (marker - STRING_8));
        sandbox_push_bytes(lua, take(lua, rest, length));
    } else {
        luaL_error(lua, "Bad data format in input.");
    }
}

/* NOLINTEND(misc-no-recursion) */

static int run_pack(lua_State *lua)
{
    int count = lua_gettop(lua);
    struct text text = text_begin(lua);
    msgpack_packer packer = {&text, add_to_text};

    luaL_argcheck(lua, count > 0, 0, "MessagePack pack needs input.");
    for (int i = 1; i <= count; i++) {
        lua_pushvalue(lua, i);
        pack_top(lua, &packer, 0);
    }
    text_push(&text);
    return 1;
}

/* With neither a limit nor an offset it gives all the values. Otherwise the next offset comes
 * first, or -1 at the end. */
static int unpack(lua_State *lua, int limit, int offset)
{
    Bytes input = sandbox_check_bytes(lua, 1);
    bool takes_all = limit == 0 && offset == 0;

    if (offset < 0 || limit < 0) {
        return luaL_error(lua, "Invalid request to unpack with offset of %d and limit of %d.",
                          offset, (int)input.len);
    }
    if ((size_t)offset > input.len) {
        return luaL_error(lua, "Start offset %d greater than input length %d.", offset,
                          (int)input.len);
    }

    Bytes rest = bytes_of(input.data + offset, input.len - (size_t)offset);
    int count = 0;
    lua_settop(lua, 1);
    for (; rest.len > 0 && (takes_all || count < limit); count++) {
        push_value(lua, &rest);
    }
    if (!takes_all) {
        lua_pushinteger(lua, rest.len > 0 ? (lua_Integer)(input.len - rest.len) : -1);
        lua_insert(lua, 2);
    }
    return count + !takes_all;
}

static int run_unpack(lua_State *lua)
{
    return unpack(lua, 0, 0);
}

static int run_unpack_one(lua_State *lua)
{
    return unpack(lua, 1, luaL_optint(lua, 2, 0));
}

static int run_unpack_limit(lua_State *lua)
{
    int limit = luaL_checkint(lua, 2);

    return unpack(lua, limit, luaL_optint(lua, 3, 0));
}

void msgpack_library_fill(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"pack", run_pack},
        {"unpack", run_unpack},
        {"unpack_one", run_unpack_one},
        {"unpack_limit", run_unpack_limit},
        {0},
    };

    luaL_register(lua, NULL, functions);
}
