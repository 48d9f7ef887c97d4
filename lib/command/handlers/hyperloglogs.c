/* The commands on HyperLogLogs, which are strings. */
#include "command/table.h"
#include "types/hyperloglog.h"
#include "types/string.h"

/* Of one pass over the registers. */
#define PASS_WORK (2 * (uint64_t)HLL_REGISTERS)

/* NULL if the key holds something else. Otherwise the header is valid, or the key is absent. */
static struct kv_key *open_hll(struct call *call, size_t position, uint8_t header[HLL_HEADER_BYTES])
{
    struct kv_key *key = call_open_as(call, position, KEY_TYPE__STRING, NEED_PARTS);

    if (key == NULL || !key->present) {
        return key;
    }
    string_read(call->txn, key, 0, header, HLL_HEADER_BYTES);
    if (!hll_header_is_valid(header, key->record.value.len)) {
        call_fail(call, "WRONGTYPE Key is not a valid HyperLogLog string value.");
        return NULL;
    }
    return key;
}

static bool merge(struct call *call, size_t position, struct hll *into)
{
    uint8_t header[HLL_HEADER_BYTES];
    const struct kv_key *key = open_hll(call, position, header);

    if (key == NULL || !key->present) {
        return key != NULL;
    }

    key = call_open(call, position, NEED_VERIFIED);
    return kv_charge(call->txn, COST_WORK, PASS_WORK) &&
           (hll_merge(into, key->record.value) ||
            call_fail(call, "INVALIDOBJ Corrupted HLL object detected"));
}

static bool merge_all(struct call *call, struct hll *into)
{
    size_t position = 1;

    while (position < call->args.count && merge(call, position, into)) {
        position++;
    }
    return position == call->args.count;
}

static void store(struct call *call, struct kv_key *key, const struct hll *hll)
{
    uint8_t room[HLL_DENSE_BYTES];

    if (kv_charge(call->txn, COST_WORK, PASS_WORK)) {
        Bytes value = arena_copy_bytes(call->txn->arena, hll_encode(hll, room));
        call_check(call, string_set(call->txn, key, value, key->record.expiry_ms));
    }
}

/* A sparse value is small, and most changes shift its runs, so it is written whole. */
static bool add_to_sparse(struct call *call, struct kv_key *key)
{
    struct hll hll = {0};
    bool changed = !key->present;

    if (!merge(call, 1, &hll)) {
        return false;
    }
    for (size_t i = 2; i < call->args.count; i++) {
        struct hll_mark mark = hll_mark_of(call->args.at[i]);

        if (mark.rank > hll.registers[mark.index]) {
            hll.registers[mark.index] = mark.rank;
            changed = true;
        }
    }
    if (changed) {
        store(call, key, &hll);
    }
    return changed;
}

static void run_pfadd(struct call *call, struct reply *reply)
{
    uint8_t header[HLL_HEADER_BYTES];
    struct kv_key *key = open_hll(call, 1, header);
    bool changed = false;

    if (key == NULL) {
        return;
    }
    if (key->present && hll_header_is_dense(header)) {
        for (size_t i = 2; i < call->args.count && kv_is_sound(call->txn); i++) {
            changed |= hll_add_to_dense(call->txn, key, call->args.at[i]);
        }
    } else if (!key->present || call->args.count > 2) {
        changed = add_to_sparse(call, key);
    }
    reply_integer(reply, changed);
}

/* Redis saves the count in the header. That would make this a write, so it only uses one that is
 * there. */
static void run_pfcount(struct call *call, struct reply *reply)
{
    uint8_t header[HLL_HEADER_BYTES];
    const struct kv_key *first = open_hll(call, 1, header);
    struct hll hll = {0};

    if (first == NULL) {
        return;
    }
    if (call->args.count == 2 && first->present && hll_header_count(header) >= 0) {
        reply_integer(reply, hll_header_count(header));
    } else if (merge_all(call, &hll) && kv_charge(call->txn, COST_WORK, PASS_WORK)) {
        reply_integer(reply, hll_estimate(&hll));
    }
}

static void run_pfmerge(struct call *call, struct reply *reply)
{
    struct hll hll = {0};

    if (merge_all(call, &hll)) {
        store(call, call_open(call, 1, NEED_LENGTH), &hll);
        reply_ok(reply);
    }
}

/* clang-format off */
const struct command hyperloglog_commands[] = {
    {"pfadd", -2, COMMAND_UPDATES, {1, 1, 1}, run_pfadd,
     .summary = "Add elements to a HyperLogLog"},
    {"pfcount", -2, COMMAND_READS, {1, -1, 1}, run_pfcount,
     .summary = "Estimate how many distinct elements some HyperLogLogs have seen"},
    {"pfmerge", -2, COMMAND_UPDATES, {1, -1, 1}, run_pfmerge,
     .summary = "Add other HyperLogLogs to one"},
    {0},
};
/* clang-format on */
