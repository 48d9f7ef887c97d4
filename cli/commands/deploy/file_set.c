/* Writes sets of files through temporary ones, which are flushed and then renamed. */
#include "cli/commands/deploy/file_set.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <libgen.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/durable.h"
#include "base/text_file.h"
#include "base/units.h"

#define TEXT_MAX_BYTES MIB

enum {
    FOLDER_MODE = 0700,
    SECRET_MODE = 0600,
    PUBLIC_MODE = 0644,
    WALK_DESCRIPTORS = 8,
};

struct planned_file {
    const char *folder;
    const char *name;
    const char *text;
    enum file_secrecy secrecy;
};

void file_set_add(struct file_set *self, const char *folder, const char *name, const char *text,
                  enum file_secrecy secrecy)
{
    struct planned_file file = {folder, name, text, secrecy};

    ARENA_APPEND(self->arena, self->files, self->count, file);
}

static bool fail(struct error *error, const char *verb, const char *path)
{
    return error_set(error, "cannot %s %s: %s", verb, path, strerror(errno));
}

/* A signal that comes meanwhile takes effect once the new files are in place, or gone. */
static sigset_t hold_signals(void)
{
    sigset_t all;
    sigset_t before;

    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    return before;
}

static const char *parent_of(const char *path, struct arena *arena)
{
    return dirname(arena_print(arena, "%s", path));
}

static bool flush_parent(const char *path, struct arena *arena, struct error *error)
{
    const char *parent = parent_of(path, arena);

    return durable_flush_parent(AT_FDCWD, path) || fail(error, "flush", parent);
}

bool files_make_folders(const char *path, struct arena *arena, struct error *error)
{
    const char *end = path;

    do {
        end = strchrnul(end + (*end != '\0'), '/');
        const char *folder = arena_print(arena, "%.*s", (int)(end - path), path);
        if (files_exist(folder)) {
            continue;
        }
        if (mkdir(folder, FOLDER_MODE) != 0 && errno != EEXIST) {
            return fail(error, "make", folder);
        }
        if (!flush_parent(folder, arena, error)) {
            return false;
        }
    } while (*end != '\0');
    return true;
}

/* Sets errno on failure. */
static bool write_new(const char *path, const struct planned_file *file)
{
    return durable_write(AT_FDCWD, path, bytes_of_text(file->text),
                         file->secrecy == FILE_SECRET ? SECRET_MODE : PUBLIC_MODE);
}

static const char *path_of(const struct file_set *self, size_t index, const char *directory)
{
    const struct planned_file *file = &self->files[index];

    return strcmp(file->folder, ".") == 0
               ? arena_print(self->arena, "%s/%s", directory, file->name)
               : arena_print(self->arena, "%s/%s/%s", directory, file->folder, file->name);
}

static bool flush_folders(const struct file_set *self, const char *directory, struct error *error)
{
    for (size_t i = 0; i < self->count; i++) {
        bool is_repeat = i > 0 && strcmp(self->files[i].folder, self->files[i - 1].folder) == 0;
        if (!is_repeat && !flush_parent(path_of(self, i, directory), self->arena, error)) {
            return false;
        }
    }
    return true;
}

static bool fill_and_rename(const struct file_set *self, const char *temporary,
                            const char *directory, struct error *error)
{
    for (size_t i = 0; i < self->count; i++) {
        const char *path = path_of(self, i, temporary);
        if (!files_make_folders(parent_of(path, self->arena), self->arena, error)) {
            return false;
        }
        if (!write_new(path, &self->files[i])) {
            return fail(error, "write", path_of(self, i, directory));
        }
    }
    if (!flush_folders(self, temporary, error)) {
        return false;
    }

    /* A directory can take the place of an empty directory, and of nothing else. */
    if (rename(temporary, directory) != 0) {
        return errno == ENOTEMPTY || errno == EEXIST || errno == ENOTDIR
                   ? error_set(error, "%s exists already", directory)
                   : fail(error, "make", directory);
    }
    return flush_parent(directory, self->arena, error);
}

bool file_set_create(const struct file_set *self, const char *directory, struct error *error)
{
    char *temporary =
        arena_print(self->arena, "%s/.draft-XXXXXX", parent_of(directory, self->arena));
    sigset_t signals = hold_signals();
    bool created = mkdtemp(temporary) != NULL;

    if (!created) {
        fail(error, "make", directory);
    } else if (!fill_and_rename(self, temporary, directory, error)) {
        files_remove_tree(temporary);
        created = false;
    }
    pthread_sigmask(SIG_SETMASK, &signals, NULL);
    return created;
}

static const char *temporary_of(const struct file_set *self, size_t index, const char *directory)
{
    const struct planned_file *file = &self->files[index];

    return arena_print(self->arena, "%s/%s/.draft-%s", directory, file->folder, file->name);
}

bool file_set_replace(const struct file_set *self, const char *directory, struct error *error)
{
    sigset_t signals = hold_signals();
    bool good = true;

    for (size_t i = 0; good && i < self->count; i++) {
        const char *temporary = temporary_of(self, i, directory);
        good = write_new(temporary, &self->files[i]) ||
               fail(error, "write", path_of(self, i, directory));
    }
    for (size_t i = 0; good && i < self->count; i++) {
        const char *path = path_of(self, i, directory);
        good = rename(temporary_of(self, i, directory), path) == 0 || fail(error, "replace", path);
    }
    for (size_t i = 0; !good && i < self->count; i++) {
        unlink(temporary_of(self, i, directory));
    }

    good = good && flush_folders(self, directory, error);
    pthread_sigmask(SIG_SETMASK, &signals, NULL);
    return good;
}

const char *files_read(const char *path, struct arena *arena, struct error *error)
{
    struct text_file *file = text_file_open(path, TEXT_MAX_BYTES, error);
    if (file == NULL) {
        return NULL;
    }

    struct buffer text = {0};
    Bytes line;
    enum text_status status = text_file_read_line(file, &line, error);
    while (status == TEXT_LINE && text.size <= TEXT_MAX_BYTES) {
        buffer_append(&text, line);
        buffer_print(&text, "\n");
        status = text_file_read_line(file, &line, error);
    }
    if (status == TEXT_LINE) {
        error_set(error, "%s is larger than a megabyte", path);
    }

    const char *result = arena_print(arena, "%s", text.size > 0 ? (const char *)text.data : "");
    buffer_release(&text);
    text_file_close(file);
    return status == TEXT_END ? result : NULL;
}

bool files_read_certificates(const char *path, struct certificate **certificates, size_t *count,
                             struct arena *arena, struct error *error)
{
    const char *text = files_read(path, arena, error);

    return text != NULL && (certificates_read(text, certificates, count, arena, error) ||
                            error_wrap(error, "%s", path));
}

const char *files_without_last_slash(const char *path, struct arena *arena)
{
    size_t length = strlen(path);

    while (length > 1 && path[length - 1] == '/') {
        length--;
    }
    return arena_print(arena, "%.*s", (int)length, path);
}

bool files_exist(const char *path)
{
    struct stat status;

    return lstat(path, &status) == 0;
}

bool files_list_folders(const char *path, const char ***names, size_t *count, struct arena *arena,
                        struct error *error)
{
    struct dirent **entries = NULL;
    int entry_count = scandir(path, &entries, NULL, versionsort);

    *names = NULL;
    *count = 0;
    if (entry_count < 0) {
        return errno == ENOENT || fail(error, "list", path);
    }

    for (int i = 0; i < entry_count; i++) {
        const char *name = arena_print(arena, "%s", entries[i]->d_name);
        struct stat status;
        if (name[0] != '.' && stat(arena_print(arena, "%s/%s", path, name), &status) == 0 &&
            S_ISDIR(status.st_mode)) {
            ARENA_APPEND(arena, *names, *count, name);
        }
        free(entries[i]);
    }
    free((void *)entries);
    return true;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status;
    (void)type;
    (void)walk;
    return remove(path);
}

void files_remove_tree(const char *path)
{
    nftw(path, remove_entry, WALK_DESCRIPTORS, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
}
