/* Where the nodes of a rank_tree are stored. */
#include "types/rank_rows.h"

#include "base/varint.h"
#include "types/rank_tree.h"

enum {
    MARK_BIT = 0x80,
    STATE_HEAD_MAX_BYTES = 1 + 2 * VARINT_MAX_BYTES,
    ROW_NAME_BYTES = 1 + sizeof(uint64_t) + 1,
};

enum row_kind {
    ROW_COUNTS = 'c',
    ROW_ENTRIES = 'e',
    ROW_TAIL = 't',
};

/* Each write rewrites a leaf and the counts above it, so those are small. A branch's entries are
 * mostly read, so it has many, and they still fit one page of the store. */
static const struct rank_limits usual_limits = {
    .start_bytes = RANK_START_MAX_BYTES,
    .root_bytes = COLLECTION_STATE_MAX_BYTES - STATE_HEAD_MAX_BYTES,
    .leaf_bytes = 768,
    .branch_bytes = 3072,
    .branch_slots = 192,
};

/* For a transaction whose limit on values is scaled down, as in the simulator. */
static const struct rank_limits scaled_limits = {
    .start_bytes = 12,
    .root_bytes = 24,
    .leaf_bytes = 36,
    .branch_bytes = 64,
    .branch_slots = 3,
};

static Bytes row_name(uint64_t id, enum row_kind kind, uint8_t room[ROW_NAME_BYTES])
{
    room[0] = RANK_ROW_TAG;
    bytes_write_u64(room + 1, id);
    room[ROW_NAME_BYTES - 1] = (uint8_t)kind;
    return bytes_of(room, ROW_NAME_BYTES);
}

static bool get_row(struct rank_rows *self, uint64_t id, enum row_kind kind, Bytes *out)
{
    uint8_t room[ROW_NAME_BYTES];
    struct element row = {0};
    bool found = element_get(self->txn, self->key, row_name(id, kind, room), &row);

    *out = row.value;
    return found;
}

static void put_row(struct rank_rows *self, uint64_t id, enum row_kind kind, Bytes value)
{
    uint8_t room[ROW_NAME_BYTES];

    element_put_packed(self->txn, self->key,
                       &(struct element){.name = row_name(id, kind, room), .value = value});
}

static void delete_row(struct rank_rows *self, uint64_t id, enum row_kind kind)
{
    uint8_t room[ROW_NAME_BYTES];

    element_delete(self->txn, self->key, row_name(id, kind, room));
}

static bool decode_state(struct rank_rows *self, Bytes state)
{
    Bytes rest = bytes_of(state.data + 1, state.len - 1);
    uint64_t entry_bytes = 0;

    self->is_marked = state.data[0] & MARK_BIT;
    self->root.height = state.data[0] & (MARK_BIT - 1);
    return self->root.height <= RANK_HEIGHT_MAX && varint_take(&rest, &self->next_id) &&
           self->next_id > 0 && self->next_id <= INT64_MAX && varint_take(&rest, &entry_bytes) &&
           entry_bytes <= rest.len &&
           rank_node_decode(&self->root, bytes_of(rest.data, entry_bytes),
                            bytes_of(rest.data + entry_bytes, rest.len - entry_bytes),
                            elements_size(self->key), self->txn->arena);
}

/* On the third route each level costs a round trip. So the top one is asked for at once, whether it
 * is needed or not, if it is small. */
static void read_ahead(struct rank_rows *self)
{
    struct rank_node *root = &self->root;

    if (root->height == 1 || (root->height > 1 && root->slot_count <= 2)) {
        for (size_t i = 0; i < root->slot_count; i++) {
            rank_rows_child(self, root, i);
        }
    }
}

void rank_rows_open(struct rank_rows *self, struct kv_txn *txn, struct kv_key *key)
{
    Bytes state = key->collection->state;

    *self = (struct rank_rows){
        .txn = txn,
        .key = key,
        .limits = txn->source.value_max_bytes < VALUE_MAX_BYTES ? &scaled_limits : &usual_limits,
        .next_id = 1,
    };
    if (state.len > 0 ? !decode_state(self, state) : elements_size(key) > 0) {
        self->root = (struct rank_node){.is_missing = true};
        self->is_broken = true;
    } else if (txn->source.is_copy) {
        read_ahead(self);
    }
}

static void save_node(struct rank_rows *self, struct rank_node *node, struct buffer *room)
{
    uint8_t *start = buffer_reserve(room, node->entry_bytes + node->slot_count * VARINT_MAX_BYTES);

    if (node->has_new_entries) {
        uint8_t *end = rank_node_write_entries(node, start);
        put_row(self, node->id, ROW_ENTRIES, bytes_of(start, (size_t)(end - start)));
    }
    if (node->height > 0) {
        uint8_t *end = rank_node_write_counts(node, start);
        put_row(self, node->id, ROW_COUNTS, bytes_of(start, (size_t)(end - start)));
    }
}

static void delete_node(struct rank_rows *self, const struct rank_node *node)
{
    delete_row(self, node->id, ROW_ENTRIES);
    if (node->height > 0) {
        delete_row(self, node->id, ROW_COUNTS);
    }
}

static void save_state(struct rank_rows *self)
{
    uint8_t state[COLLECTION_STATE_MAX_BYTES];
    uint8_t *end = state + 1;

    state[0] = (uint8_t)(self->root.height | (self->is_marked ? MARK_BIT : 0));
    end = varint_write(varint_write(end, self->next_id), self->root.entry_bytes);
    end = rank_node_write_counts(&self->root, rank_node_write_entries(&self->root, end));
    elements_set_state(self->txn, self->key, bytes_of(state, (size_t)(end - state)));
}

void rank_rows_save(struct rank_rows *self)
{
    struct buffer room = {0};

    for (size_t i = 0; i < self->changed_count; i++) {
        struct rank_node *node = self->changed[i];

        if (node->slot_count > 0) {
            save_node(self, node, &room);
        } else {
            delete_node(self, node);
        }
        node->has_new_entries = false;
        node->has_new_counts = false;
    }
    buffer_release(&room);
    save_state(self);

    self->has_changed = false;
    self->changed = NULL;
    self->changed_count = 0;
}

static bool read_node(struct rank_rows *self, struct rank_node *node, uint64_t size)
{
    Bytes entries = {0};
    Bytes counts = {0};
    bool has_entries = get_row(self, node->id, ROW_ENTRIES, &entries);
    bool has_counts = node->height == 0 || get_row(self, node->id, ROW_COUNTS, &counts);

    return has_entries && has_counts && node->id > 0 && node->id < self->next_id &&
           rank_node_decode(node, entries, counts, size, self->txn->arena) &&
           kv_charge(self->txn, COST_WORK, node->slot_count * sizeof(struct rank_slot));
}

struct rank_node *rank_rows_child(struct rank_rows *self, struct rank_node *node, size_t index)
{
    struct rank_slot *slot = &node->slots[index];

    if (slot->child == NULL) {
        slot->child = arena_zeroed(self->txn->arena, 1, sizeof(*slot->child));
        slot->child->id = rank_node_entry(node, index).child_id;
        slot->child->height = node->height - 1;
        slot->child->is_missing = !read_node(self, slot->child, slot->count);
    }
    self->is_broken |= slot->child->is_missing;
    return slot->child->is_missing ? NULL : slot->child;
}

bool rank_rows_string(struct rank_rows *self, struct rank_node *node, size_t index, Bytes *out)
{
    struct rank_entry entry = rank_node_entry(node, index);
    struct rank_slot *slot = &node->slots[index];
    Bytes tail;

    *out = entry.start;
    if (entry.tail_id == 0) {
        return true;
    }

    if (slot->whole == NULL) {
        if (!get_row(self, entry.tail_id, ROW_TAIL, &tail)) {
            self->is_broken = true;
            return false;
        }

        Bytes whole = {.len = entry.start.len + tail.len};
        whole.data = arena_allocate(self->txn->arena, whole.len);
        bytes_write(bytes_write(whole.data, entry.start), tail);
        slot->whole = arena_copy(self->txn->arena, &whole, sizeof(whole));
    }
    *out = *slot->whole;
    return true;
}

void rank_rows_touch(struct rank_rows *self, struct rank_node *node)
{
    if (node != &self->root && !node->has_new_counts) {
        ARENA_APPEND(self->txn->arena, self->changed, self->changed_count, node);
    }
    node->has_new_counts = true;
    self->has_changed = true;
}

struct rank_node *rank_rows_create(struct rank_rows *self, unsigned height)
{
    struct rank_node *node = arena_zeroed(self->txn->arena, 1, sizeof(*node));

    node->id = self->next_id++;
    node->height = height;
    rank_rows_touch(self, node);
    return node;
}

struct rank_entry rank_rows_make_entry(struct rank_rows *self, Bytes string)
{
    size_t start_bytes = min_u64(string.len, self->limits->start_bytes);
    struct rank_entry entry = {.start = bytes_of(string.data, start_bytes)};

    if (string.len > start_bytes) {
        entry.tail_id = self->next_id++;
        put_row(self, entry.tail_id, ROW_TAIL,
                bytes_of(string.data + start_bytes, string.len - start_bytes));
    }
    return entry;
}

void rank_rows_drop_entry(struct rank_rows *self, struct rank_entry entry)
{
    if (entry.tail_id != 0) {
        delete_row(self, entry.tail_id, ROW_TAIL);
    }
}
