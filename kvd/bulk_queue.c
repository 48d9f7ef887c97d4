/* Decides when a request may start, from its budget. */
#include "kvd/bulk_queue.h"

#include "command/budgets.h"

/* Requests of more than the first run only while together they stay within the second. One that is
 * larger still runs by itself. */
#define BULK_BYTES MIB
#define BULK_TOTAL_MAX_BYTES (64 * MIB)

/* So much may be returned with no look at the memory. */
#define UNCHECKED_BYTES (2 * BUDGET_SMALL_BYTES)

void bulk_queue_init(struct bulk_queue *self, struct host *host, bulk_entry_test *is_reachable)
{
    *self = (struct bulk_queue){.host = host, .is_reachable = is_reachable};
    TAILQ_INIT(&self->waiting);
}

static uint64_t bulk_bytes_of(const struct bulk_entry *entry)
{
    return !entry->is_guess && cost_bytes(entry->budget) > BULK_BYTES ? cost_bytes(entry->budget)
                                                                      : 0;
}

static uint64_t returned_bytes_of(const struct bulk_entry *entry)
{
    uint64_t size_bytes = entry->budget.of[COST_RETURNED];

    return size_bytes > UNCHECKED_BYTES ? size_bytes : 0;
}

static bool has_room_in_bulk(const struct bulk_queue *self, const struct bulk_entry *entry)
{
    return self->bulk_bytes == 0 || self->bulk_bytes + bulk_bytes_of(entry) <= BULK_TOTAL_MAX_BYTES;
}

static struct client_memory memory_of(const struct bulk_queue *self)
{
    struct host *host = self->host;

    return host->client_memory != NULL ? host->client_memory(host)
                                       : (struct client_memory){.limit_bytes = SIZE_MAX};
}

/* Replies that are known to be large leave a quarter for the rest. No request has to wait for more
 * than half, whatever its budget. */
static bool has_memory(const struct bulk_queue *self, const struct bulk_entry *entry,
                       struct client_memory memory)
{
    uint64_t needed_bytes = min_u64(returned_bytes_of(entry), memory.limit_bytes / 2);
    uint64_t allowed_bytes = memory.limit_bytes - (entry->is_guess ? 0 : memory.limit_bytes / 4);

    if (needed_bytes == 0) {
        return true;
    }
    return (entry->is_guess || !self->lacks_memory) &&
           memory.used_bytes + self->returned_bytes + needed_bytes <= allowed_bytes;
}

static void grant(struct bulk_queue *self, struct bulk_entry *entry)
{
    entry->is_waiting = false;
    self->granted_bytes += cost_bytes(entry->budget);
    self->returned_bytes += returned_bytes_of(entry);
    self->bulk_bytes += bulk_bytes_of(entry);
}

bool bulk_queue_join(struct bulk_queue *self, struct bulk_entry *entry)
{
    bool needs_no_room = bulk_bytes_of(entry) == 0 && returned_bytes_of(entry) == 0;
    bool has_turn =
        bulk_bytes_of(entry) == 0 || (TAILQ_EMPTY(&self->waiting) && has_room_in_bulk(self, entry));

    if (needs_no_room ||
        (has_turn && self->is_reachable(entry) && has_memory(self, entry, memory_of(self)))) {
        grant(self, entry);
        return true;
    }
    entry->is_waiting = true;
    TAILQ_INSERT_TAIL(&self->waiting, entry, link);
    return false;
}

void bulk_queue_leave(struct bulk_queue *self, struct bulk_entry *entry)
{
    if (entry->is_waiting) {
        TAILQ_REMOVE(&self->waiting, entry, link);
        return;
    }
    self->granted_bytes -= cost_bytes(entry->budget);
    self->returned_bytes -= returned_bytes_of(entry);
    self->bulk_bytes -= bulk_bytes_of(entry);
}

void bulk_queue_admit(struct bulk_queue *self, void (*start)(struct bulk_entry *entry))
{
    self->lacks_memory = false;
    if (TAILQ_EMPTY(&self->waiting)) {
        return;
    }

    struct client_memory memory = memory_of(self);
    bool is_bulk_full = false;
    for (struct bulk_entry *each = TAILQ_FIRST(&self->waiting), *next; each != NULL; each = next) {
        next = TAILQ_NEXT(each, link);
        if (!self->is_reachable(each)) {
            continue;
        }
        if (bulk_bytes_of(each) > 0 && (is_bulk_full || !has_room_in_bulk(self, each))) {
            is_bulk_full = true;
        } else if (!has_memory(self, each, memory)) {
            self->lacks_memory = true;
        } else {
            TAILQ_REMOVE(&self->waiting, each, link);
            grant(self, each);
            start(each);
        }
    }
}
