/* Our matcher of Lua's patterns gives what Lua's own gives, errors included. */
#include <lua5.1/lauxlib.h>
#include <lua5.1/lualib.h>

#include "tests/fuzz/target.h"
#include "tests/support/script_shard.h"

enum {
    PART_MAX_BYTES = 24
};

static const char script[] =
    "local pattern, text, all = ARGV[1], ARGV[2], {}\n"
    "local function note(...)\n"
    "  for i = 1, select('#', ...) do all[#all + 1] = tostring((select(i, ...))) end\n"
    "end\n"
    "note(pcall(string.find, text, pattern, #pattern % 7 - 3))\n"
    "note(pcall(string.match, text, pattern))\n"
    "note(pcall(string.gsub, text, pattern, '<%0%%%1>'))\n"
    "note(pcall(string.gsub, text, pattern, text:sub(1, 3), 2))\n"
    "note(pcall(string.gsub, text, pattern, {a = 'b', [1] = true}))\n"
    "note(pcall(string.gsub, text, pattern, note))\n"
    "local next_match = string.gmatch(text, pattern)\n"
    "for i = 1, 4 do note(pcall(next_match)) end\n"
    "return table.concat(all, '|')";

static Bytes by_lua_itself(Bytes pattern, Bytes text, struct arena *arena)
{
    lua_State *lua = luaL_newstate();
    size_t length = 0;

    luaL_openlibs(lua);
    lua_newtable(lua);
    lua_pushlstring(lua, fuzz_text(pattern, arena), pattern.len);
    lua_rawseti(lua, -2, 1);
    lua_pushlstring(lua, fuzz_text(text, arena), text.len);
    lua_rawseti(lua, -2, 2);
    lua_setglobal(lua, "ARGV");
    INVARIANT(luaL_dostring(lua, script) == 0);

    const char *result = lua_tolstring(lua, -1, &length);
    Bytes copy = arena_copy_bytes(arena, bytes_of(result, length));
    lua_close(lua);
    return copy;
}

void fuzz_one(Bytes input, struct arena *arena)
{
    static struct script_engine *engine;
    size_t cut = fuzz_take_byte(&input);
    Bytes pattern = bytes_of(input.data, min_u64(cut % PART_MAX_BYTES, input.len));
    Bytes text =
        bytes_of(input.data + pattern.len, min_u64(input.len - pattern.len, PART_MAX_BYTES));
    struct reply_element element;

    engine = engine != NULL ? engine : script_shard_engine();
    struct evaluation ours = script_shard_eval(engine, bytes_of_text(script), pattern, text, arena);

    /* Where ours has been stopped, Lua's might never end. */
    if (ours.failure == NULL) {
        INVARIANT(reply_next(&ours.results[0]->value, &element) && element.type == REPLY_BULK);
        INVARIANT(bytes_equal(element.bytes, by_lua_itself(pattern, text, arena)));
    }
}
