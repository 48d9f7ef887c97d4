/* The function behind each kind of operation. Private to lib/kv; proto/kv.proto says what each
 * does.
 */
#ifndef COMMAND_OPERATIONS_H
#define COMMAND_OPERATIONS_H

#include "types/kv_txn.h"

/* Fills in the result, or returns why not, having changed nothing. `key` is the operation's, opened
 * as its kind needs, or NULL for an operation on the whole shard. */
typedef Failure__Reason operation(struct draft *draft, struct draft_key *key, const Op *op,
                                  Result *result);

struct op_kind {
    const char *name;
    operation *run;
    enum need need;
    uint32_t flags; /* those that it takes, besides SOFT */
    bool writes;
    bool has_value; /* a user's value, with its checksum */
    bool on_whole_shard;
};

/* NULL for a number that is not a kind. */
const struct op_kind *op_kind(Op__Kind kind);

/* whole_values.c */
operation run_get, run_inspect, run_put, run_del, run_expire, run_add, run_add_float;
operation run_check_value, run_check_version, run_check_presence, run_check_unchanged;

/* ranges.c */
operation run_append, run_set_range, run_set_bit;
operation run_get_range, run_get_bit, run_count_bits, run_find_bit;

/* whole_shard.c */
operation run_scan, run_count, run_clear;

#endif
