/* A restore from a backup, as the map records it. */
#include "ring/restore.h"

#include "ring/forced_recovery.h"

/* The source may have gone through forced recoveries after the backup: fewer than this many. */
enum {
    RESCUES_LEAPT = 8
};

/* A shard writes less than one entry in a microsecond, so the time since the backup outruns what an
 * earlier restore has counted. The leap over the source needs no clock. */
uint64_t restore_choose_number(const Map *map, uint64_t highest_version, uint64_t taken_us,
                               uint64_t now_us)
{
    Placement leapt = PLACEMENT__INIT;
    uint64_t start = min_u64(max_u64(highest_version, taken_us), RESTORE_NUMBER_MAX);
    uint64_t since_us = min_u64(now_us - min_u64(taken_us, now_us), RESTORE_NUMBER_MAX);

    leapt.rescues = RESCUES_LEAPT;
    return max_u64(start + rescue_version_base(&leapt) + since_us, restore_number(map) + 1);
}

/* What an unfinished restore has loaded is still nobody's data, so its successor may clear it. */
static bool begin(Map *map, Restore *wanted, struct error *reason)
{
    if (wanted->number > RESTORE_NUMBER_MAX) {
        return error_set(reason, "the versions of this backup leave no room for further ones");
    }
    if (restore_is_unfinished(map)) {
        wanted->stage = map->restore->stage;
    }
    map->restore = wanted;
    return true;
}

/* A stage is never gone back to, so a late copy of a request cannot reopen a restore that ended. */
bool restore_amend(Map *map, const AdminRequest *request, struct error *reason)
{
    Restore *wanted = request->restore;

    if (wanted == NULL || wanted->number == 0 ||
        (unsigned)wanted->stage > RESTORE__STAGE__LOADING) {
        return error_set(reason, "the request names no restore, or no stage of one");
    }
    if (wanted->stage == RESTORE__STAGE__CLOSING && wanted->number > restore_number(map)) {
        return begin(map, wanted, reason);
    }
    if (wanted->number != restore_number(map)) {
        return error_set(reason, RESTORE_OVERTAKEN_TEXT);
    }
    if (restore_is_unfinished(map) && wanted->stage != RESTORE__STAGE__CLOSING) {
        map->restore->stage = wanted->stage;
    }
    return true;
}
