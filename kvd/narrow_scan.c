/* Restricts a native client's scans to its user's prefixes. */
#include "kvd/narrow_scan.h"

static bool is_past(Bytes position, Bytes prefix)
{
    return bytes_compare(position, prefix) > 0 && !bytes_start_with(position, prefix);
}

/* Returns the prefix after the one chosen, or nothing. */
static Bytes narrow(const User *user, Op *op, struct arena *arena)
{
    Bytes parts[USER_PREFIXES_MAX];
    size_t count = user_scan_prefixes(user, op->key, parts);
    size_t chosen = 0;

    while (chosen + 1 < count && is_past(op->value, parts[chosen])) {
        chosen++;
    }
    op->key = arena_copy_bytes(arena, parts[chosen]);
    return chosen + 1 < count ? arena_copy_bytes(arena, parts[chosen + 1]) : bytes_of(NULL, 0);
}

Bytes *narrow_scans(const User *user, Request *request, struct arena *arena)
{
    Bytes *sequels = NULL;

    for (size_t i = 0; user->n_prefixes > 0 && i < request->n_ops; i++) {
        Op *op = request->ops[i];
        if (op->kind != OP__KIND__SCAN || user_reaches_key(user, op->key)) {
            continue;
        }
        if (sequels == NULL) {
            sequels = arena_zeroed(arena, request->n_ops, sizeof(*sequels));
        }
        sequels[i] = narrow(user, op, arena);
    }
    return sequels;
}

void narrow_scans_continue(const Bytes *sequels, Reply *reply)
{
    for (size_t i = 0; sequels != NULL && i < reply->n_results; i++) {
        Result *page = reply->results[i];
        if (sequels[i].len > 0 && !page->more) {
            page->more = true;
            page->value = sequels[i];
        }
    }
}
