/* Compiles a script or a library, and runs it. */
#include "command/scripts/program.h"

#include "command/scripts/conversions.h"
#include "command/scripts/redis_table.h"
#include "command/scripts/script_run.h"
#include "lua/globals.h"

#define ERROR_MAY_WRITE "ERR Can not execute a script with write flag using *_ro command."

enum {
    HANDLER = 1, /* its place on the stack */
    C_FRAMES_MAX = 4,
    ERROR_MAX_BYTES = 64 * 1024,
};

/* The handler of errors: notes the line that raised one, or called the function that did. */
static int note_error_place(lua_State *lua)
{
    struct script_run *run = script_run_of(lua);
    lua_Debug frame;

    for (int level = 1; level <= C_FRAMES_MAX && lua_getstack(lua, level, &frame); level++) {
        lua_getinfo(lua, "Sl", &frame);
        run->program->error_place =
            arena_print(run->call->arena, "%.*s:%d", LUA_IDSIZE, frame.source, frame.currentline);
        if (strcmp(frame.what, "C") != 0) {
            break;
        }
    }
    return 1;
}

/* For the error on top of the stack. */
static const char *describe_error(lua_State *lua, struct arena *arena)
{
    if (lua_istable(lua, -1) && conversion_get_field(lua, "err", LUA_TSTRING)) {
        return arena_print(arena, "%.*s", ERROR_MAX_BYTES, lua_tostring(lua, -1));
    }
    if (lua_isboolean(lua, -1)) {
        return lua_toboolean(lua, -1) ? "ERR true" : "ERR false";
    }
    return arena_print(arena, "ERR %.*s", ERROR_MAX_BYTES,
                       lua_isstring(lua, -1)  ? lua_tostring(lua, -1)
                       : lua_istable(lua, -1) ? "unknown error"
                                              : luaL_typename(lua, -1));
}

/* Pushes the compiled source, which the registry keeps for the next run; or else an error. */
static bool push_compiled(lua_State *lua, const struct program *program, const char *name)
{
    sandbox_push_bytes(lua, program->sha);
    lua_pushvalue(lua, -1);
    lua_rawget(lua, LUA_REGISTRYINDEX);
    if (lua_isnil(lua, -1)) {
        lua_pop(lua, 1);
        if (!sandbox_compile(lua, program->shebang.body, name)) {
            return false;
        }
        lua_pushvalue(lua, -2);
        lua_pushvalue(lua, -2);
        lua_rawset(lua, LUA_REGISTRYINDEX);
    }
    lua_remove(lua, -2);
    return true;
}

static void push_list(lua_State *lua, struct args list)
{
    lua_createtable(lua, (int)list.count, 0);
    for (size_t i = 0; i < list.count; i++) {
        sandbox_charge(lua, 1 + list.at[i].len / BYTES_PER_STEP);
        sandbox_push_bytes(lua, list.at[i]);
        lua_rawseti(lua, -2, (int)i + 1);
    }
}

/* A function has its keys and arguments as parameters instead. */
static void use_globals(lua_State *lua, const struct program *script)
{
    globals_push(lua);
    if (script != NULL) {
        push_list(lua, script->arguments);
        push_list(lua, script->keys);
    } else {
        lua_pushnil(lua);
        lua_pushnil(lua);
    }
    lua_setfield(lua, -3, "KEYS");
    lua_setfield(lua, -2, "ARGV");
    globals_use(lua);
}

static int add_result(lua_State *lua)
{
    struct script_run *run = script_run_of(lua);

    conversion_add_value(lua, run->program->reply, run->uses_resp3);
    return 0;
}

/* Calls the function that is on the stack below its arguments, and replies. */
static void call_and_reply(lua_State *lua, int argument_count, Bytes name)
{
    struct script_run *run = script_run_of(lua);
    struct call *call = run->call;

    if (lua_pcall(lua, argument_count, 1, HANDLER) == 0) {
        lua_pushcfunction(lua, add_result);
        lua_insert(lua, -2);
        if (lua_pcall(lua, 1, 0, 0) == 0) {
            return;
        }
    }
    if (!sandbox_is_stopped(lua)) {
        const char *place = run->program->error_place;
        const char *text = describe_error(lua, call->arena);

        call->error = place == NULL ? text
                                    : arena_print(call->arena, "%s script: %.*s, on %s.", text,
                                                  (int)name.len, name.data, place);
    }
}

static bool choose_rights(struct script_run *run, bool has_flags, unsigned flags)
{
    bool must_be_read_only = run->program->must_be_read_only;

    if (must_be_read_only && has_flags && !(flags & SCRIPT_NO_WRITES)) {
        return call_fail(run->call, ERROR_MAY_WRITE);
    }
    run->is_read_only = must_be_read_only || (flags & SCRIPT_NO_WRITES);
    return true;
}

static int run_script(lua_State *lua)
{
    struct script_run *run = script_run_of(lua);
    struct program *program = run->program;

    lua_settop(lua, 0);
    lua_pushcfunction(lua, note_error_place);
    if (!push_compiled(lua, program, "@user_script")) {
        call_fail(run->call, "ERR Error compiling script (new function): %s",
                  lua_tostring(lua, -1));
    } else if (program->reply != NULL &&
               choose_rights(run, program->shebang.is_present, program->shebang.flags)) {
        use_globals(lua, program);
        call_and_reply(lua, 0, program->sha);
    }
    return 0;
}

static bool load_library(lua_State *lua)
{
    struct script_run *run = script_run_of(lua);

    if (!push_compiled(lua, run->program, "@user_function")) {
        return call_fail(run->call, "ERR Error compiling function: %s", lua_tostring(lua, -1));
    }

    redis_table_push_for_loading(lua);
    globals_use(lua);
    run->program->is_loading = true;
    bool is_loaded = lua_pcall(lua, 0, 0, 0) == 0;
    run->program->is_loading = false;
    return is_loaded || call_fail(run->call, "ERR Error registering functions: %s",
                                  describe_error(lua, run->call->arena));
}

static int run_library(lua_State *lua)
{
    struct script_run *run = script_run_of(lua);
    struct program *program = run->program;

    lua_settop(lua, 0);
    lua_pushcfunction(lua, note_error_place);
    lua_pushnil(lua);
    lua_setfield(lua, LUA_REGISTRYINDEX, CALLBACK_FIELD);
    if (!load_library(lua) || program->reply == NULL) {
        return 0;
    }

    lua_getfield(lua, LUA_REGISTRYINDEX, CALLBACK_FIELD);
    if (lua_isnil(lua, -1)) {
        run->call->error = ERROR_NO_FUNCTION;
    } else if (choose_rights(run, true, program->function.flags)) {
        use_globals(lua, NULL);
        push_list(lua, program->keys);
        push_list(lua, program->arguments);
        call_and_reply(lua, 2, program->function.name);
    }
    return 0;
}

/* A script's SELECT ends with it. */
static bool execute(struct program *self, struct call *call, lua_CFunction body)
{
    struct script_run run = {.call = call, .program = self};

    script_run_execute(&run, body);
    call->txn->database = call->database;
    return call->error == NULL && kv_is_sound(call->txn);
}

bool program_run_script(struct program *self, struct call *call)
{
    return shebang_read_script(call, self->source, &self->shebang) &&
           execute(self, call, run_script);
}

bool program_run_library(struct program *self, struct call *call)
{
    if (!shebang_read_library(call, self->source, &self->shebang)) {
        return false;
    }
    self->library = (struct library){.name = self->shebang.name, .source = self->source};
    return execute(self, call, run_library);
}
