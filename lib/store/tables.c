/* The tables, spaces, long keys and large values of engine/disk.h, built from small rows.
 *
 * A space is a trie with very long edges. A key that fits in one segment is a row of the root node.
 * For a longer one the root has a link: its first segment and one more byte, so that it sorts just
 * where all keys that extend the segment belong. The link names the node that holds their rests.
 * A large value likewise names a node, whose rows are its chunks.
 *
 * A node's id is higher than that of any node that names it. So deleting a table in key order never
 * leaves a row that names a missing one. */
#include "store/tables.h"

#include "base/invariant.h"

enum {
    SEGMENT_BYTES = 480,
    ROOT = 0,

    TABLE_BYTES = 4,
    PLACE_BYTES = 5,
    ID_BYTES = 8,

    /* The byte after a link's segment, and one that sorts after it. */
    LINK_MARK = 0,
    PAST_LINK_MARK = 1,

    /* The first byte of a value's row. */
    VALUE_INLINE = 0,
    VALUE_CHUNKED = 1,

    CHUNKED_ID_AT = 1,
    CHUNKED_SIZE_AT = 9,
    CHUNKED_BYTES = 17,
};

struct node {
    struct disk_place place;
    uint64_t id;
};

/* Starts a key with what all the node's rows share. The root, which has nearly all, omits its id.
 */
static Bytes node_prefix(struct node node, struct row_key *key)
{
    bytes_write_u32(key->bytes, node.place.table);
    key->bytes[TABLE_BYTES] = node.place.space;
    key->bytes[PLACE_BYTES] = node.id != ROOT;
    key->size = PLACE_BYTES + 1;

    if (node.id != ROOT) {
        bytes_write_u64(key->bytes + key->size, node.id);
        key->size += ID_BYTES;
    }
    return row_key_bytes(key);
}

static bool needs_link(Bytes rest)
{
    return rest.len > SEGMENT_BYTES;
}

static Bytes skip(Bytes bytes, size_t count)
{
    return bytes_of(bytes.data + count, bytes.len - count);
}

/* The key of the node's row for the rest of a user's key: the value's own, or a link. */
static Bytes entry_key(struct node node, Bytes rest, struct row_key *key)
{
    node_prefix(node, key);
    row_key_append(key, bytes_of(rest.data, min_u64(rest.len, SEGMENT_BYTES)));
    if (needs_link(rest)) {
        key->bytes[key->size++] = LINK_MARK;
    }
    return row_key_bytes(key);
}

static Bytes chunk_key(struct node node, uint64_t offset, struct row_key *key)
{
    node_prefix(node, key);
    bytes_write_u32(key->bytes + key->size, (uint32_t)(offset / ROW_BODY_MAX_BYTES));
    key->size += sizeof(uint32_t);
    return row_key_bytes(key);
}

static struct node node_named(struct node parent, const uint8_t *id)
{
    return (struct node){parent.place, bytes_read_u64(id)};
}

static Bytes read_value(struct rows *rows, struct node node, Bytes body, struct buffer *whole)
{
    if (body.data[0] == VALUE_INLINE) {
        return skip(body, 1);
    }

    struct node chunks = node_named(node, body.data + CHUNKED_ID_AT);
    uint64_t size = bytes_read_u64(body.data + CHUNKED_SIZE_AT);

    whole->size = 0;
    buffer_reserve(whole, size);
    while (whole->size < size) {
        struct row_key key;
        Bytes chunk;

        if (!rows_get(rows, chunk_key(chunks, whole->size, &key), &chunk)) {
            environment_damaged(rows->file, "part of a value is missing");
        }
        buffer_append(whole, chunk);
    }
    return buffer_bytes(whole);
}

void tree_results_init(struct tree_results *self)
{
    self->value = (struct buffer){0};
    self->defers_chunks = false;
    self->key_size = 0;
    self->last_row = NULL;
    self->scan = (struct read_ahead){0};
}

bool tree_get(struct rows *rows, struct disk_place place, Bytes key, struct tree_results *results,
              Bytes *value)
{
    struct node node = {place, ROOT};
    struct row_key entry;
    Bytes body;

    while (rows_get(rows, entry_key(node, key, &entry), &body)) {
        if (!needs_link(key)) {
            struct read_ahead chunks = {0};

            rows->scan = body.data == results->last_row ? &results->scan : &chunks;
            *value = read_value(rows, node, body, &results->value);
            rows->scan = NULL;
            return true;
        }
        node = node_named(node, body.data);
        key = skip(key, SEGMENT_BYTES);
    }
    return false;
}

struct search {
    struct rows *rows;
    uint8_t *key; /* receives the key that is found */
    size_t key_size;
    Bytes body;
};

/* Adds a row of a node to the key, of which `depth` bytes lead to that node. False for a link. */
static bool arrive_at(struct search *search, struct stored row, size_t prefix_size, size_t depth)
{
    Bytes entry = skip(row.key, prefix_size);
    Bytes segment = bytes_of(entry.data, min_u64(entry.len, SEGMENT_BYTES));

    search->body = rows_body(search->rows, row);
    INVARIANT(search->body.data != NULL && depth + segment.len <= TREE_KEY_MAX_BYTES);
    bytes_write(search->key + depth, segment);
    search->key_size = depth + segment.len;
    return !needs_link(entry);
}

static bool search_node(struct search *search, struct node node, size_t depth, Bytes at_or_after)
{
    struct row_key prefix;
    struct row_key probe;

    node_prefix(node, &prefix);
    entry_key(node, at_or_after, &probe);
    for (;;) {
        struct stored row = rows_seek(search->rows, row_key_bytes(&probe));
        if (!bytes_start_with(row.key, row_key_bytes(&prefix))) {
            return false;
        }
        if (arrive_at(search, row, prefix.size, depth)) {
            return true;
        }

        bool on_path = bytes_equal(row.key, row_key_bytes(&probe));
        if (search_node(search, node_named(node, search->body.data), depth + SEGMENT_BYTES,
                        on_path ? skip(at_or_after, SEGMENT_BYTES) : (Bytes){0})) {
            return true;
        }
        entry_key(node, skip(row.key, prefix.size), &probe);
        probe.bytes[probe.size - 1] = PAST_LINK_MARK;
    }
}

/* A key just past the last of the node's rows that can be, or lead to, a key before this one. */
static void probe_back(struct node node, const Bytes *before, struct row_key *probe)
{
    if (before == NULL) {
        node_prefix(node, probe);
        memset(probe->bytes + probe->size, UINT8_MAX, SEGMENT_BYTES + 1);
        probe->size += SEGMENT_BYTES + 1;
        return;
    }

    entry_key(node, *before, probe);
    if (needs_link(*before)) {
        probe->bytes[probe->size - 1] = PAST_LINK_MARK;
    }
}

static bool search_node_back(struct search *search, struct node node, size_t depth,
                             const Bytes *before)
{
    struct row_key prefix;
    struct row_key probe;

    node_prefix(node, &prefix);
    probe_back(node, before, &probe);
    for (;;) {
        struct stored row = rows_seek_back(search->rows, row_key_bytes(&probe));
        if (!bytes_start_with(row.key, row_key_bytes(&prefix))) {
            return false;
        }

        Bytes entry = skip(row.key, prefix.size);
        bool on_path = before != NULL && needs_link(entry) &&
                       bytes_start_with(*before, bytes_of(entry.data, SEGMENT_BYTES));
        Bytes rest = on_path ? skip(*before, SEGMENT_BYTES) : (Bytes){0};

        if (arrive_at(search, row, prefix.size, depth) ||
            search_node_back(search, node_named(node, search->body.data), depth + SEGMENT_BYTES,
                             on_path ? &rest : NULL)) {
            return true;
        }
        entry_key(node, entry, &probe);
    }
}

static struct search start_search(struct rows *rows, struct tree_results *results, Bytes from)
{
    bool goes_on = bytes_start_with(from, bytes_of(results->key, results->key_size));

    rows->scan = goes_on ? &results->scan : NULL;
    return (struct search){.rows = rows, .key = results->key};
}

static void finish_search(const struct search *search, struct node root,
                          struct tree_results *results, Bytes *key, Bytes *value)
{
    INVARIANT(search->body.data != NULL);

    /* A caller that merges in rows of its own finds the same row again after each of them. */
    if (search->rows->scan == NULL && search->body.data != results->last_row) {
        results->scan = (struct read_ahead){0};
    }
    results->key_size = search->key_size;
    results->last_row = search->body.data;

    search->rows->scan = &results->scan;
    *key = bytes_of(search->key, search->key_size);
    if (results->defers_chunks && search->body.data[0] == VALUE_CHUNKED) {
        *value = bytes_of(NULL, bytes_read_u64(search->body.data + CHUNKED_SIZE_AT));
    } else {
        *value = read_value(search->rows, root, search->body, &results->value);
    }
}

bool tree_seek(struct rows *rows, struct disk_place place, Bytes at_or_after,
               struct tree_results *results, Bytes *key, Bytes *value)
{
    struct node root = {place, ROOT};
    struct search search = start_search(rows, results, at_or_after);

    if (!search_node(&search, root, 0, at_or_after)) {
        return false;
    }
    finish_search(&search, root, results, key, value);
    return true;
}

bool tree_seek_back(struct rows *rows, struct disk_place place, const Bytes *before,
                    struct tree_results *results, Bytes *key, Bytes *value)
{
    struct node root = {place, ROOT};
    struct search search = start_search(rows, results, before != NULL ? *before : (Bytes){0});

    if (!search_node_back(&search, root, 0, before)) {
        return false;
    }
    finish_search(&search, root, results, key, value);
    return true;
}

uint32_t tree_next_table(struct rows *rows, uint32_t after)
{
    uint8_t table[TABLE_BYTES];

    if (after == UINT32_MAX) {
        return 0;
    }
    bytes_write_u32(table, after + 1);

    struct stored row = rows_seek(rows, bytes_of(table, sizeof(table)));
    rows_body(rows, row);
    return rows_is_seal(row) ? 0 : bytes_read_u32(row.key.data);
}

bool tree_find_space_from(struct rows *rows, uint8_t lowest, struct disk_place *place)
{
    uint32_t table = 0;

    do {
        uint8_t start[PLACE_BYTES];

        bytes_write_u32(start, table);
        start[TABLE_BYTES] = lowest;
        struct stored row = rows_seek(rows, bytes_of(start, sizeof(start)));
        rows_body(rows, row);
        if (!rows_is_seal(row) && bytes_read_u32(row.key.data) == table) {
            *place = (struct disk_place){table, row.key.data[TABLE_BYTES]};
            if (!disk_places_equal(*place, TOMBSTONE_PLACE)) {
                return true;
            }
        }
    } while ((table = tree_next_table(rows, table)) != 0);
    return false;
}

static void delete_chunks(struct rows *rows, struct node node, Bytes entry)
{
    struct row_key prefix;
    Bytes body;

    if (rows_get(rows, entry, &body) && body.data[0] == VALUE_CHUNKED) {
        struct node chunks = node_named(node, body.data + CHUNKED_ID_AT);
        rows_delete_prefix(rows, node_prefix(chunks, &prefix), UINT64_MAX);
    }
}

static void put_value(struct rows *rows, struct node node, Bytes entry, Bytes value)
{
    uint8_t body[ROW_BODY_MAX_BYTES];

    delete_chunks(rows, node, entry);
    if (value.len < sizeof(body)) {
        body[0] = VALUE_INLINE;
        bytes_write(body + 1, value);
        rows_put(rows, entry, bytes_of(body, 1 + value.len));
        return;
    }

    struct node chunks = {node.place, ++rows->last_id};
    body[0] = VALUE_CHUNKED;
    bytes_write_u64(body + CHUNKED_ID_AT, chunks.id);
    bytes_write_u64(body + CHUNKED_SIZE_AT, value.len);
    rows_put(rows, entry, bytes_of(body, CHUNKED_BYTES));

    for (size_t offset = 0; offset < value.len; offset += ROW_BODY_MAX_BYTES) {
        struct row_key key;
        rows_put(rows, chunk_key(chunks, offset, &key),
                 bytes_of(value.data + offset, min_u64(value.len - offset, ROW_BODY_MAX_BYTES)));
    }
}

void tree_put(struct rows *rows, struct disk_place place, Bytes key, Bytes value)
{
    struct node node = {place, ROOT};
    struct row_key entry;

    INVARIANT(key.len <= TREE_KEY_MAX_BYTES);
    for (; needs_link(key); key = skip(key, SEGMENT_BYTES)) {
        uint8_t id[ID_BYTES];
        Bytes link = bytes_of(id, sizeof(id));

        if (!rows_get(rows, entry_key(node, key, &entry), &link)) {
            bytes_write_u64(id, ++rows->last_id);
            rows_put(rows, row_key_bytes(&entry), link);
        }
        node = node_named(node, link.data);
    }
    put_value(rows, node, entry_key(node, key, &entry), value);
}

static bool is_empty(struct rows *rows, struct node node)
{
    struct row_key key;
    Bytes prefix = node_prefix(node, &key);

    return !bytes_start_with(rows_seek(rows, prefix).key, prefix);
}

static void erase(struct rows *rows, struct node node, Bytes key)
{
    struct row_key storage;
    Bytes entry = entry_key(node, key, &storage);
    Bytes link;

    if (!needs_link(key)) {
        delete_chunks(rows, node, entry);
        rows_delete(rows, entry);
    } else if (rows_get(rows, entry, &link)) {
        struct node child = node_named(node, link.data);

        erase(rows, child, skip(key, SEGMENT_BYTES));
        if (is_empty(rows, child)) {
            rows_delete(rows, entry);
        }
    }
}

void tree_erase(struct rows *rows, struct disk_place place, Bytes key)
{
    erase(rows, (struct node){place, ROOT}, key);
}

bool tree_drop(struct rows *rows, uint32_t table, uint64_t limit_bytes)
{
    uint8_t prefix[TABLE_BYTES];

    bytes_write_u32(prefix, table);
    return rows_delete_prefix(rows, bytes_of(prefix, sizeof(prefix)), limit_bytes);
}
