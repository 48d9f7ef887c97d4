/* Scripts and libraries as the cluster keeps them. */
#include "command/scripts/store.h"

#include <strings.h>

#include "base/checksum.h"
#include "types/element_row.h"
#include "types/hash.h"

/* In a hash of scripts: the length of all their sources, in 8 bytes. */
#define SIZE_FIELD "size"

/* A packed library is its name and its source, and then for each function these arguments. */
enum {
    LIBRARY_ARGS = 2,
    FUNCTION_ARGS = 3, /* its name; its flags and whether it has a description; the description */
    FUNCTIONS_MAX = 5000,
};

static struct kv_key *open_hash(struct kv_txn *txn, const char *name)
{
    struct kv_key *key = kv_open_in(txn, DATABASE_SYSTEM, bytes_of_text(name), NEED_LENGTH);

    if (key->present && key->record.type != KEY_TYPE__HASH) {
        txn->trouble = FAILURE__REASON__DAMAGED_RECORD;
        return kv_open(txn, key->name, NEED_LENGTH);
    }
    return key;
}

bool script_store_get(struct kv_txn *txn, Bytes sha, Bytes *source)
{
    return !bytes_equal(sha, bytes_of_text(SIZE_FIELD)) &&
           (hash_get(txn, open_hash(txn, LOADED_SCRIPTS_KEY), sha, source) ||
            hash_get(txn, open_hash(txn, SENT_SCRIPTS_KEY), sha, source));
}

/* Drops the first script from this position on, and takes it off `size_bytes`. */
static bool drop_next(struct kv_txn *txn, struct kv_key *key, Bytes from, uint64_t *size_bytes)
{
    struct element_cursor cursor =
        element_cursor_begin(txn, key, (struct key_range){.from = from}, FORWARD);
    struct element dropped = {0};

    while (dropped.name.len == 0 && element_cursor_next(&cursor)) {
        if (!bytes_equal(cursor.element.name, bytes_of_text(SIZE_FIELD))) {
            dropped.name = arena_copy_bytes(txn->arena, cursor.element.name);
            *size_bytes -= min_u64(cursor.element.value.len, *size_bytes);
        }
    }
    element_cursor_release(&cursor);
    return dropped.name.len > 0 && hash_delete(txn, key, dropped.name);
}

/* A script's neighbour in the hash is as good as one chosen at random. */
void script_store_put(struct kv_txn *txn, const char *key_name, Bytes sha, Bytes source)
{
    struct kv_key *key = open_hash(txn, key_name);
    uint64_t most = strcmp(key_name, SENT_SCRIPTS_KEY) == 0 ? SENT_SCRIPTS_MAX : LOADED_SCRIPTS_MAX;
    uint8_t room[POSITION_MAX_BYTES];
    Bytes size = {0};

    if (hash_get(txn, key, sha, NULL)) {
        return;
    }
    hash_get(txn, key, bytes_of_text(SIZE_FIELD), &size);

    uint64_t size_bytes =
        source.len + (size.len == sizeof(uint64_t) ? bytes_read_u64(size.data) : 0);
    Bytes position = element_position(KEY_TYPE__HASH, sha, room);
    bool has_more = true;
    while (has_more &&
           (elements_size(key) > most || size_bytes > 2 * txn->source.value_max_bytes)) {
        has_more = drop_next(txn, key, position, &size_bytes) ||
                   drop_next(txn, key, (Bytes){0}, &size_bytes);
    }

    bytes_write_u64(room, size_bytes);
    hash_set(txn, key, sha, source);
    hash_set(txn, key, bytes_of_text(SIZE_FIELD), bytes_of(room, sizeof(uint64_t)));
}

void script_store_flush(struct kv_txn *txn)
{
    kv_delete(txn, open_hash(txn, LOADED_SCRIPTS_KEY));
    kv_delete(txn, open_hash(txn, SENT_SCRIPTS_KEY));
    Bytes empty = bytes_of_text("");

    kv_put(txn, kv_open_in(txn, DATABASE_SYSTEM, bytes_of_text(SCRIPT_FLUSH_KEY), NEED_LENGTH),
           empty, checksum_of(empty), 0);
}

static Bytes library_pack(const struct library *self, struct arena *arena)
{
    struct args args = {0};

    ARENA_APPEND(arena, args.at, args.count, self->name);
    ARENA_APPEND(arena, args.at, args.count, self->source);
    for (size_t i = 0; i < self->function_count; i++) {
        const struct function *function = &self->functions[i];
        const uint8_t marks[] = {(uint8_t)function->flags, function->has_description};

        ARENA_APPEND(arena, args.at, args.count, function->name);
        ARENA_APPEND(arena, args.at, args.count,
                     arena_copy_bytes(arena, bytes_of(marks, sizeof(marks))));
        ARENA_APPEND(arena, args.at, args.count, function->description);
    }
    return args_pack(args, arena);
}

bool library_unpack(Bytes packed, struct arena *arena, struct library *out)
{
    struct args args;

    if (!args_unpack(packed, arena, &args) || args.count % FUNCTION_ARGS != LIBRARY_ARGS) {
        return false;
    }

    *out = (struct library){.name = args.at[0], .source = args.at[1]};
    for (const Bytes *at = args.at + LIBRARY_ARGS; at < args.at + args.count; at += FUNCTION_ARGS) {
        if (at[1].len != 2) {
            return false;
        }

        struct function function = {at[0], at[1].data[0], at[1].data[1] != 0, at[2]};
        ARENA_APPEND(arena, out->functions, out->function_count, function);
    }
    return true;
}

struct libraries library_store_read(struct kv_txn *txn)
{
    struct element_cursor cursor =
        element_cursor_begin(txn, open_hash(txn, LIBRARIES_KEY), (struct key_range){0}, FORWARD);
    struct libraries libraries = {0};
    struct library library;

    while (element_cursor_next(&cursor)) {
        if (library_unpack(element_cursor_keep(&cursor).value, txn->arena, &library)) {
            ARENA_APPEND(txn->arena, libraries.at, libraries.count, library);
        } else {
            txn->trouble = FAILURE__REASON__DAMAGED_RECORD;
        }
    }
    element_cursor_release(&cursor);
    return libraries;
}

/* Libraries seldom change, and every kvd then reads them all again, so they are written whole. */
bool library_store_write(struct kv_txn *txn, struct libraries libraries)
{
    Bytes *packed = arena_allocate(txn->arena, libraries.count * sizeof(*packed));
    struct kv_key *key = open_hash(txn, LIBRARIES_KEY);
    size_t size_bytes = 0;
    size_t function_count = 0;

    for (size_t i = 0; i < libraries.count; i++) {
        packed[i] = library_pack(&libraries.at[i], txn->arena);
        size_bytes += packed[i].len;
        function_count += libraries.at[i].function_count;
    }
    if (size_bytes > txn->source.value_max_bytes / 2 || function_count > FUNCTIONS_MAX) {
        return false;
    }

    kv_delete(txn, key);
    for (size_t i = 0; i < libraries.count; i++) {
        hash_set(txn, key, libraries.at[i].name, packed[i]);
    }
    return true;
}

bool function_is_named(const struct function *self, Bytes name)
{
    return self->name.len == name.len && name.len > 0 &&
           strncasecmp((const char *)self->name.data, (const char *)name.data, name.len) == 0;
}

const struct function *library_find(const struct library *self, Bytes function_name)
{
    for (size_t i = 0; i < self->function_count; i++) {
        if (function_is_named(&self->functions[i], function_name)) {
            return &self->functions[i];
        }
    }
    return NULL;
}

const struct library *libraries_find(struct libraries self, Bytes function_name)
{
    for (size_t i = 0; i < self.count; i++) {
        if (library_find(&self.at[i], function_name) != NULL) {
            return &self.at[i];
        }
    }
    return NULL;
}
