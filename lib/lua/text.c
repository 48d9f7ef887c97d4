/* A string that is built piece by piece. */
#include "lua/text.h"

#include "base/units.h"

enum {
    FIRST_CAPACITY = 128
};

struct text text_begin(lua_State *lua)
{
    void *room = lua_newuserdata(lua, FIRST_CAPACITY);

    return (struct text){lua, lua_gettop(lua), bytes_of(room, 0), FIRST_CAPACITY};
}

uint8_t *text_extend(struct text *self, uint64_t size_bytes)
{
    if (size_bytes > self->capacity - self->bytes.len) {
        sandbox_require_memory(self->lua, size_bytes);
        self->capacity = max_u64(self->bytes.len + size_bytes, 2 * self->capacity);

        uint8_t *room = lua_newuserdata(self->lua, self->capacity);
        bytes_write(room, self->bytes);
        self->bytes.data = room;
        lua_replace(self->lua, self->slot);
    }
    sandbox_charge(self->lua, 1 + size_bytes / BYTES_PER_STEP);
    self->bytes.len += size_bytes;
    return self->bytes.data + self->bytes.len - size_bytes;
}

void text_add(struct text *self, Bytes bytes)
{
    bytes_write(text_extend(self, bytes.len), bytes);
}

void text_push(const struct text *self)
{
    sandbox_push_bytes(self->lua, self->bytes);
}
