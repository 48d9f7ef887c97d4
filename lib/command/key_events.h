/* Names the keyspace events of a command from the keys that it has written, as Redis would.
 *
 * As a rule an event has the command's name and the class of the key's type, and `del` follows if
 * the key is gone. So a handler does nothing for this, and only the exceptions are listed. */
#ifndef COMMAND_KEY_EVENTS_H
#define COMMAND_KEY_EVENTS_H

#include "command/command.h"

/* For a transaction that has `events`: after a call, and after a native operation. */
void key_events_note_call(const struct call *call);
void key_events_note_op(struct kv_txn *txn, const Op *op);

/* For the operation that writes a key of the third route: the events since the last call, and the
 * writer. NULL if there is nothing to say. */
OpNotes *key_events_take(struct kv_txn *txn, struct kv_key *key, uint64_t writer);

/* The OpNotes.writer that all the operations that write have in common, or else 0. */
uint64_t ops_writer(Op *const *ops, size_t count);

#endif
