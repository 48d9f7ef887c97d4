/* Redis's patterns: `*`, `?`, `[a-c]`, `[^a]`, and `\` before a character that means itself. */
#ifndef COMMAND_GLOB_H
#define COMMAND_GLOB_H

#include "base/bytes.h"

/* Takes at most pattern.len * text.len steps. */
bool glob_matches(Bytes pattern, Bytes text);

/* A start of the pattern with which every match begins. */
Bytes glob_prefix(Bytes pattern);

#endif
