/* Redis's patterns: `*`, `?`, `[a-c]`, `[^a]`, and `\` before a character that means itself. */
#ifndef COMMAND_GLOB_H
#define COMMAND_GLOB_H

#include "base/arena.h"

struct glob;

/* It lives in the arena, and takes up to 32 bytes for each of the pattern's, and 2 KiB. */
struct glob *glob_compile(Bytes pattern, struct arena *arena);
bool glob_matches(struct glob *self, Bytes text);

/* The most steps that those two take. */
uint64_t glob_compile_work(Bytes pattern);
uint64_t glob_work(const struct glob *self, Bytes text);

/* A start of the pattern with which every match begins. */
Bytes glob_prefix(Bytes pattern);

#endif
