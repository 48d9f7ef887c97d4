/* Gets a password from a file, the environment or the terminal. */
#include "cli/password.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <termios.h>
#include <unistd.h>

#include "access/credentials.h"
#include "base/text_file.h"

static const char *keep(Bytes password, struct arena *arena, struct error *error)
{
    if (password.len == 0 || password.len > PASSWORD_MAX_BYTES ||
        memchr(password.data, '\0', password.len) != NULL) {
        error_set(error, "a password has 1 to %d bytes, and no NUL", PASSWORD_MAX_BYTES);
        return NULL;
    }
    return arena_print(arena, "%.*s", (int)password.len, (const char *)password.data);
}

static bool is_blank(Bytes line)
{
    return strspn((const char *)line.data, " \t") == line.len;
}

const char *password_read_file(const char *path, struct arena *arena, struct error *error)
{
    bool is_input = strcmp(path, "-") == 0;
    const char *name = is_input ? "standard input" : path;
    struct text_file *file = is_input ? text_file_of_stream(stdin, name, PASSWORD_MAX_BYTES)
                                      : text_file_open(path, PASSWORD_MAX_BYTES, error);
    enum text_status status = TEXT_FAILED;
    Bytes line = {0};

    if (file == NULL) {
        return NULL;
    }
    do {
        status = text_file_read_line(file, &line, error);
    } while (status == TEXT_LINE && is_blank(line));

    const char *password = status == TEXT_LINE ? keep(line, arena, error) : NULL;
    if (status == TEXT_END) {
        error_set(error, "%s has no password in it", name);
    }
    text_file_close(file);
    return password;
}

/* OpenSSL turns the echo off only after its prompt, too late for a program that types at once. */
static bool read_unseen(char *typed, const char *prompt, bool twice)
{
    int terminal = isatty(STDIN_FILENO) ? STDIN_FILENO : STDERR_FILENO;
    struct termios before;

    if (tcgetattr(terminal, &before) != 0) {
        return false;
    }

    struct termios quiet = before;
    quiet.c_lflag &= ~(tcflag_t)ECHO;
    tcsetattr(terminal, TCSANOW, &quiet);
    bool was_read = EVP_read_pw_string(typed, PASSWORD_MAX_BYTES, prompt, twice) == 0;
    tcsetattr(terminal, TCSANOW, &before);
    return was_read;
}

static const char *ask(const char *prompt, bool twice, struct arena *arena, struct error *error)
{
    char typed[PASSWORD_MAX_BYTES + 1] = "";
    const char *password = NULL;

    if (read_unseen(typed, prompt, twice)) {
        password = keep(bytes_of_text(typed), arena, error);
    } else {
        error_set(error, twice ? "the same password was not typed twice" : "no password was typed");
    }
    OPENSSL_cleanse(typed, sizeof(typed));
    return password;
}

const char *password_for_login(const char *user, const char *path, struct arena *arena,
                               struct error *error)
{
    const char *inherited = getenv("RINGVOTE_PASSWORD");

    if (path != NULL) {
        return password_read_file(path, arena, error);
    }
    if (inherited != NULL && inherited[0] != '\0') {
        return keep(bytes_of_text(inherited), arena, error);
    }
    if (!isatty(STDIN_FILENO) && !isatty(STDERR_FILENO)) {
        error_set(error, "a user needs a password: give --password-file, or set RINGVOTE_PASSWORD");
        return NULL;
    }
    return ask(arena_print(arena, "Password of %s: ", user), false, arena, error);
}

const char *password_for_change(const char *user, const char *path, struct arena *arena,
                                struct error *error)
{
    if (path != NULL || !isatty(STDIN_FILENO)) {
        return password_read_file(path != NULL ? path : "-", arena, error);
    }
    return ask(arena_print(arena, "New password of %s: ", user), true, arena, error);
}
