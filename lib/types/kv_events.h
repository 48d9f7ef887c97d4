/* The keyspace events of a transaction, while anybody listens. Here the keys that each command
 * writes are noted, and command/key_events.h names the events. */
#ifndef TYPES_KV_EVENTS_H
#define TYPES_KV_EVENTS_H

#include "types/event_classes.h"
#include "types/kv_txn.h"

struct noted_key {
    struct kv_key *key;

    /* How it was before the present command, if that has written it. */
    bool is_written;
    bool was_present;
    KeyType type;
    uint64_t size;

    KeyEvent **events;
    size_t event_count;
};

struct kv_events {
    struct noted_key **written; /* by the present command, in order */
    size_t written_count;

    KeyEvent **all;
    size_t count;
};

/* Call it before the key changes, in a transaction that has `events`. */
void kv_events_note_write(struct kv_txn *txn, struct kv_key *key);

/* Adds an event, if its class is wanted. The name must outlive the transaction. */
void kv_events_add(struct kv_txn *txn, struct kv_key *key, enum event_class event_class,
                   const char *name);
void kv_events_end_command(struct kv_txn *txn);

/* An event for each key that it found expired. NULL if those are not wanted. */
const OpNotes *kv_events_of_expired(const struct kv_txn *txn);

#endif
