/* The coordinator's journal of open transactions. */
#include "coordinatord/txn_journal.h"

#include "base/invariant.h"
#include "commit/txn_id.h"

#define STARTS_KEY "starts"

/* A sequence is the number of starts, and below it a count: enough for years between restarts. A
 * store that has gone back repeats a number of starts, so the count begins at a random place. */
enum {
    COUNT_BITS = 44,
    FIRST_COUNT_BITS = 42,
};

void txn_journal_open(struct txn_journal *self, struct storage *storage, uint64_t store_id,
                      uint64_t random)
{
    struct view view = storage_local_view(storage);
    Bytes key = bytes_of_text(STARTS_KEY);
    Bytes stored;
    uint64_t starts =
        1 + (view_get(&view, ROW__SPACE__SETTINGS, key, &stored) ? bytes_read_u64(stored.data) : 0);

    uint8_t value[sizeof(starts)];
    bytes_write_u64(value, starts);
    Row row = row_of(ROW__SPACE__SETTINGS, key, bytes_of(value, sizeof(value)));

    *self = (struct txn_journal){
        .storage = storage,
        .store_id = store_id,
        .last_sequence = starts << COUNT_BITS | random % (UINT64_C(1) << FIRST_COUNT_BITS),
        .start_record = storage_put_local(storage, &row),
    };
}

static void put(struct txn_journal *self, Row__Space space, const TxnId *txn, Bytes value)
{
    struct txn_key key = txn_key_of(txn);
    Row row = row_of(space, txn_key_bytes(&key), value);

    storage_put_local(self->storage, &row);
}

static void write_step(void *context, enum step step, const TxnId *txn, const OpenTxn *open)
{
    struct txn_journal *self = context;

    if (step == STEP_JOURNAL_END) {
        put(self, ROW__SPACE__PREPARED, txn, bytes_of(NULL, 0));
        put(self, ROW__SPACE__OUTCOMES, txn, bytes_of(NULL, 0));
    } else {
        struct buffer packed = {0};
        message_append(open, &packed);
        put(self, step == STEP_JOURNAL_START ? ROW__SPACE__PREPARED : ROW__SPACE__OUTCOMES, txn,
            buffer_bytes(&packed));
        buffer_release(&packed);
    }
    journal_note_step(storage_journal(self->storage), step);
}

struct coordinator_journal txn_journal_writer(struct txn_journal *self)
{
    return (struct coordinator_journal){.write = write_step, .context = self};
}

static size_t recover_space(struct txn_journal *self, Row__Space space,
                            struct coordinator *coordinator)
{
    struct view view = storage_local_view(self->storage);
    struct view_cursor cursor = {.space = space};
    struct arena *arena = arena_create();
    size_t count = 0;
    Row row;

    while (view_next_in_space(&view, &cursor, &row)) {
        INVARIANT(row.key.len == TXN_KEY_BYTES);
        TxnId txn = txn_id_from_key(row.key);
        const OpenTxn *open = message_unpack_stored(&open_txn__descriptor, row.value, arena);
        count += coordinator_adopt(coordinator, &txn, open->participants, open->n_participants,
                                   open->decision);
    }
    buffer_release(&cursor.key);
    arena_release(arena);
    return count;
}

/* The decided ones first: adopting them again from their START-2PC then does nothing. */
size_t txn_journal_recover(struct txn_journal *self, struct coordinator *coordinator)
{
    size_t decided = recover_space(self, ROW__SPACE__OUTCOMES, coordinator);

    return decided + recover_space(self, ROW__SPACE__PREPARED, coordinator);
}

bool txn_journal_is_ready(const struct txn_journal *self)
{
    return journal_durable_record(storage_journal(self->storage)) >= self->start_record;
}

TxnId txn_journal_next_id(struct txn_journal *self, uint32_t own_node)
{
    TxnId id = TXN_ID__INIT;

    INVARIANT(txn_journal_is_ready(self));
    id.origin = ((self->store_id ^ self->rollback_id) & ~(uint64_t)NODE_ID_MAX) | own_node;
    id.sequence = ++self->last_sequence;
    return id;
}
