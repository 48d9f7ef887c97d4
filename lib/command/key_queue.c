/* Queues the requests that write the same key, and combines those that wait for it. */
#include "command/key_queue.h"

#include "base/checksum.h"
#include "command/op.h"

enum {
    GROUP_MAX_ENTRIES = 256
};

#define GROUP_MAX_BYTES (8 * MIB)

struct place {
    uint64_t key_hash;
    bool only_checks;
    struct queue_entry *entry; /* NULL unless it is in its key's queue */
    struct place *before;
    struct place *after;
};

void key_queue_init(struct key_queue *self)
{
    *self = (struct key_queue){0};
    TAILQ_INIT(&self->ready);
}

void key_queue_release(struct key_queue *self)
{
    table_release(&self->last_places);
}

static bool is_check(const Op *op)
{
    return op->kind >= OP__KIND__CHECK_VALUE && op->kind <= OP__KIND__CHECK_UNCHANGED;
}

struct queue_entry queue_entry_for(Op *const *ops, size_t op_count, struct arena *arena)
{
    struct queue_entry entry = {0};

    for (size_t i = 0; i < op_count; i++) {
        size_t key_count = op_writes(ops[i]) || is_check(ops[i]) ? op_key_count(ops[i]) : 0;
        for (size_t key = 0; key < key_count; key++) {
            struct place place = {hash_bytes(op_key(ops[i], key), 0),
                                  .only_checks = is_check(ops[i])};
            ARENA_APPEND(arena, entry.places, entry.place_count, place);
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
        if (last != NULL) {
            entry->awaited_key_hash = place->key_hash;
        }
        if (place->only_checks) {
            entry->is_solo |= last != NULL;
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

/* Notes that a member of the group is just before this entry in one queue. Returns whether that is
 * now so in every queue in which it waits. */
static bool is_behind_group(const struct key_queue *self, struct queue_entry *entry)
{
    if (entry->group != self->last_group) {
        entry->group = self->last_group;
        entry->places_behind_group = 0;
    }
    return ++entry->places_behind_group == entry->blocked_places;
}

void key_queue_extend(struct key_queue *self, struct queue_entry *first)
{
    struct queue_entry *last = first;
    size_t count = 1;
    size_t size_bytes = first->size_bytes;

    if (first->is_solo) {
        return;
    }
    for (; last->next != NULL; count++) {
        last = last->next;
        size_bytes += last->size_bytes;
    }

    self->last_group++;
    for (const struct queue_entry *member = first; member != NULL; member = member->next) {
        for (size_t i = 0; i < member->place_count; i++) {
            const struct place *after = member->places[i].after;
            struct queue_entry *entry = after != NULL ? after->entry : NULL;

            if (entry == NULL || entry->state != ENTRY_BLOCKED || !is_behind_group(self, entry) ||
                entry->is_solo || count == GROUP_MAX_ENTRIES ||
                size_bytes + entry->size_bytes > GROUP_MAX_BYTES) {
                continue;
            }
            entry->state = ENTRY_TAKEN;
            entry->next = NULL;
            last->next = entry;
            last = entry;
            count++;
            size_bytes += entry->size_bytes;
        }
    }
}

struct queue_entry *key_queue_take(struct key_queue *self)
{
    struct queue_entry *entry = TAILQ_FIRST(&self->ready);

    if (entry == NULL) {
        return NULL;
    }
    TAILQ_REMOVE(&self->ready, entry, link);
    entry->state = ENTRY_TAKEN;
    entry->next = NULL;
    key_queue_extend(self, entry);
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
        if (before == NULL && --after->entry->blocked_places == 0 &&
            after->entry->state == ENTRY_BLOCKED) {
            make_ready(self, after->entry);
        }
    } else if (before != NULL) {
        table_put(&self->last_places, place->key_hash, before);
    } else {
        table_remove(&self->last_places, place->key_hash);
    }
    *place = (struct place){.key_hash = place->key_hash};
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
