/* A profile: the servers and credentials with which the command reaches one cluster. Each is a
 * directory under ~/.config/ringvote, where `default` is a link to one of them. */
#ifndef CLI_PROFILE_H
#define CLI_PROFILE_H

#include "base/arena.h"
#include "base/error.h"

#define PROFILE_FILE "profile.conf"
#define PROFILE_DEFAULT "default"
#define PROFILE_NONE "none"

enum profile_key {
    PROFILE_SERVERS,
    PROFILE_AUTHORITY,
    PROFILE_CERTIFICATE,
    PROFILE_KEY,
    PROFILE_USER,
    PROFILE_PASSWORD_FILE,
    PROFILE_KEY_COUNT,
};

struct profile_key_info {
    const char *name;
    const char *option;   /* that overrides it */
    const char *variable; /* likewise; may be NULL */
    const char *file;     /* for a path, the file's usual name; otherwise NULL */
};

extern const struct profile_key_info profile_keys[PROFILE_KEY_COUNT];

struct profile {
    const char *path;                      /* of its file; NULL if there is no profile */
    const char *values[PROFILE_KEY_COUNT]; /* NULL where it has none; paths are ready to open */
};

/* Where profiles are installed. NULL if the environment names no home. */
const char *profile_home(struct arena *arena);

/* The path of the file, or of the directory that it is in. */
bool profile_read(const char *path, struct profile *profile, struct arena *arena,
                  struct error *error);

/* `choice` is a name, a path with a slash in it, or PROFILE_NONE. NULL stands for RINGVOTE_PROFILE,
 * or else for the default profile, if there is one. */
bool profile_choose(const char *choice, struct profile *profile, struct arena *arena,
                    struct error *error);

/* The text of its file. */
const char *profile_text(const struct profile *self, struct arena *arena);

#endif
