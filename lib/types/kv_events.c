/* The keyspace events of a transaction. */
#include "types/kv_events.h"

void kv_events_note_write(struct kv_txn *txn, struct kv_key *key)
{
    if (key->noted == NULL) {
        key->noted = arena_zeroed(txn->arena, 1, sizeof(*key->noted));
        key->noted->key = key;
    }

    struct noted_key *noted = key->noted;
    if (!noted->is_written) {
        noted->is_written = true;
        noted->was_present = key->present;
        noted->type = key->record.type;
        noted->size = key->collection != NULL ? key->collection->size : 0;
        ARENA_APPEND(txn->arena, txn->events->written, txn->events->written_count, noted);
    }
}

static KeyEvent *create_event(enum event_class event_class, const char *name, uint32_t database,
                              Bytes key, struct arena *arena)
{
    KeyEvent *event = message_create(&key_event__descriptor, arena);

    event->event_class = event_class;
    event->name = (char *)name;
    event->database = database;
    event->key = key;
    return event;
}

void kv_events_add(struct kv_txn *txn, struct kv_key *key, enum event_class event_class,
                   const char *name)
{
    uint32_t database = kv_database_of(txn, key);

    if (!(txn->source.event_classes & event_class) || database == DATABASE_SYSTEM) {
        return;
    }

    KeyEvent *event = create_event(event_class, name, database, key->name, txn->arena);
    ARENA_APPEND(txn->arena, txn->events->all, txn->events->count, event);
    if (key->noted != NULL) {
        ARENA_APPEND(txn->arena, key->noted->events, key->noted->event_count, event);
    }
}

void kv_events_end_command(struct kv_txn *txn)
{
    for (size_t i = 0; i < txn->events->written_count; i++) {
        txn->events->written[i]->is_written = false;
    }
    txn->events->written = NULL;
    txn->events->written_count = 0;
}

const OpNotes *kv_events_of_expired(const struct kv_txn *txn)
{
    if (!(txn->source.event_classes & EVENTS_EXPIRED)) {
        return NULL;
    }

    OpNotes *notes = message_create(&op_notes__descriptor, txn->arena);
    for (size_t i = 0; i < txn->expired.n_rows; i++) {
        uint32_t keyspace = 0;
        Bytes name;

        if (key_row_name(txn->expired.rows[i], &keyspace, &name) && keyspace != DATABASE_SYSTEM) {
            ARENA_APPEND(txn->arena, notes->events, notes->n_events,
                         create_event(EVENTS_EXPIRED, "expired",
                                      database_of_keyspace(txn->map, keyspace), name, txn->arena));
        }
    }
    return notes;
}
