/* Gets a password from a file, the environment or the terminal, and never from an argument. */
#ifndef CLI_PASSWORD_H
#define CLI_PASSWORD_H

#include "base/arena.h"
#include "base/error.h"

/* Each returns the password, in the arena, or NULL. */

/* The first line that is not blank. "-" is standard input. */
const char *password_read_file(const char *path, struct arena *arena, struct error *error);

/* For logging in: from `path` unless that is NULL, else $RINGVOTE_PASSWORD, else a prompt. */
const char *password_for_login(const char *user, const char *path, struct arena *arena,
                               struct error *error);

/* A user's new one: from `path` unless that is NULL, else a prompt that asks twice, or without a
 * terminal from standard input. */
const char *password_for_change(const char *user, const char *path, struct arena *arena,
                                struct error *error);

#endif
