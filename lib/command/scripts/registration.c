/* redis.register_function(). */
#include "command/scripts/registration.h"

#include <strings.h>

#include "command/scripts/program.h"
#include "command/scripts/redis_table.h"
#include "command/scripts/script_run.h"

enum {
    FUNCTIONS_MAX = 1000, /* in one library */
    NAME_MAX_LENGTH = 1024,
};

/* Where the parts of a registration are on the stack, after the arguments. */
enum slot {
    SLOT_NAME = 3,
    SLOT_CALLBACK,
    SLOT_DESCRIPTION,
    SLOT_FLAGS,
};

static void require(lua_State *lua, bool condition, const char *text)
{
    if (!condition) {
        redis_table_raise(lua, text);
    }
}

/* For the key and the value on top of the stack. */
static enum slot slot_of_field(lua_State *lua)
{
    const char *key = lua_type(lua, -2) == LUA_TSTRING ? lua_tostring(lua, -2) : "";

    if (strcasecmp(key, "function_name") == 0) {
        require(lua, lua_isstring(lua, -1),
                "ERR function_name argument given to redis.register_function must be a string");
        return SLOT_NAME;
    }
    if (strcasecmp(key, "description") == 0) {
        require(lua, lua_isstring(lua, -1),
                "ERR description argument given to redis.register_function must be a string");
        return SLOT_DESCRIPTION;
    }
    if (strcasecmp(key, "callback") == 0) {
        require(lua, lua_isfunction(lua, -1),
                "ERR callback argument given to redis.register_function must be a function");
        return SLOT_CALLBACK;
    }
    require(lua, strcasecmp(key, "flags") == 0,
            "ERR unknown argument given to redis.register_function");
    require(lua, lua_istable(lua, -1),
            "ERR flags argument to redis.register_function must be a table representing function "
            "flags");
    return SLOT_FLAGS;
}

static void read_arguments(lua_State *lua)
{
    int count = lua_gettop(lua);

    require(lua, count == 1 || count == 2,
            "ERR wrong number of arguments to redis.register_function");
    lua_settop(lua, SLOT_FLAGS);
    if (count == 2) {
        require(lua, lua_isstring(lua, 1),
                "ERR first argument to redis.register_function must be a string");
        require(lua, lua_isfunction(lua, 2),
                "ERR second argument to redis.register_function must be a function");
        lua_pushvalue(lua, 1);
        lua_replace(lua, SLOT_NAME);
        lua_pushvalue(lua, 2);
        lua_replace(lua, SLOT_CALLBACK);
        return;
    }

    require(lua, lua_istable(lua, 1),
            "ERR calling redis.register_function with a single argument is only applicable to Lua "
            "table (representing named arguments).");
    for (lua_pushnil(lua); lua_next(lua, 1) != 0;) {
        lua_replace(lua, (int)slot_of_field(lua));
    }
}

static unsigned read_flags(lua_State *lua)
{
    unsigned flags = 0;

    for (int i = 1; lua_istable(lua, SLOT_FLAGS); i++) {
        sandbox_charge(lua, SCRIPT_FLAG_COUNT);
        lua_rawgeti(lua, SLOT_FLAGS, i);
        if (lua_isnil(lua, -1)) {
            break;
        }

        unsigned flag = script_flag_named(sandbox_bytes_at(lua, -1));
        require(lua, flag != 0, "ERR unknown flag given");
        flags |= flag;
        lua_pop(lua, 1);
    }
    return flags;
}

/* FUNCTION LOAD keeps them all. */
static void keep(lua_State *lua, struct function function)
{
    struct script_run *run = script_run_of(lua);
    struct library *library = &run->program->library;
    struct arena *arena = run->call->arena;

    require(lua, script_name_is_valid(function.name), ERROR_BAD_NAME);
    require(lua, function.name.len <= NAME_MAX_LENGTH && library->function_count < FUNCTIONS_MAX,
            "ERR a library may have 1000 functions, with names of up to 1024 characters");
    sandbox_charge(lua, library->function_count + function.description.len / BYTES_PER_STEP);
    require(lua, library_find(library, function.name) == NULL,
            "ERR Function already exists in the library");

    function.name = arena_copy_bytes(arena, function.name);
    function.description = arena_copy_bytes(arena, function.description);
    ARENA_APPEND(arena, library->functions, library->function_count, function);
}

int registration_add(lua_State *lua)
{
    struct program *program = script_run_of(lua)->program;

    require(lua, program->is_loading,
            "ERR redis.register_function can only be called on FUNCTION LOAD command");
    read_arguments(lua);

    struct function function = {
        .flags = read_flags(lua),
        .name = sandbox_bytes_at(lua, SLOT_NAME),
        .has_description = !lua_isnil(lua, SLOT_DESCRIPTION),
        .description = sandbox_bytes_at(lua, SLOT_DESCRIPTION),
    };
    require(lua, !lua_isnil(lua, SLOT_NAME),
            "ERR redis.register_function must get a function name argument");
    require(lua, !lua_isnil(lua, SLOT_CALLBACK),
            "ERR redis.register_function must get a callback argument");

    if (program->reply == NULL) {
        keep(lua, function);
    } else if (function_is_named(&function, program->function.name)) {
        program->function.flags = function.flags;
        program->function.name = arena_copy_bytes(script_run_of(lua)->call->arena, function.name);
        lua_pushvalue(lua, SLOT_CALLBACK);
        lua_setfield(lua, LUA_REGISTRYINDEX, CALLBACK_FIELD);
    }
    return 0;
}
