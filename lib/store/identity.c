/* The identity file: the cluster, node and daemon that own this store. */
#include "store/identity.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/checksum.h"
#include "base/durable.h"
#include "proto/version.h"
#include "store/directory.h"

#define DRAFT_FILE IDENTITY_FILE ".new"

/* Not the draft: that one, without an identity, makes the directory count as blank. */
#define NEXT_FILE IDENTITY_FILE ".next"

/* Every format keeps the `format` line and this last one, so that damage and a newer format can
 * always be told apart. */
#define CHECKSUM_LINE "checksum %08" PRIx32 "\n"

enum {
    TEXT_BYTES = 4096,
    FIELD_BYTES = 256,
    SECTOR_BYTES = 512,
    CHECKSUM_LINE_BYTES = sizeof("checksum 01234567\n") - 1,
    DECIMAL = 10,
    HEXADECIMAL = 16,
};

struct field {
    char text[FIELD_BYTES];
};

static bool checksum_holds(const char *text)
{
    size_t size = strlen(text);
    char expected[CHECKSUM_LINE_BYTES + 1];

    if (size < CHECKSUM_LINE_BYTES) {
        return false;
    }
    size -= CHECKSUM_LINE_BYTES;
    snprintf(expected, sizeof(expected), CHECKSUM_LINE, checksum_of(bytes_of(text, size)));
    return strcmp(text + size, expected) == 0;
}

/* What follows "NAME " on a line, or nothing. */
static struct field field_of(const char *text, const char *name)
{
    struct field field;

    snprintf(field.text, sizeof(field.text), "\n%s ", name);
    const char *line = strstr(text, field.text);
    const char *value = line != NULL ? line + strlen(field.text) : "";

    snprintf(field.text, sizeof(field.text), "%.*s", (int)strcspn(value, "\n"), value);
    return field;
}

static void check_owner(const struct fatal_handler *fatal, const char *text, const char *kind,
                        const char *expected)
{
    struct field owner = field_of(text, kind);

    if (strcmp(owner.text, expected) != 0) {
        fatal_handler_raise(
            fatal, STORE_MISUSED, IDENTITY_FILE,
            "this data directory belongs to %s \"%s\", not to %s \"%s\". Nothing was "
            "changed. Correct the configuration, or use an empty directory.",
            kind, owner.text, kind, expected);
    }
}

static struct identity check_text(const struct fatal_handler *fatal,
                                  const struct store_options *options, const char *text)
{
    if (!checksum_holds(text)) {
        fatal_handler_raise(fatal, STORE_DAMAGED, IDENTITY_FILE, "its checksum is wrong");
    }

    struct field format = field_of(text, "format");
    uint64_t number = strtoull(format.text, NULL, DECIMAL);
    if (number < VERSION_FIRST || number > VERSION_NEWEST) {
        fatal_handler_raise(
            fatal, STORE_MISUSED, IDENTITY_FILE,
            "the store has format %s, and this version of Ringvote reads only formats "
            "%d to %d. Nothing was changed. Run a newer version: after `ringvote cluster "
            "upgrade` there is no way back.",
            format.text, VERSION_FIRST, VERSION_NEWEST);
    }

    check_owner(fatal, text, "cluster", options->cluster_name);
    check_owner(fatal, text, "node", options->node_name);
    check_owner(fatal, text, "daemon", options->daemon_name);

    /* 0 would pass for a blank store, and the directory would be cleared. */
    struct field field = field_of(text, "id");
    uint64_t id = strtoull(field.text, NULL, HEXADECIMAL);
    if (id == 0) {
        fatal_handler_raise(fatal, STORE_DAMAGED, IDENTITY_FILE, "it has no id");
    }
    return (struct identity){id, (uint32_t)number};
}

struct identity identity_check(const struct fatal_handler *fatal,
                               const struct store_options *options)
{
    int fd = fatal->directory_fd;
    char text[TEXT_BYTES];

    if (directory_read(fd, IDENTITY_FILE, text, sizeof(text))) {
        return check_text(fatal, options, text);
    }
    if (errno != ENOENT) {
        fatal_handler_raise(fatal, errno == EIO ? STORE_IO : STORE_MISUSED, IDENTITY_FILE,
                            "cannot read: %s", strerror(errno));
    }

    bool has_data = directory_has(fd, JOURNAL_FILE) || directory_has(fd, DATA_FILE);
    if (has_data && !directory_has(fd, DRAFT_FILE)) {
        fatal_handler_raise(fatal, STORE_DAMAGED, IDENTITY_FILE, "it is missing");
    }
    return (struct identity){.format = VERSION_OLDEST};
}

uint64_t identity_draft(const struct fatal_handler *fatal, const struct store_options *options)
{
    uint64_t id = 0;

    while (id == 0) {
        if (getrandom(&id, sizeof(id), 0) < 0 && errno != EINTR) {
            fatal_handler_raise(fatal, STORE_IO, DRAFT_FILE, "cannot draw an id: %s",
                                strerror(errno));
        }
    }

    struct buffer text = {0};
    buffer_print(&text, "Ringvote store. Do not edit.\nformat %d\nid %016" PRIx64 "\n",
                 VERSION_OLDEST, id);
    buffer_print(&text, "cluster %s\nnode %s\ndaemon %s\n", options->cluster_name,
                 options->node_name, options->daemon_name);
    buffer_print(&text, CHECKSUM_LINE, checksum_of(buffer_bytes(&text)));

    directory_clear(fatal->directory_fd);
    bool written = directory_write_durably(fatal->directory_fd, DRAFT_FILE, buffer_bytes(&text));
    buffer_release(&text);
    if (!written) {
        fatal_handler_raise(fatal, errno == EACCES || errno == EROFS ? STORE_MISUSED : STORE_IO,
                            DRAFT_FILE, "cannot write: %s", strerror(errno));
    }
    return id;
}

void identity_confirm(const struct fatal_handler *fatal)
{
    int fd = fatal->directory_fd;

    if (fsync(fd) != 0 || !durable_rename(fd, DRAFT_FILE, IDENTITY_FILE)) {
        fatal_handler_raise(fatal, STORE_IO, IDENTITY_FILE, "cannot write: %s", strerror(errno));
    }
}

/* The present text, with another format. */
static void compose(const struct fatal_handler *fatal, uint32_t format, struct buffer *next)
{
    char text[TEXT_BYTES];

    if (!directory_read(fatal->directory_fd, IDENTITY_FILE, text, sizeof(text))) {
        fatal_handler_raise(fatal, STORE_IO, IDENTITY_FILE, "cannot read: %s", strerror(errno));
    }
    const char *line = strstr(text, "\nformat ");
    const char *rest = line != NULL ? strchr(line + 1, '\n') : NULL;
    if (rest == NULL || !checksum_holds(text) || strlen(rest) < CHECKSUM_LINE_BYTES) {
        fatal_handler_raise(fatal, STORE_DAMAGED, IDENTITY_FILE, "its checksum is wrong");
    }

    buffer_print(next, "%.*s\nformat %u%.*s", (int)(line - text), text, format,
                 (int)(strlen(rest) - CHECKSUM_LINE_BYTES), rest);
    buffer_print(next, CHECKSUM_LINE, checksum_of(buffer_bytes(next)));
}

static _Noreturn void fail_to_migrate(const struct fatal_handler *fatal, const char *file,
                                      int cause)
{
    fatal_handler_raise(fatal, cause == EACCES || cause == EROFS ? STORE_MISUSED : STORE_IO, file,
                        "cannot write the store's new format: %s", strerror(cause));
}

bool identity_draft_format(const struct fatal_handler *fatal, uint32_t format)
{
    struct buffer text = {0};

    compose(fatal, format, &text);
    bool written = directory_write_durably(fatal->directory_fd, NEXT_FILE, buffer_bytes(&text));
    int cause = errno;
    buffer_release(&text);

    if (!written) {
        unlinkat(fatal->directory_fd, NEXT_FILE, 0);
        if (cause != ENOSPC && cause != EDQUOT) {
            fail_to_migrate(fatal, NEXT_FILE, cause);
        }
    }
    return written;
}

/* A full disk must not keep a daemon from starting, since deletes are the way out. A disk writes
 * one sector whole or not at all, and the text does not get shorter. */
static bool overwrite(const struct fatal_handler *fatal, uint32_t format)
{
    struct buffer text = {0};

    compose(fatal, format, &text);
    errno = ENOSPC;
    int fd = openat(fatal->directory_fd, IDENTITY_FILE, O_WRONLY | O_CLOEXEC);
    bool written = fd >= 0 && text.size <= SECTOR_BYTES &&
                   write(fd, text.data, text.size) == (ssize_t)text.size && fsync(fd) == 0;

    if (fd >= 0) {
        close(fd);
    }
    buffer_release(&text);
    return written;
}

void identity_commit_format(const struct fatal_handler *fatal, uint32_t format, bool is_drafted)
{
    int fd = fatal->directory_fd;

    if (is_drafted ? !durable_rename(fd, NEXT_FILE, IDENTITY_FILE) : !overwrite(fatal, format)) {
        fail_to_migrate(fatal, IDENTITY_FILE, errno);
    }
}

void identity_flush(const struct fatal_handler *fatal)
{
    if (fsync(fatal->directory_fd) != 0) {
        fatal_handler_raise(fatal, STORE_IO, IDENTITY_FILE, "cannot flush: %s", strerror(errno));
    }
}
