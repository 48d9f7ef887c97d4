/* Copies a Redis server's keys: SCAN names them, and TYPE and STRLEN sort them. GET and PTTL fetch
 * the strings, few enough at a time that Redis does not pile up replies. */
#include "cli/commands/bulk/redis_import.h"

#include <inttypes.h>

#include "base/memory.h"
#include "cli/commands/bulk/bulk.h"
#include "cli/commands/bulk/progress.h"
#include "cli/commands/bulk/redis_collections.h"
#include "cli/commands/bulk/redis_source.h"
#include "cli/commands/bulk/skipped.h"
#include "cli/output.h"
#include "cli/password.h"
#include "cli/verdict.h"
#include "client/ask.h"
#include "client/client.h"

#define SCAN_COUNT "500"
#define PAGE_MAX_BYTES (16 * MIB)
#define FETCH_BYTES MIB

#define TOO_LARGE "value over 16 MiB"

enum {
    NO_EXPIRY = -1,
};

struct named_key {
    Bytes key;
    uint64_t value_bytes;
};

struct redis_import {
    struct redis_source source;
    struct skipped skipped;
    struct progress progress;
    struct buffer cursor;
    struct buffer value;
    bool takes_all_databases;
    bool takes_collections;
    uint32_t target; /* the cluster's database */

    /* What the last SCAN named, less those that were skipped. */
    struct named_key *keys; /* once they are sorted, the strings */
    size_t key_count;
    struct redis_copy *collections;
    size_t collection_count;
};

static void queue(struct redis_import *self, const char *name, Bytes argument)
{
    Bytes words[] = {bytes_of_text(name), argument};

    redis_link_queue(&self->source.link, words, COUNT_OF(words));
}

static const char *text_read(const struct redis_import *self)
{
    return (const char *)self->source.link.part.text.data;
}

static bool scan_page(struct redis_import *self, struct arena *arena)
{
    const struct redis_part *part = &self->source.link.part;
    Bytes words[] = {bytes_of_text("SCAN"), buffer_bytes(&self->cursor), bytes_of_text("COUNT"),
                     bytes_of_text(SCAN_COUNT)};

    redis_link_queue(&self->source.link, words, COUNT_OF(words));
    if (!redis_link_expect(&self->source.link, RESP_ARRAY) ||
        !redis_link_expect(&self->source.link, RESP_BULK)) {
        return false;
    }
    self->cursor.size = 0;
    buffer_append(&self->cursor, buffer_bytes(&part->text));
    if (!redis_link_expect(&self->source.link, RESP_ARRAY)) {
        return false;
    }

    self->keys = NULL;
    self->key_count = 0;
    for (int64_t left = part->number; left > 0; left--) {
        if (!redis_link_expect(&self->source.link, RESP_BULK)) {
            return false;
        }
        if (arena_size(arena) > PAGE_MAX_BYTES) {
            return error_set(&self->source.link.problem,
                             "one reply to SCAN has over 16 MiB of keys");
        }

        Bytes key = buffer_bytes(&part->text);
        if (key.len > KEY_MAX_BYTES) {
            skipped_add(&self->skipped, "key over 8 KiB", 1, &key);
        } else {
            struct named_key named = {.key = arena_copy_bytes(arena, key)};
            ARENA_APPEND(arena, self->keys, self->key_count, named);
        }
    }
    return true;
}

static bool is_of_wrong_type(const struct redis_import *self)
{
    return redis_link_has_error(&self->source.link, "WRONGTYPE");
}

static void add_collection(struct redis_import *self, Bytes key, KeyType type, struct arena *arena)
{
    struct redis_copy copy = {&self->source.link, &self->progress.keys, self->target, key,
                              .type = type};

    ARENA_APPEND(arena, self->collections, self->collection_count, copy);
}

static bool sort_keys(struct redis_import *self, struct arena *arena)
{
    const struct redis_part *part = &self->source.link.part;
    size_t count = self->key_count;

    for (size_t i = 0; i < count; i++) {
        queue(self, "TYPE", self->keys[i].key);
        queue(self, "STRLEN", self->keys[i].key);
    }

    self->key_count = 0;
    self->collections = NULL;
    self->collection_count = 0;
    for (size_t i = 0; i < count; i++) {
        Bytes key = self->keys[i].key;
        if (!redis_link_expect(&self->source.link, RESP_STATUS)) {
            return false;
        }

        const char *reason = NULL;
        KeyType type;
        bool is_collection =
            self->takes_collections && redis_collection_type(text_read(self), &type);
        if (strcmp(text_read(self), "string") != 0) {
            reason = strcmp(text_read(self), "none") == 0
                         ? REDIS_KEY_GONE
                         : arena_print(arena, "type %.64s", text_read(self));
        }
        if (!redis_link_read(&self->source.link, 0) ||
            (!is_of_wrong_type(self) && !redis_link_got(&self->source.link, RESP_INTEGER))) {
            return false;
        }

        if (is_collection) {
            add_collection(self, key, type, arena);
        } else if (reason != NULL || (uint64_t)part->number > VALUE_MAX_BYTES) {
            skipped_add(&self->skipped, reason != NULL ? reason : TOO_LARGE, 1, &key);
        } else {
            self->keys[self->key_count++] = (struct named_key){key, (uint64_t)part->number};
        }
    }
    return true;
}

/* Takes the replies to GET and PTTL. The key may have changed since it was looked at. */
static bool copy_key(struct redis_import *self, Bytes key)
{
    struct redis_part *part = &self->source.link.part;

    if (!redis_link_read(&self->source.link, VALUE_MAX_BYTES) ||
        (!is_of_wrong_type(self) && !redis_link_got(&self->source.link, RESP_BULK))) {
        return false;
    }

    int64_t length = is_of_wrong_type(self) ? -1 : part->number;
    struct buffer spare = self->value;
    self->value = part->text;
    part->text = spare;
    if (!redis_link_expect(&self->source.link, RESP_INTEGER)) {
        return false;
    }

    bool is_gone = length < 0 || part->number < NO_EXPIRY || part->number == 0;
    if (is_gone || (uint64_t)length > VALUE_MAX_BYTES) {
        skipped_add(&self->skipped, is_gone ? REDIS_KEY_GONE : TOO_LARGE, 1, &key);
        return true;
    }

    struct entry entry = {
        .database = self->target,
        .key = key,
        .value = buffer_bytes(&self->value),
        .expiry_ms = part->number == NO_EXPIRY ? 0 : part->number,
        .expiry_is_relative = true,
    };
    bool is_taken = loader_put(self->source.link.loader, &entry, ++self->progress.keys);
    if (self->value.size > FETCH_BYTES) {
        buffer_release(&self->value);
    }
    return is_taken;
}

static bool copy_strings(struct redis_import *self)
{
    for (size_t asked = 0, copied = 0; copied < self->key_count;) {
        for (uint64_t size = 0; asked < self->key_count && size < FETCH_BYTES; asked++) {
            queue(self, "GET", self->keys[asked].key);
            queue(self, "PTTL", self->keys[asked].key);
            size += self->keys[asked].value_bytes;
        }
        for (; copied < asked; copied++) {
            if (!copy_key(self, self->keys[copied].key)) {
                return false;
            }
            progress_show(&self->progress);
        }
    }
    return true;
}

static bool copy_database(struct redis_import *self)
{
    bool goes_on = true;

    self->cursor.size = 0;
    buffer_print(&self->cursor, "0");
    do {
        struct arena *arena = arena_create();
        goes_on = scan_page(self, arena) && sort_keys(self, arena) && copy_strings(self) &&
                  redis_collections_copy(self->collections, self->collection_count, &self->skipped);
        self->progress.done = self->progress.keys + self->skipped.count;
        arena_release(arena);
    } while (goes_on && !bytes_equal(buffer_bytes(&self->cursor), bytes_of_text("0")));
    return goes_on;
}

/* Without INFO, only a try tells which databases there are. */
static bool copy_other_databases(struct redis_import *self, const struct redis_server *server)
{
    struct redis_source *source = &self->source;
    bool goes_on = true;

    for (self->target = 1; goes_on && self->target < DATABASE_COUNT; self->target++) {
        uint64_t count = redis_server_count_keys(server, self->target);

        if (count == 0 && server->info[0] != '\0') {
            continue;
        }
        if (!redis_source_select(source, self->target)) {
            return false;
        }
        if (source->link.part.type != RESP_ERROR) {
            goes_on = copy_database(self);
        } else if (count > 0) {
            redis_source_skip_database(source, self->target, count, &self->skipped);
        }
    }
    return goes_on;
}

static bool copy_all(struct redis_import *self)
{
    struct redis_source *source = &self->source;
    bool takes_others = self->takes_all_databases && !source->is_cluster;

    self->progress.total = redis_source_count_keys(source, takes_others, &self->skipped);
    for (size_t i = 0; i < source->server_count; i++) {
        if (!redis_source_connect(source, &source->servers[i].address) || !copy_database(self)) {
            return false;
        }
    }
    return !takes_others || copy_other_databases(self, &source->servers[0]);
}

/* Empty if there is none, and NULL on failure. */
static const char *find_password(const struct invocation *invocation, struct error *error)
{
    const char *path = option_text(invocation, "redis-password-file");
    const char *inherited = getenv(REDIS_PASSWORD_VARIABLE);

    if (path != NULL) {
        return password_read_file(path, invocation->arena, error);
    }
    return inherited != NULL ? inherited : "";
}

static enum exit_code report_failure(struct redis_import *self)
{
    const struct loader_tally *tally = loader_tally(self->source.link.loader);
    const struct redis_link *link = &self->source.link;
    bool has_moved = redis_link_has_error(link, "MOVED ") || redis_link_has_error(link, "ASK ");
    bool was_refused =
        link->part.type == RESP_ERROR && !has_moved && !redis_link_has_error(link, "CLUSTERDOWN");
    const char *remains =
        arena_print(self->skipped.arena,
                    "At least %" PRIu64 " key%s copied, but perhaps not all. It is safe "
                    "to run this command again.",
                    tally->written, tally->written == 1 ? " was" : "s were");

    if (tally->failed) {
        return complain_of(tally->code, tally->problem.text,
                           tally->code == EXIT_UNKNOWN ? remains : "Nothing was written.");
    }
    if (has_moved) {
        error_set(&self->source.link.problem, "%s", REDIS_SLOTS_MOVED);
    }
    error_wrap(&self->source.link.problem, "Redis at %s",
               address_format(&self->source.address).text);
    if (tally->written > 0) {
        return complain_of(EXIT_UNKNOWN, self->source.link.problem.text, remains);
    }
    return complain_of(was_refused ? EXIT_USAGE : EXIT_UNAVAILABLE, self->source.link.problem.text,
                       was_refused && !redis_link_has_error(link, "NOPERM")
                           ? "Nothing was written. A password comes from "
                             "--redis-password-file or " REDIS_PASSWORD_VARIABLE "."
                           : "Nothing was written.");
}

static enum exit_code report(const struct redis_import *self, bool as_json)
{
    uint64_t written = loader_tally(self->source.link.loader)->written;

    if (as_json) {
        output_json(json_pack("{sI so}", "keys", (json_int_t)written, "skipped",
                              skipped_json(&self->skipped)));
    } else {
        if (self->source.is_cluster) {
            printf("Read a Redis Cluster with %zu master%s.\n", self->source.server_count,
                   plural(self->source.server_count));
        }
        printf("Imported %" PRIu64 " key%s, and skipped %" PRIu64 "%s\n", written, plural(written),
               self->skipped.count, self->skipped.count > 0 ? ":" : ".");
        skipped_print(&self->skipped, stdout);
    }
    redis_source_warn(&self->source);
    return verdict_after_write();
}

enum exit_code redis_import(const struct invocation *invocation, struct loader *loader,
                            const Routes *routes)
{
    struct redis_import self = {
        .source =
            {
                .arena = invocation->arena,
                .user = option_text(invocation, "redis-user"),
                .timeout_ms = client_timeout_ms(invocation->client),
                .link.loader = loader,
            },
        .skipped.arena = invocation->arena,
        .takes_all_databases = !option_given(invocation, "redis-db") &&
                               !option_given(invocation, "db") && !routes_are_of_version_1(routes),
        .takes_collections = !routes_are_of_version_1(routes),
        .target = client_database(invocation->client),
    };
    struct address address;
    struct error error;

    if (!option_number(invocation, "redis-db", 0, INT32_MAX, &self.source.database)) {
        return EXIT_USAGE;
    }
    if (!address_parse(option_text(invocation, "from-redis"), &address, &error)) {
        return complain(EXIT_USAGE, "--from-redis: %s.", error.text);
    }

    self.source.password = find_password(invocation, &error);
    if (self.source.password == NULL) {
        return complain(EXIT_USAGE, "--redis-password-file: %s.", error.text);
    }

    self.progress = progress_start("Importing");
    bool is_read = redis_source_survey(&self.source, &address) && copy_all(&self) &&
                   redis_source_confirm(&self.source);
    bool is_written = loader_drain(loader);
    progress_end(&self.progress);

    enum exit_code code = is_read && is_written ? report(&self, option_given(invocation, "json"))
                                                : report_failure(&self);
    redis_link_close(&self.source.link);
    buffer_release(&self.cursor);
    buffer_release(&self.value);
    return code;
}
