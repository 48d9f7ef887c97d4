/* Writes the keys of a replica that has diverged to a file, before the replica is dropped.
 *
 * The file has the JSON lines of `ringvote export`, as of the end of the replica's log. What its
 * open transactions would write goes to a second file. */
#ifndef REPLICA_DIVERGED_DUMP_H
#define REPLICA_DIVERGED_DUMP_H

#include "replica/replica.h"
#include "types/keyspace.h"

/* One replica at a time. Set the first two fields, and zero the rest. */
struct diverged_dump {
    const struct replica_services *services;
    struct disk *disk;

    struct replica *replica; /* NULL if none is under way */
    struct pin *pin;
    struct arena *arena;
    const struct keyspace_map *map;
    struct view_cursor cursor;
    struct buffer from_element; /* if the cursor's key is a collection that is printed in part */
    uint64_t offset;
    uint64_t write_at_us;
};

/* The replica must take no more entries. */
void diverged_dump_begin(struct diverged_dump *self, struct replica *replica);

/* Writes the next part, if it is due. Returns the replica once all of it is durable. */
struct replica *diverged_dump_advance(struct diverged_dump *self, uint64_t now_us);

uint64_t diverged_dump_deadline_us(const struct diverged_dump *self);
void diverged_dump_cancel(struct diverged_dump *self);

#endif
