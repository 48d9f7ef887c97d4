/* Setting the expiry of a key. */
#include "types/expiry.h"

int64_t expiry_after(int64_t base_ms, int64_t duration_ms)
{
    int64_t expiry_ms = 0;

    if (__builtin_add_overflow(base_ms, duration_ms, &expiry_ms)) {
        return duration_ms > 0 ? INT64_MAX : 1;
    }
    return expiry_ms > 0 ? expiry_ms : 1;
}

static bool conditions_hold(uint32_t conditions, int64_t old_ms, int64_t new_ms)
{
    uint64_t old_end = old_ms != 0 ? (uint64_t)old_ms : NEVER;
    uint64_t new_end = new_ms != 0 ? (uint64_t)new_ms : NEVER;

    if (conditions & (old_ms != 0 ? OP__FLAG__IF_NOT_EXPIRING : OP__FLAG__IF_EXPIRING)) {
        return false;
    }
    return (!(conditions & OP__FLAG__IF_LATER) || new_end > old_end) &&
           (!(conditions & OP__FLAG__IF_SOONER) || new_end < old_end);
}

bool expiry_set(struct kv_txn *txn, struct kv_key *key, int64_t expiry_ms, uint32_t conditions)
{
    if (!conditions_hold(conditions, key->record.expiry_ms, expiry_ms)) {
        return false;
    }
    if (expiry_ms != 0 || key->record.expiry_ms != 0) {
        kv_set_expiry(txn, key, expiry_ms);
    }
    return true;
}
