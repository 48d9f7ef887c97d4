/* Formats names, lists and counts for messages about a cluster. Each result is in the arena, or
 * constant. */
#ifndef CLUSTER_PHRASES_H
#define CLUSTER_PHRASES_H

#include "base/arena.h"

/* A zeroed struct is empty. */
struct names {
    const char **each;
    size_t count;
};

/* Keeps the pointer, unless the name is there already. */
void names_add(struct names *self, const char *name, struct arena *arena);

/* "n1", "n1 and n2", or "n1, n2, n3, n4 and 2 more". */
const char *names_join(struct names list, struct arena *arena);

/* The word that agrees with a count: phrase_agree(count, "is", "are"). */
const char *phrase_agree(size_t count, const char *one, const char *many);

/* "3 of 64 shards have". */
const char *phrase_shards_have(size_t count, size_t total, struct arena *arena);

/* For text that another machine sent: a few lines at most, in printable ASCII. */
const char *phrase_printable(const char *text, struct arena *arena);

#endif
