/* What the operations of Ringvote's own protocol do. */
#include "command/native.h"

#include "base/checksum.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "command/op.h"
#include "command/probe.h"
#include "types/expiry.h"
#include "types/kv_cursor.h"
#include "types/plain_piece.h"
#include "types/string.h"

enum {
    PAGE_MAX_BYTES = 256 * 1024,
    PAGE_MAX_ROWS = 4096,
};

/* One operation as it runs. `key` is NULL for one on the whole shard. */
struct running_op {
    struct kv_txn *txn;
    struct kv_key *key;
    const Op *op;
    Result *result;
};

static Failure__Reason require(bool condition)
{
    return condition ? FAILURE__REASON__NONE : FAILURE__REASON__CONDITION;
}

static int64_t expiry_of(struct running_op self)
{
    int64_t base_ms = self.op->flags & OP__FLAG__EXPIRY_ABSOLUTE ? 0 : kv_now_ms(self.txn);

    return self.op->expiry_ms != 0 ? expiry_after(base_ms, self.op->expiry_ms) : 0;
}

static struct string_range range_of(const Op *op)
{
    return (struct string_range){op->min, op->max, op->flags & OP__FLAG__HAS_MAX,
                                 op->flags & OP__FLAG__IN_BITS};
}

static void return_value(struct running_op self)
{
    if (kv_charge(self.txn, COST_RETURNED, self.key->record.value.len)) {
        self.result->value = kv_read(self.txn, self.key, &self.result->checksum);
    }
}

static Failure__Reason return_length(struct running_op self, Failure__Reason reason)
{
    self.result->number = reason == FAILURE__REASON__NONE ? (int64_t)self.key->record.value.len : 0;
    return reason;
}

static Failure__Reason describe(struct running_op self)
{
    self.result->version = self.key->record.version;
    self.result->expiry_ms = self.key->record.expiry_ms;
    return FAILURE__REASON__NONE;
}

static Failure__Reason run_get(struct running_op self)
{
    return_value(self);
    return describe(self);
}

static Failure__Reason run_inspect(struct running_op self)
{
    if (!(self.op->flags & OP__FLAG__TIME_LEFT)) {
        self.result->number = (int64_t)(self.key->collection != NULL ? elements_size(self.key)
                                                                     : self.key->record.value.len);
    } else if (self.key->record.expiry_ms != 0) {
        self.result->number = self.key->record.expiry_ms - kv_now_ms(self.txn);
    }
    return describe(self);
}

static Failure__Reason run_fetch(struct running_op self)
{
    if (self.key->collection != NULL) {
        self.result->value = collection_encode(self.key->collection, self.txn->arena);
        self.result->checksum = self.key->record.checksum;
        kv_charge(self.txn, COST_RETURNED, self.result->value.len);
    } else if (self.key->record.value.len <= (uint64_t)self.op->number) {
        self.key = kv_open(self.txn, self.op->key, NEED_VALUE);
        return_value(self);
    }
    return run_inspect(self);
}

/* Also returns the old value, if that is wanted. */
static bool value_conditions_hold(struct running_op self)
{
    uint32_t flags = self.op->flags;

    if (flags & OP__FLAG__RETURN_OLD) {
        return_value(self);
    }
    return !(flags & (self.key->present ? OP__FLAG__IF_ABSENT : OP__FLAG__IF_PRESENT)) &&
           (!(flags & OP__FLAG__IF_EQUAL) || string_equals(self.key, self.op->expected));
}

static Failure__Reason run_put(struct running_op self)
{
    bool keeps_expiry = self.op->flags & OP__FLAG__KEEP_EXPIRY;

    if (!value_conditions_hold(self)) {
        return FAILURE__REASON__CONDITION;
    }
    if (self.op->value.len > self.txn->source.value_max_bytes) {
        return FAILURE__REASON__VALUE_TOO_LARGE;
    }
    kv_put(self.txn, self.key, self.op->value, self.op->checksum,
           keeps_expiry ? self.key->record.expiry_ms : expiry_of(self));
    return FAILURE__REASON__NONE;
}

static Failure__Reason run_del(struct running_op self)
{
    if (!value_conditions_hold(self)) {
        return FAILURE__REASON__CONDITION;
    }
    kv_delete(self.txn, self.key);
    return FAILURE__REASON__NONE;
}

static Failure__Reason run_expire(struct running_op self)
{
    return require(!self.key->present ||
                   (value_conditions_hold(self) &&
                    expiry_set(self.txn, self.key, expiry_of(self), self.op->flags)));
}

static Failure__Reason run_add(struct running_op self)
{
    int64_t sum = 0;
    Failure__Reason reason = string_sum(self.key, self.op->number, &sum);

    if (reason != FAILURE__REASON__NONE) {
        return reason;
    }
    if ((self.op->flags & OP__FLAG__HAS_MIN) && sum < self.op->min) {
        return FAILURE__REASON__BELOW_MIN;
    }
    if ((self.op->flags & OP__FLAG__HAS_MAX) && sum > self.op->max) {
        return FAILURE__REASON__ABOVE_MAX;
    }

    string_set_integer(self.txn, self.key, sum);
    self.result->number = sum;
    return FAILURE__REASON__NONE;
}

static Failure__Reason run_add_float(struct running_op self)
{
    Failure__Reason reason = string_add_float(self.txn, self.key, self.op->value);

    if (reason == FAILURE__REASON__NONE) {
        return_value(self);
    }
    return reason;
}

static Failure__Reason run_check_value(struct running_op self)
{
    return require(string_equals(self.key, self.op->value));
}

static Failure__Reason run_check_version(struct running_op self)
{
    return require(self.key->record.version == self.op->version);
}

static Failure__Reason run_check_presence(struct running_op self)
{
    return require(self.key->present == (self.op->kind == OP__KIND__CHECK_EXISTS));
}

static Failure__Reason run_check_unchanged(struct running_op self)
{
    const struct kv_source *source = &self.txn->source;
    const Op *op = self.op;

    if (self.key->written || kv_is_cleared(self.txn, self.key->keyspace) ||
        keyspace_swapped_at(self.txn->map, self.key->keyspace) > op->version) {
        return FAILURE__REASON__CONDITION;
    }
    if (self.key->stored) {
        return require(self.key->present && self.key->record.version <= op->version);
    }
    return require(!source->absent_key_changed(source->context, self.key->row_key, op->version,
                                               op->flags & OP__FLAG__IF_ABSENT));
}

static Failure__Reason run_append(struct running_op self)
{
    return return_length(self, string_append(self.txn, self.key, self.op->value));
}

static Failure__Reason run_set_range(struct running_op self)
{
    return return_length(
        self, string_set_range(self.txn, self.key, (uint64_t)self.op->number, self.op->value));
}

static Failure__Reason run_get_range(struct running_op self)
{
    Bytes part = string_get_range(self.txn, self.key, range_of(self.op));

    if (kv_charge(self.txn, COST_RETURNED, part.len)) {
        self.result->value = part;
        self.result->checksum = checksum_of(part);
    }
    return FAILURE__REASON__NONE;
}

static Failure__Reason run_get_bit(struct running_op self)
{
    self.result->number = string_get_bit(self.txn, self.key, (uint64_t)self.op->number);
    return FAILURE__REASON__NONE;
}

static Failure__Reason run_set_bit(struct running_op self)
{
    run_get_bit(self);
    return string_set_bit(self.txn, self.key, (uint64_t)self.op->number,
                          self.op->flags & OP__FLAG__BIT_ONE);
}

static Failure__Reason run_count_bits(struct running_op self)
{
    self.result->number = string_count_bits(self.txn, self.key, range_of(self.op));
    return FAILURE__REASON__NONE;
}

static Failure__Reason run_find_bit(struct running_op self)
{
    self.result->number =
        string_find_bit(self.txn, self.key, range_of(self.op), self.op->flags & OP__FLAG__BIT_ONE);
    return FAILURE__REASON__NONE;
}

static Bytes pack_piece(struct running_op self, const Collection *piece, uint32_t *checksum)
{
    Bytes packed = message_pack(piece, self.txn->arena);

    *checksum = checksum_of(packed);
    return packed;
}

static Collection *read_piece(struct running_op self, struct kv_key *key,
                              struct key_range positions, uint64_t limit_bytes)
{
    enum direction direction = self.op->flags & OP__FLAG__BACKWARD ? BACKWARD : FORWARD;

    return self.op->flags & OP__FLAG__PLAIN
               ? plain_piece_read(self.txn, key, positions.from, limit_bytes)
               : piece_read(self.txn, key, positions, direction, limit_bytes);
}

static Failure__Reason run_get_elements(struct running_op self)
{
    struct key_range positions = {self.op->value, self.op->expected};

    if (self.key->collection != NULL) {
        self.result->value =
            pack_piece(self, read_piece(self, self.key, positions, (uint64_t)self.op->number),
                       &self.result->checksum);
    }
    return run_inspect(self);
}

static Failure__Reason run_put_elements(struct running_op self)
{
    struct error error;

    if (!kv_charge(self.txn, COST_WORK, self.op->value.len)) {
        return FAILURE__REASON__NONE;
    }

    const Collection *piece = piece_unpack(self.op->value, self.txn->arena, &error);
    return piece != NULL ? piece_write(self.txn, self.key, piece, expiry_of(self))
                         : FAILURE__REASON__BAD_PIECE;
}

static void add_piece(struct running_op self, Item *item, uint64_t limit_bytes)
{
    struct kv_key *key = kv_open(self.txn, item->key, NEED_LENGTH);
    struct key_range positions = {.from = bytes_equal(item->key, self.op->value) ? self.op->expected
                                                                                 : (Bytes){0}};

    if (key->collection == NULL) {
        return;
    }

    const Collection *piece = read_piece(self, key, positions, limit_bytes);
    item->value = pack_piece(self, piece, &item->checksum);
    if (piece->next.len > 0) {
        self.result->more = true;
        self.result->value = item->key;
        self.result->next = piece->next;
        kv_charge(self.txn, COST_RETURNED, item->key.len + piece->next.len);
    }
}

static void add_item(struct running_op self, struct kv_cursor *cursor, uint64_t page_bytes)
{
    bool with_value = self.op->flags & OP__FLAG__WITH_VALUES;
    bool is_string = cursor->record.type == KEY_TYPE__STRING;
    size_t size_bytes = cursor->name.len + (with_value ? cursor->record.value.len : 0);

    /* A client that knows only strings would take a collection for one. */
    if ((with_value && !is_string && !(self.op->flags & OP__FLAG__WITH_COLLECTIONS)) ||
        !kv_charge(self.txn, COST_RETURNED, size_bytes)) {
        return;
    }

    Item *item = message_create(&item__descriptor, self.txn->arena);
    item->key = arena_copy_bytes(self.txn->arena, cursor->name);
    item->version = cursor->record.version;
    item->expiry_ms = cursor->record.expiry_ms;
    item->type = cursor->record.type;
    if (with_value && is_string) {
        item->value = kv_cursor_value(cursor, &item->checksum);
    } else if (with_value) {
        add_piece(self, item, PAGE_MAX_BYTES - min_u64(page_bytes, PAGE_MAX_BYTES / 2));
    }
    ARENA_APPEND(self.txn->arena, self.result->items, self.result->n_items, item);
}

static bool page_is_full(struct running_op self, size_t rows, uint64_t bytes)
{
    if (self.op->number > 0 && self.result->n_items >= (uint64_t)self.op->number) {
        return true;
    }
    return !(self.op->flags & OP__FLAG__UNPAGED) &&
           (rows >= PAGE_MAX_ROWS || bytes >= PAGE_MAX_BYTES);
}

static Failure__Reason run_scan(struct running_op self)
{
    const uint64_t *returned = &self.txn->cost.of[COST_RETURNED];
    uint64_t returned_before = *returned;
    struct kv_cursor cursor = kv_cursor_begin(self.txn, self.op->key, self.op->value);

    for (size_t rows = 0; !self.result->more && kv_cursor_next(&cursor); rows++) {
        if (page_is_full(self, rows, *returned - returned_before)) {
            kv_charge(self.txn, COST_RETURNED, cursor.name.len);
            self.result->more = true;
            self.result->value = arena_copy_bytes(self.txn->arena, cursor.name);
        } else if (cursor.present) {
            add_item(self, &cursor, *returned - returned_before);
        }
    }
    kv_cursor_release(&cursor);
    return FAILURE__REASON__NONE;
}

static Failure__Reason run_count(struct running_op self)
{
    if (!(self.op->flags & OP__FLAG__ALL_DATABASES)) {
        self.result->number = kv_count(self.txn);
        return FAILURE__REASON__NONE;
    }

    bool with_values = self.op->flags & OP__FLAG__WITH_VALUES;
    size_t entry_bytes = 2 * sizeof(uint64_t);
    Bytes counts = bytes_of(arena_allocate(self.txn->arena, DATABASE_COUNT * entry_bytes),
                            DATABASE_COUNT * entry_bytes);

    for (uint32_t database = 0; database < DATABASE_COUNT; database++) {
        uint8_t *entry = counts.data + database * entry_bytes;

        self.txn->database = database;
        int64_t count = kv_count(self.txn);
        self.result->number += count;
        bytes_write_u64(entry, (uint64_t)count);
        bytes_write_u64(entry + sizeof(uint64_t),
                        with_values && count > 0 ? kv_count_expiring(self.txn, EXPIRING_COUNTED_MAX)
                                                 : 0);
    }
    if (with_values && kv_charge(self.txn, COST_RETURNED, counts.len)) {
        self.result->value = counts;
    }
    return FAILURE__REASON__NONE;
}

static Failure__Reason run_clear(struct running_op self)
{
    (self.op->flags & OP__FLAG__ALL_DATABASES ? kv_clear_all : kv_clear)(self.txn);
    return FAILURE__REASON__NONE;
}

static Failure__Reason run_probe(struct running_op self)
{
    probe_run(self.txn, self.op, self.result);
    return FAILURE__REASON__NONE;
}

static const struct {
    Failure__Reason (*run)(struct running_op self);
    enum need need;
} handlers[] = {
    [OP__KIND__GET] = {run_get, NEED_VALUE},
    [OP__KIND__INSPECT] = {run_inspect, NEED_LENGTH},
    [OP__KIND__FETCH] = {run_fetch, NEED_LENGTH},
    [OP__KIND__PROBE] = {run_probe, NEED_LENGTH},
    [OP__KIND__PUT] = {run_put, NEED_LENGTH},
    [OP__KIND__DEL] = {run_del, NEED_LENGTH},
    [OP__KIND__ADD] = {run_add, NEED_VERIFIED},
    [OP__KIND__EXPIRE] = {run_expire, NEED_RECORD},
    [OP__KIND__CHECK_VALUE] = {run_check_value, NEED_VERIFIED},
    [OP__KIND__CHECK_VERSION] = {run_check_version, NEED_LENGTH},
    [OP__KIND__CHECK_EXISTS] = {run_check_presence, NEED_LENGTH},
    [OP__KIND__CHECK_ABSENT] = {run_check_presence, NEED_LENGTH},
    [OP__KIND__CHECK_UNCHANGED] = {run_check_unchanged, NEED_LENGTH},
    [OP__KIND__SCAN] = {run_scan, NEED_LENGTH},
    [OP__KIND__COUNT] = {run_count, NEED_LENGTH},
    [OP__KIND__CLEAR] = {run_clear, NEED_LENGTH},
    [OP__KIND__APPEND] = {run_append, NEED_PARTS},
    [OP__KIND__SET_RANGE] = {run_set_range, NEED_PARTS},
    [OP__KIND__SET_BIT] = {run_set_bit, NEED_PARTS},
    [OP__KIND__ADD_FLOAT] = {run_add_float, NEED_VERIFIED},
    [OP__KIND__GET_RANGE] = {run_get_range, NEED_PARTS},
    [OP__KIND__GET_BIT] = {run_get_bit, NEED_PARTS},
    [OP__KIND__COUNT_BITS] = {run_count_bits, NEED_PARTS},
    [OP__KIND__FIND_BIT] = {run_find_bit, NEED_PARTS},
    [OP__KIND__GET_ELEMENTS] = {run_get_elements, NEED_LENGTH},
    [OP__KIND__PUT_ELEMENTS] = {run_put_elements, NEED_LENGTH},
};

static enum need need_of(const Op *op)
{
    if (op->flags & OP__FLAG__IF_EQUAL) {
        return NEED_VERIFIED;
    }
    return op->flags & OP__FLAG__RETURN_OLD ? NEED_VALUE : handlers[op->kind].need;
}

/* EXPIRE needs a string's value only to write it again. */
static bool is_for_strings(const Op *op)
{
    return op->kind == OP__KIND__EXPIRE ? op->flags & OP__FLAG__RETURN_OLD
                                        : need_of(op) != NEED_LENGTH;
}

Failure__Reason native_run(struct kv_txn *txn, const Op *op, Result *result)
{
    struct running_op step = {.txn = txn, .op = op, .result = result};

    INVARIANT((size_t)op->kind < COUNT_OF(handlers) && handlers[op->kind].run != NULL);
    if (op_is_on_whole_shard(op)) {
        return handlers[op->kind].run(step);
    }

    step.key = kv_open(txn, op->key, need_of(op));
    result->found = step.key->present;
    result->type = step.key->record.type;
    if (step.key->collection != NULL && is_for_strings(op)) {
        describe(step);
        return FAILURE__REASON__WRONG_TYPE;
    }

    Failure__Reason reason = handlers[op->kind].run(step);
    if (op_writes(op)) {
        result->version = step.key->record.version;
    }
    return reason;
}
