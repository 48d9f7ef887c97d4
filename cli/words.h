/* Splits a line into words as a shell does, but expands nothing. */
#ifndef CLI_WORDS_H
#define CLI_WORDS_H

#include "base/arena.h"
#include "base/error.h"

enum {
    WORDS_MAX = 16
};

struct words {
    Bytes at[WORDS_MAX];
    size_t count;
};

/* Reads '...', "...", $'...' and backslashes. A word that starts with an unquoted # ends the line.
 * The words live in the arena. */
bool words_split(Bytes line, struct words *words, struct arena *arena, struct error *error);

#endif
