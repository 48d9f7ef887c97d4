/* Formats names, lists and counts for messages about a cluster. */
#include "cluster/phrases.h"

enum {
    NAMES_SHOWN = 4,
    PRINTABLE_MAX_BYTES = 400,
};

void names_add(struct names *self, const char *name, struct arena *arena)
{
    for (size_t i = 0; i < self->count; i++) {
        if (strcmp(self->each[i], name) == 0) {
            return;
        }
    }
    ARENA_APPEND(arena, self->each, self->count, name);
}

const char *names_join(struct names list, struct arena *arena)
{
    const char *text = "";

    for (size_t i = 0; i < list.count && i < NAMES_SHOWN; i++) {
        const char *separator = i == 0 ? "" : i + 1 == list.count ? " and " : ", ";
        text = arena_print(arena, "%s%s%s", text, separator, list.each[i]);
    }
    if (list.count > NAMES_SHOWN) {
        text = arena_print(arena, "%s and %zu more", text, list.count - NAMES_SHOWN);
    }
    return text;
}

const char *phrase_agree(size_t count, const char *one, const char *many)
{
    return count == 1 ? one : many;
}

const char *phrase_shards_have(size_t count, size_t total, struct arena *arena)
{
    return arena_print(arena, "%zu of %zu %s %s", count, total,
                       phrase_agree(total, "shard", "shards"), phrase_agree(count, "has", "have"));
}

const char *phrase_printable(const char *text, struct arena *arena)
{
    char *copy = arena_print(arena, "%.*s", PRINTABLE_MAX_BYTES, text);

    for (char *each = copy; *each != '\0'; each++) {
        if (*each < ' ' || *each > '~') {
            *each = '?';
        }
    }
    return copy;
}
