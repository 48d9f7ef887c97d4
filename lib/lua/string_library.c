/* The functions on strings whose cost is not bounded by the size of their arguments. */
#include <ctype.h>

#include "base/units.h"
#include "lua/globals.h"
#include "lua/pattern.h"
#include "lua/text.h"

enum {
    REPLACEMENT = 3, /* gsub()'s argument */
};

/* Returns whether the pattern is anchored. */
static bool begin_matcher(lua_State *lua, struct matcher *out)
{
    out->lua = lua;
    out->subject = sandbox_check_bytes(lua, 1);
    out->pattern = sandbox_check_bytes(lua, 2).data;

    bool is_anchored = *out->pattern == '^';
    out->pattern += is_anchored;
    return is_anchored;
}

static int push_captures(struct matcher *matcher, int count, size_t start, size_t end)
{
    luaL_checkstack(matcher->lua, count, "too many captures");
    for (int i = 0; i < count; i++) {
        matcher_push_capture(matcher, i, start, end);
    }
    return count;
}

static int push_captures_or_match(struct matcher *matcher, size_t start, size_t end)
{
    return push_captures(matcher, matcher->capture_count > 0 ? matcher->capture_count : 1, start,
                         end);
}

/* Moves `start` to the first match from there on, and returns its end. */
static size_t search(struct matcher *matcher, bool is_anchored, size_t *start)
{
    for (; *start <= matcher->subject.len; ++*start) {
        size_t end = matcher_try(matcher, *start);
        if (end != NO_MATCH || is_anchored) {
            return end;
        }
    }
    return NO_MATCH;
}

static size_t search_plainly(lua_State *lua, Bytes subject, Bytes wanted, size_t *start)
{
    sandbox_charge(lua, (subject.len - *start + wanted.len) / BYTES_PER_STEP);

    const uint8_t *found =
        memmem(subject.data + *start, subject.len - *start, wanted.data, wanted.len);
    if (found == NULL) {
        return NO_MATCH;
    }
    *start = (size_t)(found - subject.data);
    return *start + wanted.len;
}

static size_t read_start(lua_State *lua, size_t length)
{
    int64_t start = sandbox_integer_of(luaL_optnumber(lua, 3, 1));

    start += start < 0 ? (int64_t)length + 1 : 0;
    return start > 0 ? min_u64((uint64_t)start - 1, length) : 0;
}

static int run_find(lua_State *lua)
{
    struct matcher matcher;
    bool is_anchored = begin_matcher(lua, &matcher);
    Bytes pattern = sandbox_bytes_at(lua, 2);
    size_t start = read_start(lua, matcher.subject.len);
    bool is_plain =
        lua_toboolean(lua, 4) || strpbrk((const char *)pattern.data, "^$*+?.([%-") == NULL;

    matcher.capture_count = 0;
    size_t end = is_plain ? search_plainly(lua, matcher.subject, pattern, &start)
                          : search(&matcher, is_anchored, &start);
    if (end == NO_MATCH) {
        lua_pushnil(lua);
        return 1;
    }
    lua_pushinteger(lua, (lua_Integer)start + 1);
    lua_pushinteger(lua, (lua_Integer)end);
    return 2 + push_captures(&matcher, matcher.capture_count, start, end);
}

static int run_match(lua_State *lua)
{
    struct matcher matcher;
    bool is_anchored = begin_matcher(lua, &matcher);
    size_t start = read_start(lua, matcher.subject.len);
    size_t end = search(&matcher, is_anchored, &start);

    if (end == NO_MATCH) {
        lua_pushnil(lua);
        return 1;
    }
    return push_captures_or_match(&matcher, start, end);
}

/* Its upvalues are the subject, the pattern, and where to go on. */
static int next_match(lua_State *lua)
{
    struct matcher matcher;
    size_t start = (size_t)lua_tointeger(lua, lua_upvalueindex(3));

    matcher.lua = lua;
    matcher.subject = sandbox_bytes_at(lua, lua_upvalueindex(1));
    matcher.pattern = sandbox_bytes_at(lua, lua_upvalueindex(2)).data;

    size_t end = search(&matcher, false, &start);
    if (end == NO_MATCH) {
        return 0;
    }
    lua_pushinteger(lua, (lua_Integer)end + (end == start));
    lua_replace(lua, lua_upvalueindex(3));
    return push_captures_or_match(&matcher, start, end);
}

static int run_gmatch(lua_State *lua)
{
    luaL_checkstring(lua, 1);
    luaL_checkstring(lua, 2);
    lua_settop(lua, 2);
    lua_pushinteger(lua, 0);
    lua_pushcclosure(lua, next_match, 3);
    return 1;
}

static void add_top(struct text *text)
{
    text_add(text, sandbox_bytes_at(text->lua, -1));
    lua_pop(text->lua, 1);
}

/* A `%` at the very end takes the NUL that follows every Lua string, as in Lua itself. */
static void add_template(struct matcher *matcher, struct text *text, size_t start, size_t end)
{
    Bytes template = sandbox_bytes_at(matcher->lua, REPLACEMENT);

    for (size_t i = 0; i < template.len; i++) {
        bool is_escaped = template.data[i] == '%';
        uint8_t byte = template.data[i += is_escaped];

        if (!is_escaped || !isdigit(byte)) {
            *text_extend(text, 1) = byte;
        } else if (byte == '0') {
            text_add(text, bytes_of(matcher->subject.data + start, end - start));
        } else {
            matcher_push_capture(matcher, byte - '1', start, end);
            add_top(text);
        }
    }
}

static void add_replacement(struct matcher *matcher, struct text *text, size_t start, size_t end)
{
    lua_State *lua = matcher->lua;

    if (lua_isstring(lua, REPLACEMENT)) {
        add_template(matcher, text, start, end);
        return;
    }

    if (lua_istable(lua, REPLACEMENT)) {
        matcher_push_capture(matcher, 0, start, end);
        lua_gettable(lua, REPLACEMENT);
    } else {
        lua_pushvalue(lua, REPLACEMENT);
        lua_call(lua, push_captures_or_match(matcher, start, end), 1);
    }

    if (!lua_toboolean(lua, -1)) {
        lua_pop(lua, 1);
        text_add(text, bytes_of(matcher->subject.data + start, end - start));
    } else if (lua_isstring(lua, -1)) {
        add_top(text);
    } else {
        luaL_error(lua, "invalid replacement value (a %s)", luaL_typename(lua, -1));
    }
}

static int run_gsub(lua_State *lua)
{
    struct matcher matcher;
    bool is_anchored = begin_matcher(lua, &matcher);
    Bytes subject = matcher.subject;
    int64_t most = sandbox_integer_of(luaL_optnumber(lua, 4, (lua_Number)subject.len + 1));
    int64_t count = 0;
    size_t copied = 0;

    luaL_argcheck(lua,
                  lua_isstring(lua, REPLACEMENT) || lua_istable(lua, REPLACEMENT) ||
                      lua_isfunction(lua, REPLACEMENT),
                  REPLACEMENT, "string/function/table expected");
    struct text text = text_begin(lua);

    for (size_t start = 0; count < most && (count == 0 || !is_anchored); count++) {
        size_t end = search(&matcher, is_anchored, &start);
        if (end == NO_MATCH) {
            break;
        }
        text_add(&text, bytes_of(subject.data + copied, start - copied));
        add_replacement(&matcher, &text, start, end);
        copied = end;
        start = end + (end == start);
    }

    text_add(&text, bytes_of(subject.data + copied, subject.len - copied));
    text_push(&text);
    lua_pushinteger(lua, count);
    return 2;
}

static int run_rep(lua_State *lua)
{
    Bytes part = sandbox_check_bytes(lua, 1);
    int64_t count = sandbox_integer_of(luaL_checknumber(lua, 2));
    uint64_t size_bytes = count > 0 ? part.len * min_u64((uint64_t)count, UINT32_MAX) : 0;
    struct text text = text_begin(lua);
    uint8_t *room = text_extend(&text, size_bytes);

    bytes_write(room, bytes_of(part.data, min_u64(part.len, size_bytes)));
    for (size_t filled = part.len; filled < size_bytes; filled *= 2) {
        memcpy(room + filled, room, min_u64(filled, size_bytes - filled));
    }
    text_push(&text);
    return 1;
}

void string_library_adapt(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"find", run_find},
        {"match", run_match},
        {"gmatch", run_gmatch},
        {"gfind", run_gmatch},
        {"gsub", run_gsub},
        {"rep", run_rep},
        {0},
    };

    luaL_register(lua, NULL, functions);
}
