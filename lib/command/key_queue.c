/* Lets one coordinator's transactions that write the same key take queue. */
#include "command/key_queue.h"

#include "base/checksum.h"
#include "command/op.h"

struct place {
    uint64_t key_hash;
    struct queue_entry *entry; /* NULL unless it is in its key's queue */
    struct place *before;
    struct place *after;
};

void key_queue_init(struct key_queue *self)
{
    self->last_places = (struct table){0};
    TAILQ_INIT(&self->ready);
}

void key_queue_release(struct key_queue *self)
{
    table_release(&self->last_places);
}

struct queue_entry queue_entry_for(Op *const *ops, size_t op_count, struct arena *arena)
{
    struct queue_entry entry = {.places = arena_zeroed(arena, op_count, sizeof(*entry.places))};

    for (size_t i = 0; i < op_count; i++) {
        if (op_writes(ops[i]) && !op_is_on_whole_shard(ops[i])) {
            entry.places[entry.place_count++].key_hash = hash_bytes(ops[i]->key, 0);
        }
    }
    return entry;
}

static void make_ready(struct key_queue *self, struct queue_entry *entry)
{
    entry->state = ENTRY_READY;
    TAILQ_INSERT_TAIL(&self->ready, entry, link);
}

void key_queue_join(struct key_queue *self, struct queue_entry *entry)
{
    entry->state = ENTRY_BLOCKED;
    entry->blocked_places = 0;

    for (size_t i = 0; i < entry->place_count; i++) {
        struct place *place = &entry->places[i];
        struct place *last = table_get(&self->last_places, place->key_hash);
        if (last != NULL && last->entry == entry) {
            continue;
        }

        *place = (struct place){.key_hash = place->key_hash, .entry = entry, .before = last};
        table_put(&self->last_places, place->key_hash, place);
        if (last != NULL) {
            last->after = place;
            entry->blocked_places++;
        }
    }
    if (entry->blocked_places == 0) {
        make_ready(self, entry);
    }
}

struct queue_entry *key_queue_take(struct key_queue *self)
{
    struct queue_entry *entry = TAILQ_FIRST(&self->ready);

    if (entry != NULL) {
        TAILQ_REMOVE(&self->ready, entry, link);
        entry->state = ENTRY_TAKEN;
    }
    return entry;
}

static void leave_queue(struct key_queue *self, struct place *place)
{
    struct place *before = place->before;
    struct place *after = place->after;

    if (before != NULL) {
        before->after = after;
    }
    if (after != NULL) {
        after->before = before;
        if (before == NULL && --after->entry->blocked_places == 0) {
            make_ready(self, after->entry);
        }
    } else if (before != NULL) {
        table_put(&self->last_places, place->key_hash, before);
    } else {
        table_remove(&self->last_places, place->key_hash);
    }
    place->entry = NULL;
}

void key_queue_leave(struct key_queue *self, struct queue_entry *entry)
{
    if (entry->state == ENTRY_READY) {
        TAILQ_REMOVE(&self->ready, entry, link);
    }
    for (size_t i = 0; i < entry->place_count; i++) {
        if (entry->places[i].entry != NULL) {
            leave_queue(self, &entry->places[i]);
        }
    }
    entry->state = ENTRY_OUT;
}
