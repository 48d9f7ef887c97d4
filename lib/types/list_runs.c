/* The tree of a list's runs. */
#include "types/list_runs.h"

enum {
    ID_BYTES = 8,
    ENTRY_BYTES = 3 * sizeof(uint64_t),
    ROOT_HEADER_BYTES = ID_BYTES + 1,

    ROOT_ENTRIES_MAX = 8,

    /* Nodes split when they are full, and go when they are empty. They do not merge. */
    NODE_ENTRIES_MAX = 32,
    HEIGHT_MAX = 16,
};

struct root {
    uint64_t next_id;
    unsigned height; /* 0 if its entries are runs */
    struct list_runs entries;
};

struct splice {
    struct kv_txn *txn;
    struct kv_key *key;
    struct root root;
    struct list_runs added; /* until they have found their place */
};

static void append(struct list_runs *self, struct list_run entry, struct arena *arena)
{
    ARENA_APPEND(arena, self->at, self->count, entry);
}

void list_runs_append(struct list_runs *self, struct list_run run, struct arena *arena)
{
    struct list_run *last = self->count > 0 ? &self->at[self->count - 1] : NULL;

    if (last != NULL && last->id == run.id && last->offset + last->count == run.offset) {
        last->count += run.count;
    } else if (run.count > 0) {
        append(self, run, arena);
    }
}

static uint64_t total_of(struct list_runs entries)
{
    uint64_t total = 0;

    for (size_t i = 0; i < entries.count; i++) {
        total += entries.at[i].count;
    }
    return total;
}

static bool fail_as_damaged(struct kv_txn *txn)
{
    txn->trouble = kv_is_sound(txn) ? FAILURE__REASON__DAMAGED_RECORD : txn->trouble;
    return false;
}

/* The counts must add up to `total`. */
static bool decode(struct kv_txn *txn, Bytes stored, uint64_t total, struct list_runs *out)
{
    size_t count = stored.len / ENTRY_BYTES;

    if (count > NODE_ENTRIES_MAX) {
        return fail_as_damaged(txn);
    }
    *out = (struct list_runs){arena_allocate(txn->arena, count * sizeof(*out->at)), count};
    for (size_t i = 0; i < count; i++) {
        const uint8_t *at = stored.data + i * ENTRY_BYTES;
        struct list_run entry = {bytes_read_u64(at), bytes_read_u64(at + ID_BYTES),
                                 bytes_read_u64(at + ID_BYTES + sizeof(uint64_t))};

        if (entry.count == 0 || entry.count > total) {
            return fail_as_damaged(txn);
        }
        total -= entry.count;
        out->at[i] = entry;
    }
    return (total == 0 && stored.len % ENTRY_BYTES == 0) || fail_as_damaged(txn);
}

/* Returns the end of what it wrote. */
static uint8_t *encode(struct list_runs entries, uint8_t *to)
{
    for (size_t i = 0; i < entries.count; i++, to += ENTRY_BYTES) {
        bytes_write_u64(to, entries.at[i].id);
        bytes_write_u64(to + ID_BYTES, entries.at[i].offset);
        bytes_write_u64(to + ID_BYTES + sizeof(uint64_t), entries.at[i].count);
    }
    return to;
}

static bool load_root(struct kv_txn *txn, const struct kv_key *key, struct root *out)
{
    *out = (struct root){0};
    if (key->collection == NULL || !kv_is_sound(txn)) {
        return false;
    }

    Bytes state = key->collection->state;
    if (state.len == 0 && elements_size(key) == 0) {
        return true;
    }
    if (state.len < ROOT_HEADER_BYTES || state.data[ID_BYTES] > HEIGHT_MAX ||
        state.len > ROOT_HEADER_BYTES + ROOT_ENTRIES_MAX * ENTRY_BYTES) {
        return fail_as_damaged(txn);
    }
    out->next_id = bytes_read_u64(state.data);
    out->height = state.data[ID_BYTES];
    return decode(txn, bytes_of(state.data + ROOT_HEADER_BYTES, state.len - ROOT_HEADER_BYTES),
                  elements_size(key), &out->entries);
}

static void store_root(struct kv_txn *txn, struct kv_key *key, const struct root *root)
{
    uint8_t state[ROOT_HEADER_BYTES + ROOT_ENTRIES_MAX * ENTRY_BYTES];

    bytes_write_u64(state, root->next_id);
    state[ID_BYTES] = (uint8_t)root->height;

    const uint8_t *end = encode(root->entries, state + ROOT_HEADER_BYTES);
    elements_set_state(txn, key, bytes_of(state, (size_t)(end - state)));
    elements_set_size(txn, key, total_of(root->entries));
}

static Bytes node_name(uint64_t id, uint8_t room[ID_BYTES])
{
    bytes_write_u64(room, id);
    return bytes_of(room, ID_BYTES);
}

/* False on trouble, and if its row is missing. */
static bool find_node(struct kv_txn *txn, const struct kv_key *key, struct list_run entry,
                      struct list_runs *out)
{
    uint8_t room[ID_BYTES];
    struct element row;

    return element_get(txn, key, node_name(entry.id, room), &row) &&
           decode(txn, row.value, entry.count, out);
}

static bool load_node(const struct splice *self, struct list_run entry, struct list_runs *out)
{
    return find_node(self->txn, self->key, entry, out) || fail_as_damaged(self->txn);
}

static void delete_node(struct splice *self, uint64_t id)
{
    uint8_t room[ID_BYTES];

    element_delete(self->txn, self->key, node_name(id, room));
}

/* Writes as few nodes as hold the entries, and adds them to `parent`. The first one gets `id`. */
static void store_nodes(struct splice *self, struct list_runs entries, uint64_t id,
                        struct list_runs *parent)
{
    uint8_t name[ID_BYTES];
    uint8_t value[NODE_ENTRIES_MAX * ENTRY_BYTES];

    for (size_t left = (entries.count + NODE_ENTRIES_MAX - 1) / NODE_ENTRIES_MAX; left > 0;
         left--) {
        struct list_runs node = {entries.at, entries.count / left};
        const uint8_t *end = encode(node, value);

        element_put(self->txn, self->key,
                    &(struct element){.name = node_name(id, name),
                                      .value = bytes_of(value, (size_t)(end - value))});
        append(parent, (struct list_run){.id = id, .count = total_of(node)}, self->txn->arena);
        entries = (struct list_runs){entries.at + node.count, entries.count - node.count};
        id = left > 1 ? self->root.next_id++ : id;
    }
}

bool list_runs_find(struct kv_txn *txn, const struct kv_key *key, uint64_t index,
                    struct list_leaf *out)
{
    struct root root;

    if (index >= elements_size(key) || !load_root(txn, key, &root)) {
        return false;
    }

    *out = (struct list_leaf){0, elements_size(key), root.entries};
    for (unsigned level = 0; level < root.height && out->runs.count > 0; level++) {
        const struct list_run *entry = out->runs.at;

        for (; index - out->index >= entry->count; entry++) {
            out->index += entry->count;
        }
        out->count = entry->count;
        if (!find_node(txn, key, *entry, &out->runs)) {
            out->runs = (struct list_runs){0};
        }
    }
    return kv_is_sound(txn);
}

uint64_t list_runs_new_id(struct kv_txn *txn, struct kv_key *key)
{
    struct root root;

    if (!load_root(txn, key, &root)) {
        return 0;
    }
    root.next_id++;
    store_root(txn, key, &root);
    return root.next_id - 1;
}

/* Adds what the runs have of the elements from `from` up to `to`. */
static void append_part(struct list_runs *out, struct list_runs runs, uint64_t from, uint64_t to,
                        struct arena *arena)
{
    uint64_t start = 0;

    for (size_t i = 0; i < runs.count; start += runs.at[i++].count) {
        struct list_run run = runs.at[i];
        uint64_t first = max_u64(from, start);
        uint64_t end = min_u64(to, start + run.count);

        if (first < end) {
            list_runs_append(
                out, (struct list_run){run.id, run.offset + first - start, end - first}, arena);
        }
    }
}

/* Returns the node's new entries, maybe none or too many. The indexes count from its start. */
static struct list_runs splice_node(struct splice *self, struct list_runs entries, unsigned height,
                                    uint64_t from, uint64_t to)
{
    struct arena *arena = self->txn->arena;
    struct list_runs out = {0};
    uint64_t start = 0;

    if (height == 0) {
        append_part(&out, entries, 0, from, arena);
        append_part(&out, self->added, 0, UINT64_MAX, arena);
        append_part(&out, entries, to, UINT64_MAX, arena);
        self->added.count = 0;
        return out;
    }

    for (size_t i = 0; i < entries.count; start += entries.at[i++].count) {
        struct list_run entry = entries.at[i];
        uint64_t end = start + entry.count;
        bool changes = (start < to && from < end) || (self->added.count > 0 && from <= end);
        struct list_runs child;

        if (!changes || !load_node(self, entry, &child)) {
            append(&out, entry, arena);
            continue;
        }
        child = splice_node(self, child, height - 1, from - min_u64(from, start), to - start);
        if (child.count == 0) {
            delete_node(self, entry.id);
        }
        store_nodes(self, child, entry.id, &out);
    }
    return out;
}

/* A full disk refuses a head that grows, so there the tree keeps its height. */
static void fit_root(struct splice *self)
{
    struct root *root = &self->root;
    struct list_runs child;

    while (root->entries.count > ROOT_ENTRIES_MAX) {
        child = root->entries;
        root->entries = (struct list_runs){0};
        root->height++;
        store_nodes(self, child, root->next_id++, &root->entries);
    }
    while (root->height > 0 && root->entries.count == 1 && !self->txn->source.disk_full &&
           load_node(self, root->entries.at[0], &child) && child.count <= ROOT_ENTRIES_MAX) {
        delete_node(self, root->entries.at[0].id);
        root->entries = child;
        root->height--;
    }
    root->height = root->entries.count > 0 ? root->height : 0;
}

void list_runs_splice(struct kv_txn *txn, struct kv_key *key, uint64_t from, uint64_t to,
                      struct list_runs added)
{
    struct splice self = {.txn = txn, .key = key, .added = added};

    if (load_root(txn, key, &self.root)) {
        self.root.entries = splice_node(&self, self.root.entries, self.root.height, from, to);
        fit_root(&self);
        store_root(txn, key, &self.root);
    }
}
