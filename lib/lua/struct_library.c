/* The library `struct`, which packs values into binary strings by a format. */
#include <ctype.h>
#include <endian.h>

#include "base/units.h"
#include "lua/globals.h"
#include "lua/text.h"

enum {
    INTEGER_MAX_BYTES = 32,
    NATIVE_ALIGNMENT = 8,
    DECIMAL = 10,
};

struct format {
    lua_State *lua;
    const char *rest;
    bool is_big_endian;
    size_t alignment;

    /* Of the field that was read last. */
    char letter;
    size_t size_bytes; /* 0 if it depends on the value */
};

static struct format begin_format(lua_State *lua)
{
    return (struct format){lua, luaL_checkstring(lua, 1), BYTE_ORDER == BIG_ENDIAN, .alignment = 1};
}

static size_t read_number(struct format *self, size_t fallback)
{
    size_t number = isdigit((uint8_t)*self->rest) ? 0 : fallback;

    for (; isdigit((uint8_t)*self->rest); self->rest++) {
        number = number * DECIMAL + (size_t)(*self->rest - '0');
        if (number > INT_MAX) {
            luaL_error(self->lua, "integral size overflow");
        }
    }
    return number;
}

static void read_control(struct format *self)
{
    if (self->letter == '<' || self->letter == '>') {
        self->is_big_endian = self->letter == '>';
    } else if (self->letter == '!') {
        self->alignment = read_number(self, NATIVE_ALIGNMENT);
        if (self->alignment == 0 || (self->alignment & (self->alignment - 1)) != 0) {
            luaL_error(self->lua, "alignment %d is not a power of 2", (int)self->alignment);
        }
    } else if (self->letter != ' ') {
        luaL_argerror(self->lua, 1,
                      lua_pushfstring(self->lua, "invalid format option '%c'", self->letter));
    }
}

/* False at the end. */
static bool next_field(struct format *self)
{
    static const uint8_t sizes[UINT8_MAX + 1] = {
        ['b'] = 1, ['B'] = 1, ['h'] = 2, ['H'] = 2, ['l'] = 8, ['L'] = 8, ['T'] = 8,
        ['f'] = 4, ['d'] = 8, ['x'] = 1, ['c'] = 1, ['i'] = 4, ['I'] = 4,
    };

    while (*self->rest != '\0') {
        sandbox_charge(self->lua, 4);
        self->letter = *self->rest++;
        self->size_bytes = sizes[(uint8_t)self->letter];
        if (self->size_bytes == 0 && self->letter != 's') {
            read_control(self);
            continue;
        }

        if (strchr("ciI", self->letter) != NULL) {
            self->size_bytes = read_number(self, self->size_bytes);
        }
        if (self->letter != 'c' && self->size_bytes > INTEGER_MAX_BYTES) {
            luaL_error(self->lua, "integral size %d is larger than limit of %d",
                       (int)self->size_bytes, INTEGER_MAX_BYTES);
        }
        return true;
    }
    return false;
}

static size_t padding_at(const struct format *self, size_t position)
{
    size_t size_bytes = min_u64(self->size_bytes, self->alignment);

    if (size_bytes == 0 || self->letter == 'c') {
        return 0;
    }
    return (size_bytes - (position & (size_bytes - 1))) & (size_bytes - 1);
}

/* Where the byte of this rank is in the field, from the least significant on. */
static size_t place_of(const struct format *self, size_t rank)
{
    return self->is_big_endian ? self->size_bytes - 1 - rank : rank;
}

static uint64_t bits_of(char letter, lua_Number number)
{
    uint64_t bits = 0;

    if (letter == 'f') {
        float narrow = (float)number;
        uint32_t narrow_bits = 0;
        memcpy(&narrow_bits, &narrow, sizeof(narrow));
        return narrow_bits;
    }
    if (letter == 'd') {
        memcpy(&bits, &number, sizeof(bits));
        return bits;
    }
    if (number >= -(double)INT64_MIN) {
        return number < -2 * (double)INT64_MIN ? (uint64_t)number : 0;
    }
    return (uint64_t)sandbox_integer_of(number);
}

static lua_Number number_of(const struct format *self, const uint8_t *field)
{
    size_t width = min_u64(self->size_bytes, sizeof(uint64_t));
    uint64_t bits = 0;

    for (size_t rank = 0; rank < width; rank++) {
        bits |= (uint64_t)field[place_of(self, rank)] << (rank * CHAR_BIT);
    }
    if (self->letter == 'f') {
        uint32_t narrow_bits = (uint32_t)bits;
        float narrow = 0;
        memcpy(&narrow, &narrow_bits, sizeof(narrow));
        return narrow;
    }
    if (self->letter == 'd') {
        double number = 0;
        memcpy(&number, &bits, sizeof(number));
        return number;
    }
    if (isupper((uint8_t)self->letter) || width == 0) {
        return (lua_Number)bits;
    }

    uint64_t sign = UINT64_C(1) << (width * CHAR_BIT - 1);
    return (lua_Number)(int64_t)((bits ^ sign) - sign);
}

static void pack_field(const struct format *format, struct text *text, int argument)
{
    lua_State *lua = format->lua;

    if (format->letter == 'c' || format->letter == 's') {
        Bytes string = sandbox_check_bytes(lua, argument);
        size_t length = format->size_bytes > 0 ? format->size_bytes : string.len;

        luaL_argcheck(lua, string.len >= length, argument + 1, "string too short");
        text_add(text, bytes_of(string.data, length + (format->letter == 's')));
        return;
    }

    uint64_t bits = bits_of(format->letter, luaL_checknumber(lua, argument));
    uint8_t *field = text_extend(text, format->size_bytes);
    for (size_t rank = 0; rank < format->size_bytes; rank++, bits >>= CHAR_BIT) {
        field[place_of(format, rank)] = (uint8_t)bits;
    }
}

static int run_pack(lua_State *lua)
{
    struct format format = begin_format(lua);

    lua_pushnil(lua); /* a missing argument is then not taken for the text's slot */
    struct text text = text_begin(lua);
    for (int argument = 2; next_field(&format);) {
        size_t zeros = padding_at(&format, text.bytes.len) + (format.letter == 'x');

        memset(text_extend(&text, zeros), 0, zeros);
        if (format.letter != 'x') {
            pack_field(&format, &text, argument++);
        }
    }
    text_push(&text);
    return 1;
}

/* For `c0`, whose length is the value before it, which it pops. */
static size_t pop_length(lua_State *lua, size_t most)
{
    if (lua_gettop(lua) <= 2 || !lua_isnumber(lua, -1)) {
        luaL_error(lua, "format 'c0' needs a previous size");
    }

    int64_t length = sandbox_integer_of(lua_tonumber(lua, -1));
    lua_pop(lua, 1);
    luaL_argcheck(lua, length >= 0 && (uint64_t)length <= most, 2, "data string too short");
    return (size_t)length;
}

/* Returns the length of the field. */
static size_t unpack_field(const struct format *format, Bytes rest)
{
    lua_State *lua = format->lua;
    size_t length = format->size_bytes;

    luaL_checkstack(lua, 2, "too many results");
    if (format->letter == 's') {
        length = strnlen((const char *)rest.data, rest.len);
        if (length == rest.len) {
            luaL_error(lua, "unfinished string in data");
        }
        sandbox_push_bytes(lua, bytes_of(rest.data, length++));
    } else if (format->letter == 'c') {
        length = length > 0 ? length : pop_length(lua, rest.len);
        sandbox_push_bytes(lua, bytes_of(rest.data, length));
    } else if (format->letter != 'x') {
        lua_pushnumber(lua, number_of(format, rest.data));
    }
    return length;
}

static int run_unpack(lua_State *lua)
{
    struct format format = begin_format(lua);
    Bytes data = sandbox_check_bytes(lua, 2);
    size_t position = (size_t)luaL_optinteger(lua, 3, 1);

    luaL_argcheck(lua, position-- > 0, 3, "offset must be 1 or greater");
    lua_settop(lua, 2);
    while (next_field(&format)) {
        position += position <= data.len ? padding_at(&format, position) : 0;
        luaL_argcheck(lua, position <= data.len && format.size_bytes <= data.len - position, 2,
                      "data string too short");
        position += unpack_field(&format, bytes_of(data.data + position, data.len - position));
    }
    lua_pushnumber(lua, (lua_Number)position + 1);
    return lua_gettop(lua) - 2;
}

static int run_size(lua_State *lua)
{
    struct format format = begin_format(lua);
    size_t size_bytes = 0;

    while (next_field(&format)) {
        luaL_argcheck(lua, format.letter != 's', 1, "option 's' has no fixed size");
        luaL_argcheck(lua, format.letter != 'c' || format.size_bytes > 0, 1,
                      "option 'c0' has no fixed size");
        size_bytes += padding_at(&format, size_bytes) + format.size_bytes;
    }
    lua_pushnumber(lua, (lua_Number)size_bytes);
    return 1;
}

void struct_library_fill(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"pack", run_pack},
        {"unpack", run_unpack},
        {"size", run_size},
        {0},
    };

    luaL_register(lua, NULL, functions);
}
