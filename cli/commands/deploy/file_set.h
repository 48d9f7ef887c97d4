/* Writes a set of small files so that a failure or an interruption leaves none half-written. */
#ifndef CLI_COMMANDS_DEPLOY_FILE_SET_H
#define CLI_COMMANDS_DEPLOY_FILE_SET_H

#include "base/arena.h"
#include "base/error.h"
#include "pki/certificate.h"

enum file_secrecy {
    FILE_PUBLIC,
    FILE_SECRET, /* only its owner can read it, from the moment that it exists */
};

/* Start with the arena and nothing else. */
struct file_set {
    struct arena *arena;
    struct planned_file *files;
    size_t count;
};

/* The file is `name` in `folder`, which is relative to the directory that the set is written to:
 * "." or "nodes/n1". Nothing is copied. */
void file_set_add(struct file_set *self, const char *folder, const char *name, const char *text,
                  enum file_secrecy secrecy);

/* The directory appears with all the files, or not at all. It may exist only if it is empty. Only
 * its owner can enter it. */
bool file_set_create(const struct file_set *self, const char *directory, struct error *error);

/* Puts the files in the place of any older ones, but only once all of them are on the disk. */
bool file_set_replace(const struct file_set *self, const char *directory, struct error *error);

/* A text file of up to a megabyte, with its lines ending in LF. NULL on failure. */
const char *files_read(const char *path, struct arena *arena, struct error *error);

/* There is at least one. */
bool files_read_certificates(const char *path, struct certificate **certificates, size_t *count,
                             struct arena *arena, struct error *error);

bool files_exist(const char *path);

const char *files_without_last_slash(const char *path, struct arena *arena);

/* The names of the directories in `path` that do not start with a dot, in order: n2 before n10.
 * There are none if `path` does not exist. */
bool files_list_folders(const char *path, const char ***names, size_t *count, struct arena *arena,
                        struct error *error);

/* Makes the directory and its parents, where they are missing, for their owner alone. */
bool files_make_folders(const char *path, struct arena *arena, struct error *error);

/* Follows no link. */
void files_remove_tree(const char *path);

#endif
