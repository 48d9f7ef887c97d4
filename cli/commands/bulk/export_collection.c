/* Prints one collection for `ringvote export`.
 *
 * A large one takes several reads, and may change between them. Any set of elements is a valid
 * hash, set or sorted set, so those go on as a scan does. Any other starts again: a line that does
 * not continue replaces those before it. */
#include "cli/commands/bulk/export_collection.h"

#include <stdio.h>

#include "cli/output.h"
#include "client/txn.h"
#include "types/entry_json.h"
#include "types/piece.h"

#define READ_BYTES (2 * MIB)

enum {
    STARTS_MAX = 5
};

struct export
{
    struct rv_client *client;
    Bytes key;
    size_t size_bytes;
    struct error *error;

    unsigned starts;
    struct buffer from; /* empty at a start */
    struct buffer id;
    uint64_t version;
};

static void print(struct export *self, const Collection *piece, int64_t expiry_ms)
{
    struct buffer text = {0};

    entry_json_print_piece(&text, client_database(self->client), self->key, piece, expiry_ms);
    self->size_bytes += fwrite(text.data, 1, text.size, stdout);
    buffer_release(&text);
}

/* Importing a hash with no fields deletes its key. */
static enum rv_status take_back(struct export *self)
{
    Collection nothing = COLLECTION__INIT;

    nothing.type = KEY_TYPE__HASH;
    if (self->starts > 0) {
        print(self, &nothing, 0);
    }
    return RV_NOT_FOUND;
}

static bool has_changed(const struct export *self, const Collection *piece, uint64_t version)
{
    return key_type_is_unordered(piece->type) || piece->type == KEY_TYPE__ZSET
               ? !bytes_equal(piece->id, buffer_bytes(&self->id))
               : version != self->version;
}

/* Returns RV_PENDING if there is more to read. */
static enum rv_status take_result(struct export *self, const Result *result, struct arena *arena)
{
    if (result->type == KEY_TYPE__STRING) {
        return take_back(self);
    }

    const Collection *piece = piece_unpack(result->value, arena, self->error);
    if (piece == NULL) {
        error_wrap(self->error, "cannot read key %s", output_quote(self->key, arena));
        return RV_FAILED;
    }

    if (self->from.size == 0) {
        self->starts++;
        self->version = result->version;
        self->id.size = 0;
        buffer_append(&self->id, piece->id);
    }
    self->from.size = 0;
    if (!has_changed(self, piece, result->version)) {
        print(self, piece, result->expiry_ms);
        buffer_append(&self->from, piece->next);
        return piece->next.len > 0 ? RV_PENDING : RV_OK;
    }
    if (self->starts < STARTS_MAX) {
        return RV_PENDING;
    }

    take_back(self);
    error_set(self->error,
              "key %s keeps changing, and is too large to read at once: use `ringvote backup`",
              output_quote(self->key, arena));
    return RV_FAILED;
}

static enum rv_status read_on(struct export *self)
{
    struct rv_txn *txn = rv_txn_create();
    struct arena *arena = arena_create();

    Op *read = txn_append(txn, OP__KIND__GET_ELEMENTS, self->key, buffer_bytes(&self->from));
    read->number = READ_BYTES;
    read->flags |= OP__FLAG__PLAIN;

    enum rv_status status = rv_run(self->client, txn);
    if (status == RV_OK) {
        status = take_result(self, txn_raw_result(txn, 0), arena);
    } else {
        take_back(self);
        error_set(self->error, "%s", rv_txn_message(txn));
    }
    arena_release(arena);
    rv_txn_destroy(txn);
    return status;
}

enum rv_status export_collection(struct rv_client *client, const struct rv_scan *scan,
                                 const struct rv_result *item, size_t *size_bytes,
                                 struct error *error)
{
    struct export self = {.client = client, .key = bytes_from_public(item->key), .error = error};
    struct arena *arena = arena_create();
    const Collection *first = piece_unpack(scan_first_piece(scan), arena, error);
    enum rv_status status = RV_PENDING;

    if (first != NULL && first->next.len == 0) {
        print(&self, first, item->expiry_ms);
        status = RV_OK;
    }
    while (status == RV_PENDING) {
        status = ferror(stdout) ? RV_OK : read_on(&self);
    }

    *size_bytes += self.size_bytes;
    arena_release(arena);
    buffer_release(&self.from);
    buffer_release(&self.id);
    return status;
}
