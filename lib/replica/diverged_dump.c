/* Writes the keys of a replica that has diverged to a file. */
#include "replica/diverged_dump.h"

#include <stdio.h>

#include "replica/prepared_row.h"
#include "types/chunks.h"
#include "types/entry_json.h"
#include "types/piece.h"

/* The event loop waits for each part's flush. */
#define PART_BYTES MIB
#define PAUSE_US (10 * MILLISECOND_US)
#define RETRY_US (5 * SECOND_US)

enum {
    FILE_NAME_BYTES = 80
};

/* After a restart, entries that were acknowledged are among the unapplied ones. */
static struct pin *pin_whole_log(const struct replica *replica)
{
    struct pin *pin = replica_pin(replica);
    struct buffer data = {0};

    for (uint64_t index = replica_applied(replica)->index + 1;
         index <= replica_status(replica)->last_index; index++) {
        const RaftEntry *entry = raft_entry(replica_raft(replica), index);

        buffer_append(&data, entry->data);
        if (entry->kind == RAFT_ENTRY__KIND__EFFECTS) {
            effects_apply_to_layer(buffer_bytes(&data), replica_group(replica), pin_view(pin),
                                   pin_layer(pin), 0);
        }
        if (entry->kind != RAFT_ENTRY__KIND__FRAGMENT) {
            data.size = 0;
        }
    }
    buffer_release(&data);
    return pin;
}

static bool get_pinned(void *pin, Row__Space space, Bytes key, Bytes *value)
{
    return view_get(pin_view(pin), space, key, value);
}

static bool seek_pinned(void *pin, Row__Space space, struct key_range range,
                        enum direction direction, Bytes *key, Bytes *value)
{
    return view_seek_in(pin_view(pin), space, range, direction, key, value);
}

void diverged_dump_begin(struct diverged_dump *self, struct replica *replica)
{
    bool is_shard = self->services->role == PEER_WORKERD;

    self->replica = replica;
    self->pin = pin_whole_log(replica);
    self->arena = arena_create();
    self->map = keyspace_map_read(
        &(struct kv_source){.get = get_pinned, .context = self->pin, .may_have_swapped = is_shard},
        self->arena);
    self->cursor.space = is_shard ? ROW__SPACE__KEYS : ROW__SPACE__SETTINGS;
}

void diverged_dump_cancel(struct diverged_dump *self)
{
    if (self->replica != NULL) {
        pin_release(self->pin);
        arena_release(self->arena);
        buffer_release(&self->cursor.key);
        buffer_release(&self->from_element);
        self->replica = NULL;
        self->offset = 0;
    }
}

/* A row that is no string's record is kept as it is stored, under a name that `import` refuses. */
static void print_row(const struct diverged_dump *self, struct buffer *text, const Row *row)
{
    struct record record;
    uint32_t keyspace;
    Bytes name;
    bool is_key = key_row_name(row, &keyspace, &name);

    buffer_print(text, "{");
    entry_json_print_key(text, is_key ? database_of_keyspace(self->map, keyspace) : 0, name);
    buffer_print(text, ", ");
    if (row->value.len == 0) {
        buffer_print(text, "\"deleted\": true");
    } else if (!is_key || record_decode(row->value, &record) != FAILURE__REASON__NONE ||
               record.type != KEY_TYPE__STRING || record.is_chunked) {
        entry_json_print_field(text, "stored", row->value);
    } else {
        entry_json_print_field(text, "value", record.value);
        if (record.expiry_ms != 0) {
            buffer_print(text, ", \"expiry_ms\": %jd", (intmax_t)record.expiry_ms);
        }
    }
    buffer_print(text, "}\n");
}

static void print_vote(const struct diverged_dump *self, struct buffer *text, const Row *row)
{
    struct arena *arena = arena_create();
    const Prepared *vote = prepared_row_read(row->value, arena);

    for (size_t i = 0; vote->changes != NULL && i < vote->changes->n_rows; i++) {
        if (vote->changes->rows[i]->space != ROW__SPACE__EXPIRIES) {
            print_row(self, text, vote->changes->rows[i]);
        }
    }
    arena_release(arena);
}

/* The row of a string in chunks, as if that were in one piece. Any other is as it was. */
static Row join_chunks(const struct diverged_dump *self, Row row, struct arena *arena)
{
    struct kv_source source = {.get = get_pinned, .seek = seek_pinned, .context = self->pin};
    struct record record;
    uint32_t keyspace;
    Bytes name;

    if (!key_row_name(&row, &keyspace, &name) ||
        record_decode(row.value, &record) != FAILURE__REASON__NONE || !record.is_chunked) {
        return row;
    }

    const struct collection *chunks = chunks_decode(&record, keyspace, name, arena);
    row.key = arena_copy_bytes(arena, row.key);
    row.value = arena_copy_bytes(arena, row.value);
    if (chunks != NULL) {
        record.is_chunked = false;
        record.value = bytes_of(arena_allocate(arena, chunks->size), chunks->size);
        if (chunks_read_all(chunks, &source, record.value.data) == FAILURE__REASON__NONE) {
            row.value = record_encode(&record, arena);
        }
    }
    return row;
}

/* Prints the next piece of the collection in this row, or returns false if there is none. If more
 * pieces follow, it moves the cursor back to the row. */
static bool print_piece(struct diverged_dump *self, struct buffer *text, const Row *row,
                        struct arena *arena)
{
    struct record head;
    uint32_t keyspace;
    Bytes name;
    const struct collection *collection =
        key_row_name(row, &keyspace, &name) &&
                record_decode(row->value, &head) == FAILURE__REASON__NONE &&
                head.type != KEY_TYPE__STRING
            ? collection_decode(&head, keyspace, name, arena)
            : NULL;

    if (collection == NULL) {
        return false;
    }

    name = arena_copy_bytes(arena, name);
    Collection *piece = piece_create(collection, arena);
    struct row_bounds room;
    Bytes key;
    Bytes stored;

    piece->continues = self->from_element.size > 0;
    while (arena_size(arena) < PART_BYTES) {
        struct key_range rest = {.from = buffer_bytes(&self->from_element)};
        struct element element;

        if (!view_seek_in(pin_view(self->pin), ROW__SPACE__ELEMENTS,
                          collection_row_range(collection, rest, &room), FORWARD, &key, &stored)) {
            self->from_element.size = 0;
            break;
        }

        Bytes position = arena_copy_bytes(arena, position_in_row_key(key));
        if (element_decode(head.type, position, arena_copy_bytes(arena, stored), &element) ==
            FAILURE__REASON__NONE) {
            piece_add(piece, &element, arena);
        } else {
            Row damaged = row_of(ROW__SPACE__ELEMENTS, key, stored);
            print_row(self, text, &damaged);
        }
        key_range_of_key(position, &self->from_element);
    }

    entry_json_print_piece(text, database_of_keyspace(self->map, keyspace), name, piece,
                           head.expiry_ms);
    if (self->from_element.size > 0) {
        self->cursor.key.size = row->key.len;
    }
    return true;
}

/* The users' keys end where those of DATABASE_SYSTEM begin. */
static bool next_row(struct diverged_dump *self, Row *row)
{
    bool has_row = view_next_in_space(pin_view(self->pin), &self->cursor, row);

    if (!has_row && self->cursor.space == ROW__SPACE__KEYS) {
        self->cursor.space = ROW__SPACE__OTHER_KEYS;
        self->cursor.key.size = 0;
        has_row = view_next_in_space(pin_view(self->pin), &self->cursor, row);
    }
    return has_row && (row->space != ROW__SPACE__OTHER_KEYS || row->key.data[0] != DATABASE_SYSTEM);
}

/* Returns whether the file has ended. */
static bool print_part(struct diverged_dump *self, struct buffer *text)
{
    Row row;

    while (text->size < PART_BYTES) {
        if (!next_row(self, &row)) {
            return true;
        }

        struct arena *arena = arena_create();
        row = join_chunks(self, row, arena);
        if (!print_piece(self, text, &row, arena)) {
            (row.space == ROW__SPACE__PREPARED ? print_vote : print_row)(self, text, &row);
        }
        arena_release(arena);
    }
    return false;
}

static void name_file(const struct diverged_dump *self, char name[FILE_NAME_BYTES])
{
    uintmax_t member = replica_member(self->replica);

    if (self->services->role != PEER_WORKERD) {
        snprintf(name, FILE_NAME_BYTES, "directory-member-%ju.jsonl", member);
    } else {
        snprintf(name, FILE_NAME_BYTES, "shard-%u-member-%ju%s.jsonl", replica_group(self->replica),
                 member, self->cursor.space == ROW__SPACE__PREPARED ? "-in-doubt" : "");
    }
}

struct replica *diverged_dump_advance(struct diverged_dump *self, uint64_t now_us)
{
    struct replica *replica = self->replica;
    struct buffer text = {0};
    char name[FILE_NAME_BYTES];

    if (replica == NULL || now_us < self->write_at_us) {
        return NULL;
    }

    name_file(self, name);
    bool is_last = print_part(self, &text);
    bool is_needless = self->cursor.space == ROW__SPACE__PREPARED && self->offset + text.size == 0;
    bool is_written = is_needless || self->disk->save_diverged(self->disk, name, self->offset,
                                                               buffer_bytes(&text), is_last);

    self->offset += text.size;
    self->write_at_us = now_us + (is_written ? PAUSE_US : RETRY_US);
    buffer_release(&text);
    if (is_written && !is_last) {
        return NULL;
    }

    if (is_written && self->cursor.space == ROW__SPACE__OTHER_KEYS) {
        buffer_release(&self->cursor.key);
        self->cursor = (struct view_cursor){.space = ROW__SPACE__PREPARED};
        self->offset = 0;
        return NULL;
    }
    diverged_dump_cancel(self);
    return is_written ? replica : NULL;
}

uint64_t diverged_dump_deadline_us(const struct diverged_dump *self)
{
    return self->replica != NULL ? self->write_at_us : NEVER;
}
