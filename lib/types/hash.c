/* Hashes. */
#include "types/hash.h"

bool hash_get(struct kv_txn *txn, const struct kv_key *key, Bytes field, Bytes *value)
{
    struct element element;
    bool found = element_get(txn, key, field, value != NULL ? &element : NULL);

    if (found && value != NULL) {
        *value = element.value;
    }
    return found;
}

bool hash_set(struct kv_txn *txn, struct kv_key *key, Bytes field, Bytes value)
{
    bool is_new = !hash_get(txn, key, field, NULL);

    if (!key->present) {
        kv_create(txn, key, KEY_TYPE__HASH);
    }
    element_put(txn, key, &(struct element){.name = field, .value = value});
    elements_set_size(txn, key, elements_size(key) + is_new);
    return is_new;
}

bool hash_delete(struct kv_txn *txn, struct kv_key *key, Bytes field)
{
    if (!hash_get(txn, key, field, NULL)) {
        return false;
    }

    if (elements_size(key) > 1) {
        element_delete(txn, key, field);
        elements_set_size(txn, key, elements_size(key) - 1);
    } else {
        kv_delete(txn, key);
    }
    return true;
}
