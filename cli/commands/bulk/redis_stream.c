/* Copies what a stream of Redis's has beside its entries. */
#include <inttypes.h>

#include "base/memory.h"
#include "cli/commands/bulk/redis_copy.h"

#define PENDING_PAGE "500"
#define NO_ID "0-0"

enum {
    DECIMAL = 10,
    FIELDS_MAX = 3,
    PENDING_FIELDS = 4,
};

/* Some values of one of XINFO's maps. One that is absent or null has no data. */
struct fields {
    Bytes at[FIELDS_MAX];
};

const char *redis_stream_id_after(const char *id, struct arena *arena)
{
    char *rest = NULL;
    uint64_t time_ms = strtoull(id, &rest, DECIMAL);
    uint64_t sequence = rest[0] == '-' ? strtoull(rest + 1, NULL, DECIMAL) : 0;

    if (++sequence == 0 && ++time_ms == 0) {
        return NULL;
    }
    return arena_print(arena, "%" PRIu64 "-%" PRIu64, time_ms, sequence);
}

/* A NUL follows it. */
static Bytes copy_of_part(const struct redis_link *link, struct arena *arena)
{
    return bytes_of(arena_copy(arena, link->part.text.data, link->part.text.size + 1),
                    link->part.text.size);
}

/* After the head of a map. */
static bool read_fields(struct redis_link *link, const char *const *names, struct fields *out,
                        struct arena *arena)
{
    *out = (struct fields){0};
    for (int64_t left = link->part.number / 2; left > 0; left--) {
        size_t field = 0;

        if (!redis_link_expect(link, RESP_BULK)) {
            return false;
        }
        while (names[field] != NULL &&
               !bytes_equal(bytes_of_text(names[field]), buffer_bytes(&link->part.text))) {
            field++;
        }
        if (!redis_link_read(link, VALUE_MAX_BYTES)) {
            return false;
        }
        if (names[field] != NULL && (link->part.type == RESP_INTEGER ||
                                     (link->part.type == RESP_BULK && link->part.number >= 0))) {
            out->at[field] = copy_of_part(link, arena);
        }
        if (!redis_link_skip_items(link)) {
            return false;
        }
    }
    return true;
}

/* Reads the head of the reply. If the stream or the group has gone meanwhile, that is an empty
 * array, and the key is skipped. */
static bool ask(struct redis_copy *self, const Bytes *words, size_t count)
{
    struct redis_link *link = self->link;

    redis_link_queue(link, words, count);
    if (!redis_link_read(link, 0)) {
        return false;
    }
    if (redis_link_has_error(link, "ERR no such key") || redis_link_has_error(link, "NOGROUP") ||
        redis_link_has_error(link, "WRONGTYPE")) {
        self->skip_reason = REDIS_KEY_GONE;
        link->part.type = RESP_ARRAY;
        link->part.number = 0;
    }
    return redis_link_got(link, RESP_ARRAY);
}

/* `group` may be NULL. */
static bool ask_info(struct redis_copy *self, const char *subject, const Bytes *group)
{
    Bytes words[] = {bytes_of_text("XINFO"), bytes_of_text(subject), self->key,
                     group != NULL ? *group : (Bytes){0}};

    return ask(self, words, COUNT_OF(words) - (group == NULL));
}

static void add_option(struct redis_copy *self, const char *name, Bytes value)
{
    if (value.data != NULL) {
        redis_copy_add_text(self, name);
        redis_copy_add(self, value);
    }
}

static bool send_for_group(struct redis_copy *self, const char *action, Bytes group, Bytes last)
{
    redis_copy_begin(self, "XGROUP", action);
    redis_copy_add(self, group);
    if (last.data != NULL) {
        redis_copy_add(self, last);
    }
    return redis_copy_send(self);
}

/* Only a group can make a stream that has never had an entry. */
static bool make_empty_stream(struct redis_copy *self)
{
    Bytes group = bytes_of_text("import");

    redis_copy_begin(self, "XGROUP", "CREATE");
    redis_copy_add(self, group);
    redis_copy_add_text(self, NO_ID);
    redis_copy_add_text(self, "MKSTREAM");
    return redis_copy_send(self) && send_for_group(self, "DESTROY", group, (Bytes){0});
}

/* Redis before 7.0 tells only the first of these. */
static bool copy_ids(struct redis_copy *self, struct arena *arena)
{
    static const char *const names[] = {"last-generated-id", "entries-added",
                                        "max-deleted-entry-id", NULL};
    struct fields stream;

    if (!ask_info(self, "STREAM", NULL) || !read_fields(self->link, names, &stream, arena) ||
        (!self->has_begun && !make_empty_stream(self))) {
        return false;
    }
    if (stream.at[0].data != NULL) {
        redis_copy_begin(self, "XSETID", NULL);
        redis_copy_add(self, stream.at[0]);
        add_option(self, "ENTRIESADDED", stream.at[1]);
        add_option(self, "MAXDELETEDID", stream.at[2]);
    }
    return redis_copy_send(self);
}

static bool copy_consumers(struct redis_copy *self, Bytes group)
{
    static const char *const names[] = {"name", NULL};
    bool goes_on = ask_info(self, "CONSUMERS", &group);

    for (int64_t left = self->link->part.number; goes_on && left > 0; left--) {
        struct arena *arena = arena_create();
        struct fields consumer;

        goes_on = redis_link_expect(self->link, RESP_ARRAY) &&
                  read_fields(self->link, names, &consumer, arena) &&
                  send_for_group(self, "CREATECONSUMER", group, consumer.at[0]);
        arena_release(arena);
    }
    return goes_on;
}

/* Of XPENDING's reply: an id, its consumer, its idle time, and how often it was delivered. */
static bool copy_pending_entry(struct redis_copy *self, Bytes group, const char **next_id,
                               struct arena *arena)
{
    Bytes fields[PENDING_FIELDS];

    if (!redis_link_expect(self->link, RESP_ARRAY)) {
        return false;
    }
    for (size_t i = 0; i < PENDING_FIELDS; i++) {
        if (!(i < 2 ? redis_copy_read(self) : redis_link_expect(self->link, RESP_INTEGER))) {
            return false;
        }
        fields[i] = copy_of_part(self->link, arena);
    }

    *next_id = redis_stream_id_after((const char *)fields[0].data, arena);
    redis_copy_begin(self, "XCLAIM", NULL);
    redis_copy_add(self, group);
    redis_copy_add(self, fields[1]);
    redis_copy_add_text(self, "0");
    redis_copy_add(self, fields[0]);
    add_option(self, "IDLE", fields[2]);
    add_option(self, "RETRYCOUNT", fields[3]);
    add_option(self, "FORCE", bytes_of_text("JUSTID"));
    self->element_count++;
    return redis_copy_send(self);
}

static bool copy_pending(struct redis_copy *self, Bytes group)
{
    struct arena *arena = arena_create();
    bool goes_on = true;

    for (const char *from = "-"; goes_on && from != NULL;) {
        Bytes words[] = {
            bytes_of_text("XPENDING"), self->key,          group,
            bytes_of_text(from),       bytes_of_text("+"), bytes_of_text(PENDING_PAGE)};

        goes_on = ask(self, words, COUNT_OF(words));
        arena_release(arena);
        arena = arena_create();
        from = NULL;
        for (int64_t left = self->link->part.number; goes_on && left > 0; left--) {
            goes_on = copy_pending_entry(self, group, &from, arena);
        }
    }
    arena_release(arena);
    return goes_on;
}

static bool copy_groups(struct redis_copy *self, struct arena *arena)
{
    static const char *const names[] = {"name", "last-delivered-id", "entries-read", NULL};
    struct fields *groups = NULL;
    size_t count = 0;
    bool goes_on = ask_info(self, "GROUPS", NULL);

    for (int64_t left = self->link->part.number; goes_on && left > 0; left--) {
        struct fields group = {0};

        goes_on = redis_link_expect(self->link, RESP_ARRAY) &&
                  read_fields(self->link, names, &group, arena);
        ARENA_APPEND(arena, groups, count, group);
    }

    for (size_t i = 0; goes_on && i < count; i++) {
        Bytes name = groups[i].at[0];

        redis_copy_begin(self, "XGROUP", "CREATE");
        redis_copy_add(self, name);
        redis_copy_add(self, groups[i].at[1]);
        add_option(self, "ENTRIESREAD", groups[i].at[2]);
        goes_on = redis_copy_send(self) && copy_consumers(self, name) && copy_pending(self, name);
    }
    return goes_on;
}

bool redis_copy_stream_state(struct redis_copy *self)
{
    struct arena *arena = arena_create();
    bool goes_on = copy_ids(self, arena) && copy_groups(self, arena);

    arena_release(arena);
    return goes_on;
}
