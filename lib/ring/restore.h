/* A restore from a backup, as the map records it. */
#ifndef RING_RESTORE_H
#define RING_RESTORE_H

#include "base/error.h"
#include "proto/message.h"

/* Versions must stay signed 64-bit numbers, with room for entries and forced recoveries on top. */
#define RESTORE_NUMBER_MAX ((uint64_t)1 << 62)

#define RESTORE_UNFINISHED_TEXT "a restore from a backup is unfinished, so no keys are served"
#define RESTORE_OVERTAKEN_TEXT "another restore has taken this one's place"

/* 0 if there has been none. */
static inline uint64_t restore_number(const Map *map)
{
    return map->restore != NULL ? map->restore->number : 0;
}

static inline bool restore_is_unfinished(const Map *map)
{
    return map->restore != NULL && map->restore->stage != RESTORE__STAGE__ENDED;
}

/* Whether a request with this Request.restore may run. */
static inline bool restore_admits(const Map *map, uint64_t number)
{
    return number == (restore_is_unfinished(map) ? restore_number(map) : 0);
}

/* A number that puts every version above those of a backup's source, also the ones that it gave out
 * after the backup, and above those of earlier restores of the same backup. `taken_us` and `now_us`
 * count from 1970. The result may be past RESTORE_NUMBER_MAX. */
uint64_t restore_choose_number(const Map *map, uint64_t highest_version, uint64_t taken_us,
                               uint64_t now_us);

/* Carries out an operator's RESTORE, or gives the reason why not. */
bool restore_amend(Map *map, const AdminRequest *request, struct error *reason);

#endif
