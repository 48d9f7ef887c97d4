/* What the model's types have in common: opening a key, and changing a collection's elements. */
#ifndef SIM_REDIS_MODEL_VALUES_H
#define SIM_REDIS_MODEL_VALUES_H

#include "tests/sim/redis/model_store.h"

/* A copy, to change and put back. An absent key reads as an empty value of the type, that lasts. */
struct model_value model_get_or_empty(struct model_txn *txn, Bytes key, enum model_type type);
bool model_holds_other_type(struct model_txn *txn, Bytes key, enum model_type type);

/* A collection without elements is no key. */
void model_put_or_delete(struct model_txn *txn, Bytes key, struct model_value value);

struct model_time model_expiry_at(const struct model_txn *txn, int64_t ms, bool from_now);

/* The index of the first element with this name; the count if there is none. */
size_t model_find(const struct model_value *value, Bytes name);

/* These give the value a new array, and leave the old one to the states that share it. */
void model_insert(struct model_txn *txn, struct model_value *value, size_t index,
                  struct model_element element);
struct model_element model_remove(struct model_txn *txn, struct model_value *value, size_t index);

/* For elements in the order of their names: adds or replaces one. Returns whether it is new. */
bool model_insert_by_name(struct model_txn *txn, struct model_value *value,
                          struct model_element element);

#endif
