/* Pieces: the form in which any collection leaves a shard and enters one. A piece is the message
 * Collection, with the head and some elements. The third route, backups and exports all use it. */
#ifndef TYPES_PIECE_H
#define TYPES_PIECE_H

#include "base/error.h"
#include "types/elements.h"

/* An element counts as this much more than its name and value. */
#define PIECE_ELEMENT_BYTES 64

/* Of a packed piece that was read with a limit of up to 1 MiB: it may end with the largest element.
 */
#define PIECE_MAX_BYTES (2 * VALUE_MAX_BYTES + 2 * MIB)

/* The head, with no elements. */
Collection *piece_create(const struct collection *collection, struct arena *arena);

/* The element must outlive the piece. */
void piece_add(Collection *self, const struct element *element, struct arena *arena);

static inline struct element element_in_piece(const Element *element)
{
    return (struct element){element->name, element->value, element->expiry_ms};
}

/* The first elements of the range in this direction: about `limit_bytes`, and at least one. */
Collection *piece_read(struct kv_txn *txn, const struct kv_key *key, struct key_range positions,
                       enum direction direction, uint64_t limit_bytes);

/* What the transaction has done to the key's collection. It lives in the transaction's arena. */
Collection *piece_of_changes(struct kv_txn *txn, const struct kv_key *key);

/* NULL if the bytes are no valid piece. The error is a phrase that starts with "it". */
Collection *piece_unpack(Bytes packed, struct arena *arena, struct error *error);
bool piece_validate(const Collection *self, struct error *error);

/* For a valid piece. Returns NONE, or else has changed nothing. */
Failure__Reason piece_write(struct kv_txn *txn, struct kv_key *key, const Collection *self,
                            int64_t expiry_ms);

#endif
