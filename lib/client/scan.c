/* An ordered scan: pages of keys from every shard, merged through a heap.
 *
 * Each shard has a share of the memory. A page is cut where that is used up, and a value too large
 * for it is dropped, to be fetched by itself when its key's turn comes. */
#include <sys/queue.h>

#include "base/memory.h"
#include "client/ask.h"
#include "client/client.h"
#include "client/txn.h"

#define HELD_MAX_BYTES (32 * MIB)
#define SHARE_MAX_BYTES (512 * KIB)

enum {
    FIRST_PAGE_ITEMS = 16,
    PAGE_MAX_ITEMS = 1024,
    PAGE_GROWTH = 4,

    /* A page with values may hold one of the largest size, so fewer of those are out at once. */
    KEY_PAGES_AT_ONCE = 64,
    VALUE_PAGES_AT_ONCE = 8,
};

struct held_item {
    STAILQ_ENTRY(held_item) queue;
    size_t size_bytes;
    bool lacks_value;
    Bytes piece;             /* of a collection */
    struct rv_result result; /* points at the bytes below */
    uint8_t bytes[];
};

/* One shard's progress. */
struct cursor {
    uint32_t shard;
    STAILQ_HEAD(, held_item) items;
    size_t item_count;
    size_t held_bytes;
    struct buffer next_key; /* where the next page starts */
    size_t page_items;
    bool more;
};

struct rv_scan {
    struct rv_client *client;
    struct buffer prefix;
    bool with_values;
    bool with_collections; /* a cluster of version 1 has none, and refuses the flag */
    enum rv_read read;

    struct cursor *cursors; /* by shard; NULL until their number is known */
    size_t shard_count;
    size_t share_bytes;

    /* The cursors that hold items, with the least key on top. While any other may yet get some, the
     * next key is not known and the scan is starved. */
    struct cursor **heap;
    size_t heap_count;
    bool starved;

    struct held_item *current;
    struct rv_txn *fetched; /* holds the current value, if that came by itself */
    struct error error;
};

struct rv_scan *rv_scan_open(struct rv_client *client, struct rv_bytes prefix, bool with_values,
                             enum rv_read read)
{
    struct rv_scan *self = memory_allocate(sizeof(*self));

    *self = (struct rv_scan){
        .client = client,
        .with_values = with_values,
        .read = read,
        .starved = true,
    };
    buffer_append(&self->prefix, bytes_from_public(prefix));
    return self;
}

static struct held_item *take_first(struct cursor *cursor)
{
    struct held_item *item = STAILQ_FIRST(&cursor->items);

    STAILQ_REMOVE_HEAD(&cursor->items, queue);
    cursor->item_count--;
    cursor->held_bytes -= item->size_bytes;
    return item;
}

void rv_scan_close(struct rv_scan *scan)
{
    if (scan == NULL) {
        return;
    }

    for (size_t i = 0; i < scan->shard_count; i++) {
        while (scan->cursors[i].item_count > 0) {
            free(take_first(&scan->cursors[i]));
        }
        buffer_release(&scan->cursors[i].next_key);
    }
    free(scan->cursors);
    free(scan->heap);
    free(scan->current);
    rv_txn_destroy(scan->fetched);
    buffer_release(&scan->prefix);
    free(scan);
}

const char *rv_scan_message(const struct rv_scan *scan)
{
    return scan->error.text;
}

static enum rv_status create_cursors(struct rv_scan *self)
{
    if (self->prefix.size > KEY_MAX_BYTES) {
        error_set(&self->error, "the prefix is longer than a key's limit of 8 KiB");
        return RV_BAD_REQUEST;
    }

    struct arena *arena = arena_create();
    const Routes *routes = client_ask_routes(self->client, arena, &self->error);
    self->shard_count = routes != NULL ? routes->map->n_shards : 0;
    self->with_collections = self->with_values && routes != NULL && routes->time_ms != 0;
    arena_release(arena);
    if (self->shard_count == 0) {
        return client_was_denied(self->client) ? RV_DENIED : RV_UNAVAILABLE;
    }

    self->share_bytes = min_u64(HELD_MAX_BYTES / self->shard_count, SHARE_MAX_BYTES);
    self->cursors = memory_zeroed(self->shard_count, sizeof(*self->cursors));
    self->heap = memory_zeroed(self->shard_count, sizeof(*self->heap));
    for (uint32_t shard = 0; shard < self->shard_count; shard++) {
        struct cursor *cursor = &self->cursors[shard];
        *cursor = (struct cursor){.shard = shard, .page_items = FIRST_PAGE_ITEMS, .more = true};
        STAILQ_INIT(&cursor->items);
        buffer_append(&cursor->next_key, buffer_bytes(&self->prefix));
    }
    return RV_OK;
}

/* Copies the item to the end of the cursor's, unless the share is used up. */
static bool hold(const struct rv_scan *self, struct cursor *cursor, const Item *item)
{
    bool is_string = item->type == KEY_TYPE__STRING;
    bool lacks_value = item->value.len > self->share_bytes / 2;
    Bytes value = lacks_value ? bytes_of(NULL, 0) : item->value;
    size_t size_bytes = sizeof(struct held_item) + item->key.len + value.len;

    if (cursor->item_count > 0 && cursor->held_bytes + size_bytes > self->share_bytes) {
        return false;
    }

    struct held_item *held = memory_allocate(size_bytes);
    held->size_bytes = size_bytes;
    held->lacks_value = lacks_value && is_string;
    held->piece = bytes_of(held->bytes + item->key.len, is_string ? 0 : value.len);
    held->result = (struct rv_result){
        .key = {held->bytes, item->key.len},
        .value = {held->bytes + item->key.len, is_string ? value.len : 0},
        .found = true,
        .version = item->version,
        .expiry_ms = item->expiry_ms,
        .type = (enum rv_type)item->type,
    };
    bytes_write(bytes_write(held->bytes, item->key), value);

    STAILQ_INSERT_TAIL(&cursor->items, held, queue);
    cursor->item_count++;
    cursor->held_bytes += size_bytes;
    return true;
}

static void take_page(const struct rv_scan *self, struct cursor *cursor, const Result *page)
{
    size_t kept = 0;

    while (kept < page->n_items && hold(self, cursor, page->items[kept])) {
        kept++;
    }

    bool was_cut = kept < page->n_items;
    cursor->next_key.size = 0;
    buffer_append(&cursor->next_key, was_cut ? page->items[kept]->key : page->value);
    if (!was_cut && page->next.len > 0) {
        *buffer_extend(&cursor->next_key, 1) = 0; /* past the rest of that collection */
    }

    cursor->more = was_cut || page->more;
    cursor->page_items =
        was_cut ? max_u64(kept, 1) : min_u64(PAGE_GROWTH * cursor->page_items, PAGE_MAX_ITEMS);
}

static struct rv_txn *request_page(const struct rv_scan *self, const struct cursor *cursor)
{
    struct rv_txn *txn = rv_txn_create();
    Op *op = txn_append(txn, OP__KIND__SCAN, buffer_bytes(&self->prefix),
                        buffer_bytes(&cursor->next_key));

    op->shard = cursor->shard;
    op->number = (int64_t)cursor->page_items;
    op->flags =
        (self->with_values ? OP__FLAG__WITH_VALUES : OP__FLAG__NONE) |
        (self->with_collections ? OP__FLAG__WITH_COLLECTIONS | OP__FLAG__PLAIN : OP__FLAG__NONE);
    rv_txn_set_read(txn, self->read);
    client_start(self->client, txn);
    return txn;
}

/* Keys are spread evenly, so when one shard has run out the others are about to. */
static bool is_low(const struct rv_scan *self, const struct cursor *cursor)
{
    return cursor->more && cursor->item_count <= cursor->page_items / (2 * PAGE_GROWTH) &&
           cursor->held_bytes <= self->share_bytes / 2;
}

/* Fetches a page for some of the low cursors, from `*shard` on, and moves that past them. */
static enum rv_status fetch_batch(struct rv_scan *self, size_t *shard)
{
    size_t most = self->with_values ? VALUE_PAGES_AT_ONCE : KEY_PAGES_AT_ONCE;
    struct cursor *cursors[KEY_PAGES_AT_ONCE];
    struct rv_txn *txns[KEY_PAGES_AT_ONCE];
    size_t count = 0;

    for (; *shard < self->shard_count && count < most; ++*shard) {
        if (is_low(self, &self->cursors[*shard])) {
            cursors[count] = &self->cursors[*shard];
            txns[count] = request_page(self, cursors[count]);
            count++;
        }
    }

    enum rv_status status = RV_OK;
    for (size_t i = 0; i < count; i++) {
        if (rv_wait(self->client, txns[i]) == RV_OK) {
            take_page(self, cursors[i], txn_raw_result(txns[i], 0));
        } else {
            status = rv_txn_status(txns[i]);
            error_set(&self->error, "%s", rv_txn_message(txns[i]));
        }
        rv_txn_destroy(txns[i]);
    }
    return status;
}

static Bytes first_key(const struct cursor *cursor)
{
    return bytes_from_public(STAILQ_FIRST(&cursor->items)->result.key);
}

static void sift_down(struct rv_scan *self, size_t position)
{
    struct cursor **heap = self->heap;

    for (size_t child = 2 * position + 1; child < self->heap_count; child = 2 * position + 1) {
        if (child + 1 < self->heap_count &&
            bytes_compare(first_key(heap[child + 1]), first_key(heap[child])) < 0) {
            child++;
        }
        if (bytes_compare(first_key(heap[position]), first_key(heap[child])) <= 0) {
            return;
        }

        struct cursor *parent = heap[position];
        heap[position] = heap[child];
        heap[child] = parent;
        position = child;
    }
}

static void build_heap(struct rv_scan *self)
{
    self->heap_count = 0;
    self->starved = false;
    for (size_t i = 0; i < self->shard_count; i++) {
        if (self->cursors[i].item_count > 0) {
            self->heap[self->heap_count++] = &self->cursors[i];
        } else if (self->cursors[i].more) {
            self->starved = true;
        }
    }

    for (size_t i = self->heap_count / 2; i-- > 0;) {
        sift_down(self, i);
    }
}

static enum rv_status refill(struct rv_scan *self)
{
    enum rv_status status = self->cursors == NULL ? create_cursors(self) : RV_OK;

    for (size_t shard = 0; status == RV_OK && shard < self->shard_count;) {
        status = fetch_batch(self, &shard);
    }
    if (status == RV_OK) {
        build_heap(self);
    }
    return status;
}

static struct held_item *take_least(struct rv_scan *self)
{
    struct cursor *cursor = self->heap[0];
    struct held_item *item = take_first(cursor);

    if (cursor->item_count == 0) {
        self->heap[0] = self->heap[--self->heap_count];
        self->starved = cursor->more;
    }
    sift_down(self, 0);
    return item;
}

/* Takes the least key. `*result` has no `found` if the key has gone since its page was read. */
static enum rv_status advance(struct rv_scan *self, const struct rv_result **result)
{
    const struct held_item *least = STAILQ_FIRST(&self->heap[0]->items);

    rv_txn_destroy(self->fetched);
    self->fetched = NULL;
    if (least->lacks_value) {
        self->fetched = rv_txn_create();
        /* It may have become a collection meanwhile. */
        txn_append(self->fetched, OP__KIND__GET, bytes_from_public(least->result.key), (Bytes){0})
            ->flags = OP__FLAG__SOFT;
        rv_txn_set_read(self->fetched, self->read);
        if (rv_run(self->client, self->fetched) != RV_OK) {
            error_set(&self->error, "%s", rv_txn_message(self->fetched));
            return rv_txn_status(self->fetched);
        }
    }

    free(self->current);
    self->current = take_least(self);
    *result = self->fetched != NULL ? rv_txn_result(self->fetched, 0) : &self->current->result;
    return RV_OK;
}

Bytes scan_first_piece(const struct rv_scan *scan)
{
    return scan->current->piece;
}

enum rv_status rv_scan_next(struct rv_scan *scan, const struct rv_result **item)
{
    const struct rv_result *result = NULL;
    enum rv_status status = RV_OK;

    while (status == RV_OK && (result == NULL || !result->found)) {
        if (scan->starved) {
            status = refill(scan);
        } else {
            status = scan->heap_count > 0 ? advance(scan, &result) : RV_NOT_FOUND;
        }
    }

    *item = status == RV_OK ? result : NULL;
    return status;
}
