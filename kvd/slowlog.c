/* The latest commands that took this node long to answer. */
#include "kvd/slowlog.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/units.h"

enum {
    KEPT_ARGS = 32,
    KEPT_ARG_BYTES = 128,
    NOTE_BYTES = 48,
};

void slowlog_init(struct slowlog *self)
{
    *self = (struct slowlog){.slower_than_us = SLOWLOG_DEFAULT_US,
                             .max_length = SLOWLOG_DEFAULT_LENGTH};
    TAILQ_INIT(&self->entries);
}

static struct slowlog_entry *take_oldest(struct slowlog *self)
{
    struct slowlog_entry *oldest = TAILQ_LAST(&self->entries, slowlog_entries);

    TAILQ_REMOVE(&self->entries, oldest, link);
    self->length--;
    return oldest;
}

/* Appends one argument: `kept`, and a note of what is left out. */
static void append_with_note(struct buffer *packed, Bytes kept, size_t left_out, const char *unit)
{
    char text[KEPT_ARG_BYTES + NOTE_BYTES];

    memcpy(text, kept.data, kept.len);

    int note_bytes = snprintf(text + kept.len, NOTE_BYTES, "... (%zu more %s)", left_out, unit);
    args_append(packed, bytes_of(text, kept.len + (size_t)note_bytes));
}

static void append_args(struct buffer *packed, struct args args, bool has_secrets)
{
    size_t kept = args.count > KEPT_ARGS ? KEPT_ARGS - 1 : args.count;

    for (size_t i = 0; i < kept; i++) {
        Bytes arg = has_secrets && i > 0 ? bytes_of_text("(redacted)") : args.at[i];

        if (arg.len > KEPT_ARG_BYTES) {
            append_with_note(packed, bytes_of(arg.data, KEPT_ARG_BYTES), arg.len - KEPT_ARG_BYTES,
                             "bytes");
        } else {
            args_append(packed, arg);
        }
    }
    if (kept < args.count) {
        append_with_note(packed, bytes_of_text(""), args.count - kept, "arguments");
    }
}

/* A full log reuses its oldest entry: under overload every command is slow. */
void slowlog_add(struct slowlog *self, const struct slow_command *command)
{
    struct slowlog_entry *entry = self->length >= (size_t)self->max_length
                                      ? take_oldest(self)
                                      : memory_zeroed(1, sizeof(*entry));

    entry->id = self->next_id++;
    entry->time_s = command->time_s;
    entry->duration_us = command->duration_us;
    entry->packed.size = 0;
    args_append(&entry->packed, bytes_of_text(command->address));
    args_append(&entry->packed, bytes_of_text(command->client_name));
    append_args(&entry->packed, command->args, command->has_secrets);

    TAILQ_INSERT_HEAD(&self->entries, entry, link);
    self->length++;
}

void slowlog_trim(struct slowlog *self, size_t length)
{
    struct slowlog_entry *oldest = TAILQ_LAST(&self->entries, slowlog_entries);

    while (self->length > length) {
        struct slowlog_entry *newer = TAILQ_PREV(oldest, slowlog_entries, link);

        TAILQ_REMOVE(&self->entries, oldest, link);
        self->length--;
        buffer_release(&oldest->packed);
        free(oldest);
        oldest = newer;
    }
}
