/* The pages of one backup on one worker: read from its pins, or from the copies that replace them.
 */
#include "workerd/backup_pages.h"

#include <openssl/sha.h>

#include "base/memory.h"
#include "command/evaluate.h"
#include "command/op.h"
#include "shard/view_source.h"
#include "types/kv_cursor.h"

#define TURN_COPY_MAX_BYTES MIB
#define TURN_COPY_MAX_PAGES 4

struct shard_pages {
    uint32_t shard;
    struct pin *pin; /* NULL once its pages are copied */

    /* Of the next page to copy. */
    uint32_t database;
    struct buffer from;
    struct buffer from_element;
};

struct backup_pages {
    struct storage *storage;
    int64_t time_ms;
    struct arena *arena;
    struct shard_pages *shards;
    size_t shard_count;

    /* The copying starts with the last shard, which the client reads last. */
    size_t pinned_count;
    struct overlay *copies; /* or NULL. No restart opens this table, so it then goes. */
    uint64_t paid_bytes;    /* of storage_rewritten_bytes() */
};

struct backup_pages *backup_pages_create(struct storage *storage, int64_t time_ms)
{
    struct backup_pages *self = memory_allocate(sizeof(*self));

    *self = (struct backup_pages){
        .storage = storage,
        .time_ms = time_ms,
        .arena = arena_create(),
        .paid_bytes = storage_rewritten_bytes(storage),
    };
    return self;
}

static void unpin_last(struct backup_pages *self)
{
    struct shard_pages *shard = &self->shards[--self->pinned_count];

    pin_release(shard->pin);
    shard->pin = NULL;
    buffer_release(&shard->from);
    buffer_release(&shard->from_element);
}

void backup_pages_destroy(struct backup_pages *self)
{
    while (self->pinned_count > 0) {
        unpin_last(self);
    }
    if (self->copies != NULL) {
        overlay_drop(self->copies);
    }
    arena_release(self->arena);
    free(self);
}

void backup_pages_add(struct backup_pages *self, uint32_t shard, struct pin *pin)
{
    struct shard_pages added = {.shard = shard, .pin = pin};

    ARENA_APPEND(self->arena, self->shards, self->shard_count, added);
    self->pinned_count++;
}

/* A client starts each page where the one before said to, so that place names the page. */
static Bytes copy_key(uint32_t shard, uint32_t database, Bytes from, Bytes from_element,
                      struct arena *arena)
{
    size_t head_bytes = sizeof(shard) + sizeof(database);
    uint8_t *key = arena_allocate(arena, head_bytes + from.len + SHA256_DIGEST_LENGTH);

    bytes_write_u32(key, shard);
    bytes_write_u32(key + sizeof(shard), database);
    SHA256(from_element.data, from_element.len, bytes_write(key + head_bytes, from));
    return bytes_of(key, head_bytes + from.len + SHA256_DIGEST_LENGTH);
}

/* A damaged key counts too: the page that meets it will tell. */
static uint32_t next_database_with_keys(struct kv_txn *txn)
{
    while (++txn->database <= DATABASE_SYSTEM) {
        struct kv_cursor cursor = kv_cursor_over(txn, (struct key_range){0}, FORWARD);
        bool has_key = kv_cursor_next(&cursor) || !kv_is_sound(txn);

        kv_cursor_release(&cursor);
        if (has_key) {
            return txn->database;
        }
    }
    return 0;
}

static Page *read_pin(const struct backup_pages *self, const struct shard_pages *shard,
                      struct arena *arena)
{
    Page *page = message_create(&page__descriptor, arena);
    struct view_source rows = {.view = *pin_view(shard->pin)};
    struct kv_source source = view_source_open(&rows);
    Op *scan = op_create(OP__KIND__SCAN, bytes_of(NULL, 0), arena);
    struct kv_txn txn;

    source.now_ms = self->time_ms;
    source.may_have_swapped = true;
    scan->database = shard->database;
    scan->flags = OP__FLAG__WITH_VALUES | OP__FLAG__WITH_COLLECTIONS;
    scan->value = buffer_bytes(&shard->from);
    scan->expected = buffer_bytes(&shard->from_element);
    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
    struct evaluation evaluation = evaluate(&txn, &scan, 1);

    if (evaluation.failure != NULL) {
        page->error = (char *)failure_text(evaluation.failure->reason);
    } else {
        page->keys = evaluation.results[0];
        page->next_database = page->keys->more ? 0 : next_database_with_keys(&txn);
    }
    kv_txn_release(&txn);
    return page;
}

static void move_to(struct shard_pages *shard, uint32_t database, Bytes from, Bytes from_element)
{
    shard->database = database;
    shard->from.size = 0;
    buffer_append(&shard->from, from);
    shard->from_element.size = 0;
    buffer_append(&shard->from_element, from_element);
}

static Page *find_page(struct backup_pages *self, const PageReq *request, struct arena *arena)
{
    if (self->copies != NULL) {
        struct view view = overlay_view(self->copies, NULL);
        Bytes packed;

        if (view_get(&view, ROW__SPACE__KEYS,
                     copy_key(request->shard, request->database, request->from,
                              request->from_element, arena),
                     &packed)) {
            return message_unpack_stored(&page__descriptor, packed, arena);
        }
    }

    for (size_t i = 0; i < self->pinned_count; i++) {
        if (self->shards[i].shard == request->shard) {
            /* Earlier pages need no copy. This one does: its answer may be lost. */
            move_to(&self->shards[i], request->database, request->from, request->from_element);
            return read_pin(self, &self->shards[i], arena);
        }
    }
    return NULL;
}

Page *backup_pages_read(struct backup_pages *self, const PageReq *request, struct arena *arena)
{
    Page *page = find_page(self, request, arena);

    for (size_t i = 0; page != NULL && page->keys != NULL && i < page->keys->n_items; i++) {
        if (page->keys->items[i]->type != KEY_TYPE__STRING && !request->knows_types) {
            page->keys = NULL;
            page->error = "it has collections, which this ringvote cannot save: use a newer one";
        }
    }
    if (page != NULL && page->next_database != 0 && !request->knows_types) {
        page->keys = NULL;
        page->error = "it has keys outside database 0, which this ringvote cannot save: use a "
                      "newer one";
    }
    return page;
}

/* It goes on when leaders already hold writes back, or a follower's entries could keep it waiting
 * for good. */
bool backup_pages_copy_is_due(const struct backup_pages *self)
{
    return self->pinned_count > 0 && storage_rewritten_bytes(self->storage) > self->paid_bytes &&
           !storage_is_full(self->storage) && storage_pressure(self->storage) != PRESSURE_CRITICAL;
}

static size_t copy_page(struct backup_pages *self)
{
    struct shard_pages *shard = &self->shards[self->pinned_count - 1];
    struct arena *arena = arena_create();
    const Page *page = read_pin(self, shard, arena);
    Row row = row_of(ROW__SPACE__KEYS,
                     copy_key(shard->shard, shard->database, buffer_bytes(&shard->from),
                              buffer_bytes(&shard->from_element), arena),
                     message_pack(page, arena));

    if (self->copies == NULL) {
        self->copies = tree_new_table(storage_tree(self->storage));
    }
    overlay_put(self->copies, &row);

    if (page->keys != NULL && page->keys->more) {
        move_to(shard, shard->database, page->keys->value, page->keys->next);
    } else if (page->next_database != 0) {
        move_to(shard, page->next_database, (Bytes){0}, (Bytes){0});
    } else {
        unpin_last(self);
    }
    arena_release(arena);
    return row.key.len + row.value.len;
}

uint64_t backup_pages_copy(struct backup_pages *self)
{
    uint64_t copied_bytes = 0;

    for (size_t pages = 0; pages < TURN_COPY_MAX_PAGES && copied_bytes < TURN_COPY_MAX_BYTES &&
                           backup_pages_copy_is_due(self);
         pages++) {
        uint64_t rewritten_bytes = storage_rewritten_bytes(self->storage);
        size_t page_bytes = copy_page(self);

        /* The copy is not among the writes that must be paid for. */
        self->paid_bytes += storage_rewritten_bytes(self->storage) - rewritten_bytes;
        self->paid_bytes += BACKUP_REWRITTEN_PER_COPIED * page_bytes;
        copied_bytes += page_bytes;
    }
    return copied_bytes;
}
