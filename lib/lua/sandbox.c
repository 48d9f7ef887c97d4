/* A Lua interpreter whose every step and byte is counted.
 *
 * A stop is no Lua error that a script could catch: the next instruction jumps out past the
 * interpreter, which is then only good for closing. */
#include "lua/sandbox.h"

#include <setjmp.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "base/units.h"
#include "lua/globals.h"

enum {
    HOOK_INTERVAL = 100, /* instructions */
    SPEND_INTERVAL = 1000,
    STEPS_PER_ALLOCATION = 4,
    SOURCE_PIECE_BYTES = 512,
};

/* One instruction may take time in proportion to the largest string or table, as a comparison does.
 * So the meter is asked before instructions can have passed over this much. */
#define BYTES_BETWEEN_HOOKS (6400 * KIB)

/* With garbage, and the scripts that it has compiled. */
#define REUSABLE_MAX_BYTES (32 * MIB)

struct sandbox {
    lua_State *lua;
    size_t used_bytes;
    bool is_spoiled;

    /* During a run. */
    struct meter *meter;
    size_t limit_bytes;
    uint64_t unspent_steps;
    int interval;
    enum sandbox_end end;
    jmp_buf exit;
};

static struct sandbox *sandbox_of(lua_State *lua)
{
    void *self = NULL;

    lua_getallocf(lua, &self);
    return self;
}

static void on_hook(lua_State *lua, lua_Debug *event)
{
    (void)event;
    sandbox_charge(lua, (uint64_t)lua_gethookcount(lua));
}

static void set_interval(struct sandbox *self, int interval)
{
    self->interval = interval;
    lua_sethook(self->lua, on_hook, LUA_MASKCOUNT, interval);
}

static void note_end(struct sandbox *self, enum sandbox_end end)
{
    if (self->end == SANDBOX_DONE) {
        self->end = end;
        set_interval(self, 1);
    }
}

/* It goes on after a stop, so that the meter can pause a function that has yet to notice. */
static void add_steps(struct sandbox *self, uint64_t steps)
{
    uint64_t due = self->interval == HOOK_INTERVAL ? SPEND_INTERVAL : (uint64_t)self->interval;

    self->unspent_steps += steps;
    if (self->unspent_steps >= due) {
        if (!self->meter->spend(self->meter, self->unspent_steps)) {
            note_end(self, SANDBOX_STOPPED);
        }
        self->unspent_steps = 0;
    }
}

/* It never jumps out: the parser and cjson hold memory that only they can free. */
static void *allocate(void *context, void *block, size_t old_size, size_t size)
{
    struct sandbox *self = context;

    if (self->meter != NULL && size > old_size) {
        if (size > self->limit_bytes || self->used_bytes + size - old_size > self->limit_bytes) {
            note_end(self, SANDBOX_OUT_OF_MEMORY);
            return NULL;
        }
        if (size * (size_t)self->interval > BYTES_BETWEEN_HOOKS) {
            set_interval(self, (int)max_u64(BYTES_BETWEEN_HOOKS / size, 1));
        }
        add_steps(self, STEPS_PER_ALLOCATION + size / BYTES_PER_STEP);
    }

    self->used_bytes += size - old_size;
    if (size == 0) {
        free(block);
        return NULL;
    }
    return memory_resize(block, size, 1);
}

struct sandbox *sandbox_create(lua_CFunction add_globals)
{
    struct sandbox *self = memory_zeroed(1, sizeof(*self));

    self->lua = lua_newstate(allocate, self);
    globals_open(self->lua, add_globals);
    lua_settop(self->lua, 0);
    return self;
}

void sandbox_destroy(struct sandbox *self)
{
    lua_sethook(self->lua, NULL, 0, 0);
    lua_close(self->lua);
    free(self);
}

enum sandbox_end sandbox_run(struct sandbox *self, struct meter *meter, lua_CFunction body)
{
    INVARIANT(self->meter == NULL && !self->is_spoiled);
    self->meter = meter;
    self->limit_bytes = self->used_bytes + meter->memory_bytes;
    self->unspent_steps = 0;
    self->end = SANDBOX_DONE;
    set_interval(self, HOOK_INTERVAL);

    if (setjmp(self->exit) != 0) {
        self->is_spoiled = true;
    } else if (lua_cpcall(self->lua, body, NULL) != 0) {
        note_end(self, SANDBOX_OUT_OF_MEMORY); /* which includes its stack */
        self->is_spoiled = true;
    }
    if (self->end == SANDBOX_DONE && !meter->spend(meter, self->unspent_steps)) {
        self->end = SANDBOX_STOPPED;
    }
    self->meter = NULL;
    return self->end;
}

bool sandbox_is_reusable(const struct sandbox *self)
{
    return !self->is_spoiled && self->used_bytes <= REUSABLE_MAX_BYTES;
}

struct meter *sandbox_meter(lua_State *lua)
{
    return sandbox_of(lua)->meter;
}

void sandbox_charge(lua_State *lua, uint64_t steps)
{
    struct sandbox *self = sandbox_of(lua);

    add_steps(self, steps);
    if (self->end != SANDBOX_DONE) {
        longjmp(self->exit, 1);
    }
}

void sandbox_require_memory(lua_State *lua, uint64_t size_bytes)
{
    struct sandbox *self = sandbox_of(lua);

    if (size_bytes > self->limit_bytes - min_u64(self->used_bytes, self->limit_bytes)) {
        note_end(self, SANDBOX_OUT_OF_MEMORY);
        longjmp(self->exit, 1);
    }
}

/* As an error it leaves the interpreter whole, unless the script tries to go on. */
int sandbox_stop(lua_State *lua)
{
    note_end(sandbox_of(lua), SANDBOX_STOPPED);
    lua_pushnil(lua);
    return lua_error(lua);
}

bool sandbox_is_stopped(lua_State *lua)
{
    return sandbox_of(lua)->end != SANDBOX_DONE;
}

void sandbox_spoil(lua_State *lua)
{
    sandbox_of(lua)->is_spoiled = true;
}

/* A coroutine has a count of its own, which it takes from its maker. */
void sandbox_count_closely(lua_State *lua)
{
    set_interval(sandbox_of(lua), 1);
}

static const char *read_source(lua_State *lua, void *context, size_t *length)
{
    struct sandbox *self = sandbox_of(lua);
    Bytes *rest = context;
    const uint8_t *piece = rest->data;

    *length = min_u64(rest->len, SOURCE_PIECE_BYTES);
    add_steps(self, *length);
    if (*length == 0 || self->end != SANDBOX_DONE) {
        return NULL;
    }
    *rest = bytes_of(piece + *length, rest->len - *length);
    return (const char *)piece;
}

bool sandbox_compile(lua_State *lua, Bytes source, const char *name)
{
    if (source.len > 0 && source.data[0] == (uint8_t)LUA_SIGNATURE[0]) {
        lua_pushliteral(lua, "attempt to load a binary chunk");
        return false;
    }

    /* Lua 5.1's parser does not keep its copy of the name from the collector. This is that copy. */
    lua_pushstring(lua, name);
    bool is_compiled = lua_load(lua, read_source, &source, name) == 0;
    lua_remove(lua, -2);
    sandbox_charge(lua, 0);
    return is_compiled;
}
