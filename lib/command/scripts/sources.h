/* The sources of the scripts and libraries that a daemon has met, by their SHA-1. Bounded: the one
 * that was used least recently goes first. */
#ifndef COMMAND_SCRIPTS_SOURCES_H
#define COMMAND_SCRIPTS_SOURCES_H

#include <sys/queue.h>

#include "base/arena.h"
#include "base/table.h"

enum {
    SHA_TEXT_BYTES = 40
};

struct script_source {
    Bytes sha; /* in lower case */
    Bytes text;
    struct arena *arena; /* depend on it to keep those */

    /* For kvd/script_resolver.c: its counts of flushes, from 1, when clients could last name this,
     * and when the cluster last had it. */
    uint64_t known_in;
    uint64_t stored_in;

    TAILQ_ENTRY(script_source) link;
};

struct script_sources {
    struct table by_sha;
    TAILQ_HEAD(, script_source) by_use;
    size_t size_bytes;
};

void script_sources_init(struct script_sources *self);
void script_sources_release(struct script_sources *self);

/* What these return lasts until the next is added. */
struct script_source *script_sources_find(struct script_sources *self, Bytes sha);
struct script_source *script_sources_add(struct script_sources *self, Bytes sha, Bytes text);

Bytes sha_of(Bytes text, struct arena *arena);

Bytes copy_in_lower_case(Bytes text, struct arena *arena);

#endif
