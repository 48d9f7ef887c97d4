/* The table `redis`, and a script's random numbers. */
#include "command/scripts/redis_table.h"

#include <math.h>

#include "base/log.h"
#include "base/memory.h"
#include "command/scripts/conversions.h"
#include "command/scripts/engine.h"
#include "command/scripts/inner_calls.h"
#include "command/scripts/registration.h"
#include "lua/globals.h"
#include "types/number.h"

#define ERROR_ARGUMENTS "ERR wrong number or type of arguments"

/* An integer below this has at most 17 digits, and so is printed without an exponent. */
#define PLAIN_NUMBER_MAX 1e17

/* The generator of drand48(), which Redis has: a seed gives the same numbers in both. */
#define RANDOM_MULTIPLIER UINT64_C(0x5deece66d)
#define RANDOM_STATE_MASK ((UINT64_C(1) << 48) - 1)

enum {
    RANDOM_INCREMENT = 0xb,
    RANDOM_SEED_SHIFT = 16,
    RANDOM_SEED_LOW = 0x330e,
    RANDOM_RESULT_SHIFT = 17,

    STEPS_PER_CALL = 40,
    WORK_PER_CALL = 100,
    LOGGED_MAX_BYTES = 512,
    REDIS_VERSION_NUMBER = 0x07000f,
};

enum redis_log_level {
    REDIS_LOG_DEBUG,
    REDIS_LOG_VERBOSE,
    REDIS_LOG_NOTICE,
    REDIS_LOG_WARNING,
};

static char loading_key;

int redis_table_raise(lua_State *lua, const char *text)
{
    conversion_push_tagged(lua, "err", bytes_of_text(text));
    return lua_error(lua);
}

static int return_error(lua_State *lua, const char *text)
{
    conversion_push_tagged(lua, "err", bytes_of_text(text));
    return 1;
}

static Bytes copy_number(lua_Number number, struct arena *arena)
{
    if (fabs(number) < PLAIN_NUMBER_MAX && number == floor(number) && number != 0) {
        return number_format_integer((int64_t)number, arena_allocate(arena, INTEGER_TEXT_BYTES));
    }
    return bytes_of_text(arena_print(arena, "%.17g", number));
}

/* Copies them into the transaction's arena. Returns an error, or NULL. */
static const char *read_arguments(lua_State *lua, struct args *out)
{
    struct arena *arena = script_run_of(lua)->call->arena;
    int count = lua_gettop(lua);

    if (count == 0) {
        return "ERR Please specify at least one argument for this redis lib call";
    }
    *out = (struct args){arena_allocate(arena, (size_t)count * sizeof(Bytes)), (size_t)count};
    for (int i = 1; i <= count; i++) {
        if (lua_type(lua, i) == LUA_TNUMBER) {
            out->at[i - 1] = copy_number(lua_tonumber(lua, i), arena);
        } else if (lua_type(lua, i) == LUA_TSTRING) {
            out->at[i - 1] = arena_copy_bytes(arena, sandbox_bytes_at(lua, i));
        } else {
            return "ERR Lua redis lib command arguments must be strings or integers";
        }
        sandbox_charge(lua, 2 + out->at[i - 1].len / BYTES_PER_STEP);
    }
    return NULL;
}

/* Pushes the reply. Returns false if that is an error. */
static bool call_command(lua_State *lua)
{
    struct script_run *run = script_run_of(lua);
    struct kv_txn *txn = run->call->txn;
    struct args args;
    const char *error = read_arguments(lua, &args);

    if (error != NULL) {
        return !return_error(lua, error);
    }
    sandbox_charge(lua, STEPS_PER_CALL);

    Bytes reply = inner_call_run(run, args);
    if (!kv_charge(txn, COST_WORK, WORK_PER_CALL)) {
        sandbox_stop(lua);
    }
    lua_settop(lua, 0);
    conversion_push_reply(lua, reply, run->uses_resp3);
    return reply.len == 0 || reply.data[0] != REPLY_ERROR;
}

static int run_call(lua_State *lua)
{
    return call_command(lua) ? 1 : lua_error(lua);
}

static int run_pcall(lua_State *lua)
{
    call_command(lua);
    return 1;
}

static int run_acl_check_cmd(lua_State *lua)
{
    struct args args;
    const char *error = read_arguments(lua, &args);

    lua_pushboolean(lua,
                    error == NULL && inner_call_is_permitted(script_run_of(lua), args, &error));
    return error == NULL ? 1 : redis_table_raise(lua, error);
}

/* A text of one word gets the code ERR. */
static int run_error_reply(lua_State *lua)
{
    if (lua_gettop(lua) != 1 || lua_type(lua, 1) != LUA_TSTRING) {
        return return_error(lua, ERROR_ARGUMENTS);
    }

    const char *text = lua_tostring(lua, 1);
    text += *text == '-';
    text = lua_pushfstring(lua, strchr(text, ' ') != NULL ? "%s" : "ERR %s", text);

    size_t length = strlen(text);
    while (text[length - 1] == '\r' || text[length - 1] == '\n') {
        length--;
    }
    conversion_push_tagged(lua, "err", bytes_of(text, length));
    return 1;
}

static int run_status_reply(lua_State *lua)
{
    if (lua_gettop(lua) != 1 || lua_type(lua, 1) != LUA_TSTRING) {
        return return_error(lua, ERROR_ARGUMENTS);
    }
    conversion_push_tagged(lua, "ok", sandbox_bytes_at(lua, 1));
    return 1;
}

static int run_sha1hex(lua_State *lua)
{
    if (lua_gettop(lua) != 1) {
        return redis_table_raise(lua, "ERR wrong number of arguments");
    }

    Bytes text = sandbox_bytes_at(lua, 1);
    sandbox_charge(lua, STEPS_PER_CALL + text.len / 4);
    sandbox_push_bytes(lua, sha_of(text, script_run_of(lua)->call->arena));
    return 1;
}

static int run_setresp(lua_State *lua)
{
    int64_t version = sandbox_integer_of(lua_tonumber(lua, 1));

    if (lua_gettop(lua) != 1) {
        return redis_table_raise(lua, "ERR redis.setresp() requires one argument.");
    }
    if (version != 2 && version != 3) {
        return redis_table_raise(lua, "ERR RESP version must be 2 or 3.");
    }
    script_run_of(lua)->uses_resp3 = version == 3;
    return 0;
}

static void write_log(lua_State *lua, enum log_level level)
{
    struct buffer line = {0};
    int count = lua_gettop(lua);

    for (int i = 2; i <= count; i++) {
        lua_tostring(lua, i); /* it may need memory, which must fail before `line` has any */
    }
    for (int i = 2; i <= count && line.size < LOGGED_MAX_BYTES; i++) {
        if (lua_isstring(lua, i)) {
            buffer_print(&line, " %.*s", LOGGED_MAX_BYTES, lua_tostring(lua, i));
        }
    }
    log_write(level, "a script says:%s", line.size > 0 ? (const char *)line.data : "");
    buffer_release(&line);
}

static int run_log(lua_State *lua)
{
    struct script_engine *engine = script_run_of(lua)->call->txn->source.scripts;
    int64_t level = sandbox_integer_of(lua_tonumber(lua, 1));

    if (lua_gettop(lua) < 2) {
        return redis_table_raise(lua, "ERR redis.log() requires two arguments or more.");
    }
    if (!lua_isnumber(lua, 1)) {
        return redis_table_raise(lua, "ERR First argument must be a number (log level).");
    }
    if (level < REDIS_LOG_DEBUG || level > REDIS_LOG_WARNING) {
        return redis_table_raise(lua, "ERR Invalid debug level.");
    }

    uint64_t now_us = engine->now_us(engine->host);
    if (level >= REDIS_LOG_NOTICE && now_us >= engine->logs_again_at_us) {
        engine->logs_again_at_us = now_us + SECOND_US;
        write_log(lua, level == REDIS_LOG_WARNING ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO);
    }
    return 0;
}

/* Every write is replicated, whatever a script asks. */
static int run_set_repl(lua_State *lua)
{
    int64_t flags = sandbox_integer_of(lua_tonumber(lua, 1));

    if (lua_gettop(lua) != 1) {
        return redis_table_raise(lua, "ERR redis.set_repl() requires two arguments.");
    }
    if (flags < 0 || flags > 3) {
        return redis_table_raise(lua, "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, "
                                      "REPL_ALL or REPL_NONE.");
    }
    return 0;
}

static int return_true(lua_State *lua)
{
    lua_pushboolean(lua, true);
    return 1;
}

static int return_false(lua_State *lua)
{
    lua_pushboolean(lua, false);
    return 1;
}

static int return_nothing(lua_State *lua)
{
    (void)lua;
    return 0;
}

static int run_randomseed(lua_State *lua)
{
    struct script_run *run = script_run_of(lua);

    run->random = (uint64_t)(uint32_t)luaL_checkint(lua, 1) << RANDOM_SEED_SHIFT | RANDOM_SEED_LOW;
    run->has_seed = true;
    return 0;
}

/* Without a seed it follows from the transaction's, so that a second run asks for the same keys. */
static lua_Number draw(struct script_run *run)
{
    if (!run->has_seed) {
        run->random = prng_next(&run->call->txn->prng);
        run->has_seed = true;
    }
    run->random = (run->random * RANDOM_MULTIPLIER + RANDOM_INCREMENT) & RANDOM_STATE_MASK;
    return (lua_Number)((run->random >> RANDOM_RESULT_SHIFT) % INT32_MAX) / INT32_MAX;
}

static int run_random(lua_State *lua)
{
    lua_Number fraction = draw(script_run_of(lua));
    int count = lua_gettop(lua);

    if (count > 2) {
        return luaL_error(lua, "wrong number of arguments");
    }
    if (count == 0) {
        lua_pushnumber(lua, fraction);
        return 1;
    }

    lua_Number least = count == 2 ? luaL_checkint(lua, 1) : 1;
    lua_Number most = luaL_checkint(lua, count);
    luaL_argcheck(lua, least <= most, count, "interval is empty");
    lua_pushnumber(lua, floor(fraction * (most - least + 1)) + least);
    return 1;
}

static void push_redis(lua_State *lua, const luaL_Reg *functions)
{
    static const struct {
        const char *name;
        int value;
    } constants[] = {
        {"LOG_DEBUG", REDIS_LOG_DEBUG},
        {"LOG_VERBOSE", REDIS_LOG_VERBOSE},
        {"LOG_NOTICE", REDIS_LOG_NOTICE},
        {"LOG_WARNING", REDIS_LOG_WARNING},
        {"REPL_NONE", 0},
        {"REPL_AOF", 1},
        {"REPL_SLAVE", 2},
        {"REPL_REPLICA", 2},
        {"REPL_ALL", 3},
        {"REDIS_VERSION_NUM", REDIS_VERSION_NUMBER},
    };

    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
    for (size_t i = 0; i < COUNT_OF(constants); i++) {
        lua_pushinteger(lua, constants[i].value);
        lua_setfield(lua, -2, constants[i].name);
    }
    lua_pushliteral(lua, REDIS_VERSION);
    lua_setfield(lua, -2, "REDIS_VERSION");
}

static void keep_globals_for_loading(lua_State *lua)
{
    lua_pushlightuserdata(lua, &loading_key);
    lua_newtable(lua);
    push_redis(lua,
               (const luaL_Reg[]){{"register_function", registration_add}, {"log", run_log}, {0}});
    globals_make_strict(lua);
    globals_protect(lua);
    lua_setfield(lua, -2, "redis");
    globals_make_strict(lua);
    lua_rawset(lua, LUA_REGISTRYINDEX);
}

int redis_table_add(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"call", run_call},
        {"pcall", run_pcall},
        {"acl_check_cmd", run_acl_check_cmd},
        {"error_reply", run_error_reply},
        {"status_reply", run_status_reply},
        {"sha1hex", run_sha1hex},
        {"setresp", run_setresp},
        {"log", run_log},
        {"set_repl", run_set_repl},
        {"replicate_commands", return_true},
        {"breakpoint", return_false},
        {"debug", return_nothing},
        {0},
    };

    push_redis(lua, functions);
    lua_setfield(lua, 1, "redis");
    lua_getfield(lua, 1, "math");
    luaL_register(lua, NULL,
                  (const luaL_Reg[]){{"random", run_random}, {"randomseed", run_randomseed}, {0}});
    keep_globals_for_loading(lua);
    return 0;
}

void redis_table_push_for_loading(lua_State *lua)
{
    lua_pushlightuserdata(lua, &loading_key);
    lua_rawget(lua, LUA_REGISTRYINDEX);
}
