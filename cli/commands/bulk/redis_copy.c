/* The commands that rebuild one of Redis's collections. */
#include "cli/commands/bulk/redis_copy.h"

#include <inttypes.h>

#include "command/args.h"

#define COMMAND_LIMIT_BYTES (2 * VALUE_MAX_BYTES + MIB)

enum {
    NO_EXPIRY = -1,
    NUMBER_TEXT_BYTES = 24,
};

void redis_copy_add(struct redis_copy *self, Bytes word)
{
    if (self->command.size + word.len > COMMAND_LIMIT_BYTES) {
        self->skip_reason = "stream entry over 32 MiB";
    } else {
        args_append(&self->command, word);
    }
}

void redis_copy_add_text(struct redis_copy *self, const char *word)
{
    redis_copy_add(self, bytes_of_text(word));
}

void redis_copy_begin(struct redis_copy *self, const char *name, const char *second)
{
    redis_copy_add_text(self, name);
    if (second != NULL) {
        redis_copy_add_text(self, second);
    }
    redis_copy_add(self, self->key);
}

bool redis_copy_read(struct redis_copy *self)
{
    if (!redis_link_read(self->link, VALUE_MAX_BYTES) || !redis_link_got(self->link, RESP_BULK)) {
        return false;
    }
    if (self->link->part.number > (int64_t)VALUE_MAX_BYTES) {
        self->skip_reason = "element over 16 MiB";
    }
    return true;
}

/* Only a key's last command counts it. */
static bool put(struct redis_copy *self, bool is_last)
{
    struct entry entry = {
        .database = self->database,
        .key = self->key,
        .value = buffer_bytes(&self->command),
        .is_call = true,
        .element_count = self->element_count,
        .continues = !is_last,
    };

    *self->position += is_last;
    bool is_taken = loader_put(self->link->loader, &entry, *self->position + !is_last);
    buffer_release(&self->command);
    self->element_count = 0;
    return is_taken;
}

static bool put_deletion(const struct redis_copy *self)
{
    struct redis_copy deletion = *self;

    deletion.command = (struct buffer){0};
    redis_copy_begin(&deletion, "DEL", NULL);
    return put(&deletion, false);
}

bool redis_copy_send(struct redis_copy *self)
{
    bool is_first = !self->has_begun;

    if (self->skip_reason != NULL || self->command.size == 0) {
        buffer_release(&self->command);
        self->element_count = 0;
        return true;
    }
    self->has_begun = true;
    return (!is_first || put_deletion(self)) && put(self, false);
}

bool redis_copy_end(struct redis_copy *self, int64_t ttl_ms)
{
    char text[NUMBER_TEXT_BYTES];

    if (self->skip_reason == NULL && (!self->has_begun || (ttl_ms <= 0 && ttl_ms != NO_EXPIRY))) {
        self->skip_reason = REDIS_KEY_GONE;
    }
    if (self->skip_reason != NULL) {
        return !self->has_begun || put_deletion(self);
    }

    redis_copy_begin(self, ttl_ms == NO_EXPIRY ? "PERSIST" : "PEXPIRE", NULL);
    if (ttl_ms != NO_EXPIRY) {
        snprintf(text, sizeof(text), "%" PRId64, ttl_ms);
        redis_copy_add_text(self, text);
    }
    return put(self, true);
}
