/* How much a worker takes on in one turn of its event loop. */
#include "workerd/allowance.h"

/* The limits are parts of the largest transaction, so that the simulator scales them down with it.
 * A turn is 2 MiB written, 8 MiB returned or 32 MiB looked at. */
enum {
    TURNS_PER_TRANSACTION = 2,
    PENDING_PER_TRANSACTION = 8,

    WRITTEN_WEIGHT = 16,
    RETURNED_WEIGHT = 4,
};

/* For so long after a bulk write, small ones may add so much in each heartbeat. */
#define EXCUSED_US (2 * SECOND_US)
#define EXCUSED_BYTES (256 * KIB)

struct allowance allowance_of(const struct settings *settings, struct host *host)
{
    return (struct allowance){.settings = settings, .host = host, .bulk_began_us = NEVER};
}

static uint64_t now_us(const struct allowance *self)
{
    return self->host->now_us(self->host);
}

static bool is_spent(const struct allowance *self, enum lane lane)
{
    return self->spent[lane] >= self->settings->transaction_max_bytes / TURNS_PER_TRANSACTION;
}

bool allowance_has_room(struct allowance *self, enum lane lane)
{
    if (lane == LANE_BULK && self->bulk_began_us == NEVER) {
        uint64_t asked_us = now_us(self);
        if (asked_us < self->bulk_rests_until_us) {
            return false;
        }
        self->bulk_began_us = asked_us;
    }
    return !is_spent(self, lane);
}

void allowance_spend(struct allowance *self, enum lane lane, struct cost cost)
{
    self->spent[lane] += cost.of[COST_WRITTEN] * WRITTEN_WEIGHT +
                         cost.of[COST_RETURNED] * RETURNED_WEIGHT + cost.of[COST_WORK];

    /* The outcome of a large vote is a small message that writes much. */
    if (lane == LANE_SMALL && cost.of[COST_WRITTEN] < EXCUSED_BYTES) {
        self->small_written_bytes += cost.of[COST_WRITTEN];
    } else if (cost.of[COST_WRITTEN] > 0) {
        self->bulk_wrote_us = now_us(self);
    }
}

bool allowance_admits_bulk_write(const struct allowance *self, size_t pending_bytes)
{
    return pending_bytes < self->settings->transaction_max_bytes / PENDING_PER_TRANSACTION;
}

bool allowance_excuses_small_write(const struct allowance *self)
{
    return self->bulk_wrote_us != 0 && self->small_written_bytes < EXCUSED_BYTES &&
           now_us(self) < self->bulk_wrote_us + EXCUSED_US;
}

/* A small write needs several turns. So after a full one, bulk rests for half as long as it took.
 */
bool allowance_renew(struct allowance *self, enum lane lane)
{
    bool was_spent = is_spent(self, lane);

    if (lane == LANE_BULK) {
        if (was_spent) {
            uint64_t ended_us = now_us(self);
            self->bulk_rests_until_us = ended_us + (ended_us - self->bulk_began_us) / 2;
        }
        self->bulk_began_us = NEVER;
    }
    self->spent[lane] = 0;
    return was_spent;
}

void allowance_on_heartbeat(struct allowance *self)
{
    self->small_written_bytes = 0;
}
