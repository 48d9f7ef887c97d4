/* Copies collections from Redis. Several share each round trip, as most have only one page. */
#include "cli/commands/bulk/redis_collections.h"

#include <inttypes.h>

#include "base/memory.h"
#include "types/key_type.h"

#define COMMAND_USUAL_BYTES (128 * KIB)
#define PAGE_TEXT "500"

enum {
    PAGE_ELEMENTS = 500,
    KEYS_AT_ONCE = 32,
};

static const struct {
    const char *read;
    const char *write;
    int64_t width; /* of an element in the reply */
} commands[] = {
    [KEY_TYPE__HASH] = {"HSCAN", "HSET", 2},    [KEY_TYPE__SET] = {"SSCAN", "SADD", 1},
    [KEY_TYPE__ZSET] = {"ZSCAN", "ZADD", 2},    [KEY_TYPE__LIST] = {"LRANGE", "RPUSH", 1},
    [KEY_TYPE__STREAM] = {"XRANGE", "XADD", 1},
};

struct reading {
    struct redis_copy copy;
    struct buffer from; /* a cursor or an id; empty at the start */
    int64_t index;      /* in a list */
    bool is_read;
    bool has_ended;
    int64_t ttl_ms;
};

bool redis_collection_type(const char *name, KeyType *type)
{
    for (*type = KEY_TYPE__HASH; *type < COUNT_OF(commands); ++*type) {
        if (strcmp(name, key_type_name(*type)) == 0) {
            return true;
        }
    }
    return false;
}

static void ask_for_page(const struct reading *self, struct arena *arena)
{
    const struct redis_copy *copy = &self->copy;
    Bytes from = self->from.size > 0 ? buffer_bytes(&self->from) : bytes_of_text("0");
    Bytes name = bytes_of_text(commands[copy->type].read);
    Bytes count[] = {bytes_of_text("COUNT"), bytes_of_text(PAGE_TEXT)};

    if (copy->type == KEY_TYPE__LIST) {
        Bytes words[] = {
            name, copy->key, bytes_of_text(arena_print(arena, "%" PRId64, self->index)),
            bytes_of_text(arena_print(arena, "%" PRId64, self->index + PAGE_ELEMENTS - 1))};
        redis_link_queue(copy->link, words, COUNT_OF(words));
    } else if (copy->type == KEY_TYPE__STREAM) {
        Bytes words[] = {name, copy->key, from, bytes_of_text("+"), count[0], count[1]};
        redis_link_queue(copy->link, words, COUNT_OF(words));
    } else {
        Bytes words[] = {name, copy->key, from, count[0], count[1]};
        redis_link_queue(copy->link, words, COUNT_OF(words));
    }
    redis_link_queue(copy->link, (Bytes[]){bytes_of_text("PTTL"), copy->key}, 2);
}

static void go_on_from(struct reading *self, const char *text)
{
    self->from.size = 0;
    buffer_append(&self->from, bytes_of_text(text));
}

static bool add_words(struct redis_copy *copy, int64_t count)
{
    for (; count > 0; count--) {
        if (!redis_copy_read(copy)) {
            return false;
        }
        redis_copy_add(copy, buffer_bytes(&copy->link->part.text));
    }
    return true;
}

/* ZSCAN gives the member first, and ZADD takes it last. */
static bool add_scored_member(struct redis_copy *copy)
{
    if (!redis_copy_read(copy)) {
        return false;
    }

    struct buffer member = copy->link->part.text;
    copy->link->part.text = (struct buffer){0};
    bool is_read = add_words(copy, 1);
    redis_copy_add(copy, buffer_bytes(&member));
    buffer_release(&member);
    return is_read;
}

static bool add_entry(struct reading *self, struct arena *arena)
{
    struct redis_link *link = self->copy.link;

    if (!redis_link_expect(link, RESP_ARRAY) || !add_words(&self->copy, 1)) {
        return false;
    }

    const char *next_id = redis_stream_id_after((const char *)link->part.text.data, arena);
    self->is_read |= next_id == NULL;
    go_on_from(self, next_id != NULL ? next_id : "");
    return redis_link_expect(link, RESP_ARRAY) && add_words(&self->copy, link->part.number);
}

static bool take_elements(struct reading *self, int64_t count, struct arena *arena)
{
    struct redis_copy *copy = &self->copy;
    bool is_stream = copy->type == KEY_TYPE__STREAM;

    for (; count > 0; count--) {
        if (copy->element_count++ == 0) {
            redis_copy_begin(copy, commands[copy->type].write, NULL);
        }

        bool is_read = is_stream                      ? add_entry(self, arena)
                       : copy->type == KEY_TYPE__ZSET ? add_scored_member(copy)
                                                      : add_words(copy, commands[copy->type].width);
        bool is_full = is_stream || copy->element_count == PAGE_ELEMENTS ||
                       copy->command.size >= COMMAND_USUAL_BYTES;
        if (!is_read || (is_full && !redis_copy_send(copy))) {
            return false;
        }
    }
    return redis_copy_send(copy);
}

static bool take_page(struct reading *self, struct arena *arena)
{
    struct redis_copy *copy = &self->copy;
    struct redis_link *link = copy->link;

    if (!redis_link_read(link, 0)) {
        return false;
    }
    if (redis_link_has_error(link, "WRONGTYPE") || redis_link_has_error(link, "NOPERM")) {
        copy->skip_reason = redis_link_has_error(link, "NOPERM")
                                ? "of a type that Redis does not let this user read"
                                : REDIS_KEY_GONE;
        return true;
    }
    if (!redis_link_got(link, RESP_ARRAY)) {
        return false;
    }

    if (copy->type == KEY_TYPE__LIST || copy->type == KEY_TYPE__STREAM) {
        self->is_read = link->part.number < PAGE_ELEMENTS;
        self->index += PAGE_ELEMENTS;
    } else {
        if (!redis_link_expect(link, RESP_BULK)) {
            return false;
        }
        go_on_from(self, (const char *)link->part.text.data);
        self->is_read = bytes_equal(buffer_bytes(&self->from), bytes_of_text("0"));
        if (!redis_link_expect(link, RESP_ARRAY)) {
            return false;
        }
    }
    return take_elements(self, link->part.number / commands[copy->type].width, arena);
}

static bool end(struct reading *self, struct skipped *skipped)
{
    struct redis_copy *copy = &self->copy;
    bool goes_on = (copy->type != KEY_TYPE__STREAM || copy->skip_reason != NULL ||
                    redis_copy_stream_state(copy)) &&
                   redis_copy_end(copy, self->ttl_ms);

    self->has_ended = true;
    if (copy->skip_reason != NULL) {
        skipped_add(skipped, copy->skip_reason, 1, &copy->key);
    }
    return goes_on;
}

/* Takes a page of each that has not ended. `left` counts those. */
static bool take_round(struct reading *all, size_t count, size_t *left, struct skipped *skipped)
{
    struct redis_link *link = all[0].copy.link;
    struct arena *arena = arena_create();
    bool goes_on = true;

    for (size_t i = 0; i < count; i++) {
        if (!all[i].has_ended) {
            ask_for_page(&all[i], arena);
        }
    }
    for (size_t i = 0; goes_on && i < count; i++) {
        if (!all[i].has_ended) {
            goes_on = take_page(&all[i], arena) && redis_link_expect(link, RESP_INTEGER);
            all[i].ttl_ms = link->part.number;
        }
    }
    for (size_t i = 0; goes_on && i < count; i++) {
        if (!all[i].has_ended && (all[i].is_read || all[i].copy.skip_reason != NULL)) {
            goes_on = end(&all[i], skipped);
            --*left;
        }
    }
    arena_release(arena);
    return goes_on;
}

bool redis_collections_copy(const struct redis_copy *copies, size_t count, struct skipped *skipped)
{
    bool goes_on = true;

    for (size_t first = 0; goes_on && first < count; first += KEYS_AT_ONCE) {
        struct reading all[KEYS_AT_ONCE];
        size_t taken = min_u64(count - first, KEYS_AT_ONCE);

        for (size_t i = 0; i < taken; i++) {
            all[i] = (struct reading){.copy = copies[first + i]};
        }
        for (size_t left = taken; goes_on && left > 0;) {
            goes_on = take_round(all, taken, &left, skipped);
        }
        for (size_t i = 0; i < taken; i++) {
            buffer_release(&all[i].from);
            buffer_release(&all[i].copy.command);
        }
    }
    return goes_on;
}
