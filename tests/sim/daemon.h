/* One simulated process: the starts, turns and deaths of a daemon's shipped logic. */
#ifndef SIM_DAEMON_H
#define SIM_DAEMON_H

#include "tests/sim/drive.h"
#include "tests/sim/port.h"

/* A way to die. */
struct death {
    uint64_t down_us; /* until the next start; NEVER: for good */
    bool silent;      /* as in a power cut: no connection is reset */
};

struct daemon;

/* It starts by itself within a moment. */
struct daemon *daemon_create(const struct surroundings *surroundings, unsigned station);

/* Once it is dead and no event is left. */
void daemon_destroy(struct daemon *self);

/* "n1.workerd" */
const char *daemon_name(const struct daemon *self);
bool daemon_is_running(const struct daemon *self);

/* Of the last map that had its node, or barred it; 0 if there was none since its start. */
uint64_t daemon_map_epoch(const struct daemon *self);

/* Whether that map had no place for it. */
bool daemon_knows_it_is_out(const struct daemon *self);

/* Since when all its maps have had the shape's write quorum; NEVER if the last one had not. */
uint64_t daemon_knows_quorum_since_us(const struct daemon *self);

/* NULL for a kvd. */
struct drive *daemon_drive(struct daemon *self);

/* The totals of all its starts, by enum counter. */
const uint64_t *daemon_counters(const struct daemon *self);

/* If it is already down, this only changes when it starts again. */
void daemon_kill(struct daemon *self, struct death death);

/* It dies once it has passed the point so many times, in this start or a later one. */
void daemon_arm(struct daemon *self, const struct crash_point *point, unsigned passes,
                struct death death);

/* From its next start, it is a release that supports versions up to this one. */
void daemon_install(struct daemon *self, uint32_t newest_version);

/* An orderly stop, as on SIGTERM. */
void daemon_stop(struct daemon *self, uint64_t down_us);
void daemon_pause(struct daemon *self, uint64_t duration_us);

/* Kills it and takes away all that it has stored. */
void daemon_wipe(struct daemon *self, uint64_t down_us);

void daemon_set_wall_error(struct daemon *self, int64_t error_us);

/* Ends all faults for good, and starts it unless it is dead for good. */
void daemon_heal(struct daemon *self);

/* The daemon whose code is running, for the lines that it logs; NULL if none is. */
const struct daemon *daemon_current(void);

#endif
