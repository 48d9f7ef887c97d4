/* What the fuzz targets share. Each NAME_fuzz.c defines fuzz_one(), and states with INVARIANT what
 * must hold for every input. */
#ifndef TESTS_FUZZ_TARGET_H
#define TESTS_FUZZ_TARGET_H

#include "base/arena.h"
#include "base/buffer.h"
#include "base/invariant.h"

/* The arena is released afterwards. */
void fuzz_one(Bytes input, struct arena *arena);

/* Takes the first byte off the input; 0 if it is empty. */
uint8_t fuzz_take_byte(Bytes *input);

/* The input with a NUL after it. */
const char *fuzz_text(Bytes input, struct arena *arena);

/* A directory that is removed when the fuzzer exits. */
const char *fuzz_directory(void);

/* Replaces a file in that directory, and returns its path. */
const char *fuzz_write_file(const char *name, Bytes contents, struct arena *arena);

#endif
