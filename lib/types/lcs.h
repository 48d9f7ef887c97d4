/* The longest common subsequence of two values. Of several, it is the one that Redis picks. */
#ifndef TYPES_LCS_H
#define TYPES_LCS_H

#include "base/arena.h"

/* A run of the subsequence that is unbroken in both values. */
struct lcs_match {
    size_t a_start;
    size_t b_start;
    size_t length;
};

struct lcs {
    Bytes common;
    struct lcs_match *matches; /* the last comes first */
    size_t match_count;
};

/* Takes a step and a bit of memory for each pair of bytes: the caller bounds a.len * b.len. */
struct lcs lcs_find(Bytes a, Bytes b, struct arena *arena);

#endif
