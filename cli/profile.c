/* Finds a profile, and reads its file. */
#include "cli/profile.h"

#include <ini.h>
#include <libgen.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/stat.h>

#include "base/text_file.h"
#include "base/units.h"
#include "cli/output.h"

#define LINE_MAX_BYTES (64 * KIB)

const struct profile_key_info profile_keys[PROFILE_KEY_COUNT] = {
    [PROFILE_SERVERS] = {"servers", "servers", "RINGVOTE_SERVERS", NULL},
    [PROFILE_AUTHORITY] = {"authority", "ca", "RINGVOTE_CA", "ca.pem"},
    [PROFILE_CERTIFICATE] = {"certificate", "cert", "RINGVOTE_CERT", "user.pem"},
    [PROFILE_KEY] = {"key", "key", "RINGVOTE_KEY", "user.key"},
    [PROFILE_USER] = {"user", "user", "RINGVOTE_USER", NULL},
    [PROFILE_PASSWORD_FILE] = {"password_file", "password-file", NULL, "password"},
};

struct reading {
    struct profile *profile;
    struct arena *arena;
    struct error *error;
};

const char *profile_home(struct arena *arena)
{
    const char *base = getenv("XDG_CONFIG_HOME");
    const char *home = getenv("HOME");

    if (base != NULL && base[0] == '/') {
        return arena_print(arena, "%s/ringvote", base);
    }
    return home != NULL && home[0] != '\0' ? arena_print(arena, "%s/.config/ringvote", home) : NULL;
}

static const char *path_beside(const char *file, const char *path, struct arena *arena)
{
    const char *home = getenv("HOME");

    if (strncmp(path, "~/", 2) == 0 && home != NULL) {
        return arena_print(arena, "%s%s", home, path + 1);
    }
    return path[0] == '/'
               ? path
               : arena_print(arena, "%s/%s", dirname(arena_print(arena, "%s", file)), path);
}

/* No error repeats any of the line, since a mistaken one may hold a password. */
static int on_key(void *context, const char *section, const char *name, const char *value)
{
    struct reading *self = context;
    size_t key = 0;

    (void)section;
    while (key < PROFILE_KEY_COUNT && strcasecmp(profile_keys[key].name, name) != 0) {
        key++;
    }
    if (key == PROFILE_KEY_COUNT) {
        return error_set(self->error, "unknown key; expected servers, authority, certificate, key, "
                                      "user or password_file");
    }
    if (self->profile->values[key] != NULL) {
        return error_set(self->error, "%s is set already", profile_keys[key].name);
    }

    value = text_unquote(value, self->arena);
    if (value[0] != '\0') {
        self->profile->values[key] = profile_keys[key].file != NULL
                                         ? path_beside(self->profile->path, value, self->arena)
                                         : value;
    }
    return true;
}

static bool read_line(struct reading *self, Bytes line)
{
    char *text = arena_print(self->arena, "%s", (const char *)line.data);

    text_plain_blanks(text);
    if (strlen(text) != line.len) {
        return error_set(self->error, "expected UTF-8, or UTF-16 with a byte order mark");
    }
    if (text[strspn(text, " \t")] == '[') {
        return error_set(self->error, "a profile has no sections: each has a file of its own");
    }
    error_set(self->error, "expected KEY = VALUE, or a comment");
    return ini_parse_string(text, on_key, self) == 0;
}

bool profile_read(const char *path, struct profile *profile, struct arena *arena,
                  struct error *error)
{
    struct stat status;
    if (stat(path, &status) == 0 && S_ISDIR(status.st_mode)) {
        path =
            arena_print(arena, "%s%s" PROFILE_FILE, path, path[strlen(path) - 1] == '/' ? "" : "/");
    }
    *profile = (struct profile){.path = path};

    struct text_file *file = text_file_open(path, LINE_MAX_BYTES, error);
    if (file == NULL) {
        return false;
    }
    ini_max_line = LINE_MAX_BYTES + sizeof("\r\n");
    ini_inline_comment_prefixes = ";#";

    struct reading reading = {profile, arena, error};
    Bytes line;
    enum text_status read = text_file_read_line(file, &line, error);
    while (read == TEXT_LINE && read_line(&reading, line)) {
        read = text_file_read_line(file, &line, error);
    }
    if (read == TEXT_LINE) {
        error_wrap(error, "%s:%zu", path, text_file_line_number(file));
    }
    text_file_close(file);

    /* Without servers, its credentials would go to whatever listens at the default address. */
    return read == TEXT_END && (profile->values[PROFILE_SERVERS] != NULL ||
                                error_set(error, "%s: expected `servers = HOST:PORT,...`", path));
}

bool profile_choose(const char *choice, struct profile *profile, struct arena *arena,
                    struct error *error)
{
    choice = choice != NULL ? choice : getenv("RINGVOTE_PROFILE");
    bool is_chosen = choice != NULL && choice[0] != '\0';
    const char *name = is_chosen ? choice : PROFILE_DEFAULT;

    *profile = (struct profile){0};
    if (strcmp(name, PROFILE_NONE) == 0) {
        return true;
    }
    if (strchr(name, '/') != NULL) {
        return profile_read(name, profile, arena, error);
    }

    const char *home = profile_home(arena);
    const char *path = home != NULL ? arena_print(arena, "%s/%s", home, name) : NULL;
    struct stat status;
    if (path == NULL || lstat(path, &status) != 0) {
        return !is_chosen ||
               error_set(error, "there is no profile %s; `ringvote profile list` names them",
                         output_quote(bytes_of_text(name), arena));
    }
    if (stat(path, &status) != 0) {
        return error_set(error, "%s leads nowhere; choose a profile with `ringvote profile use`",
                         path);
    }
    return profile_read(path, profile, arena, error);
}

const char *profile_text(const struct profile *self, struct arena *arena)
{
    const char *text = "";

    for (size_t key = 0; key < PROFILE_KEY_COUNT; key++) {
        if (self->values[key] != NULL) {
            text =
                arena_print(arena, "%s%s = %s\n", text, profile_keys[key].name, self->values[key]);
        }
    }
    return text;
}
