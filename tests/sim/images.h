/* An image of one daemon's disk, and whether the others could tell if it were put back. */
#ifndef SIM_IMAGES_H
#define SIM_IMAGES_H

#include "tests/sim/world.h"

struct image {
    struct memory_disk *disk; /* NULL if there is no image */
    unsigned station;
    uint64_t last_record;
};

/* Of what is flushed, whether the daemon runs or not. There is none of a group's only voter, which
 * would go on by itself if it came back cut off. */
struct image image_take(const struct world *world, unsigned station);
void image_release(struct image *self);

/* Whether every other daemon of its kind has flushed that the store got further than the image. If
 * one has not, the two may go on without acknowledged writes, and nothing could prevent that. */
bool image_is_known_to_be_old(const struct image *self, const struct world *world);

/* Kills the daemon, puts the image in the place of its disk, and releases it. */
void image_put_back(struct image *self, struct world *world, uint64_t down_us);

/* The id of the store's last rollback by the newest map, and the epoch of that; zero if none. */
Rollback image_rollback_in_map(const struct world *world, unsigned station);

#endif
