/* Turns off btrfs's copy-on-write for a store's files. */
#include "store/copy_on_write.h"

#include <errno.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "base/durable.h"
#include "base/log.h"

static bool is_on_btrfs(int fd)
{
    struct statfs file_system;

    return fstatfs(fd, &file_system) == 0 && (uint32_t)file_system.f_type == BTRFS_SUPER_MAGIC;
}

/* Also gives the file's flags. */
static bool is_copied_on_write(int fd, int *flags)
{
    return is_on_btrfs(fd) && ioctl(fd, FS_IOC_GETFLAGS, flags) == 0 && (*flags & FS_NOCOW_FL) == 0;
}

bool copy_on_write_forbid(int fd)
{
    int flags = 0;

    if (!is_copied_on_write(fd, &flags)) {
        return true;
    }
    flags |= FS_NOCOW_FL;
    return ioctl(fd, FS_IOC_SETFLAGS, &flags) == 0;
}

/* Not copy_file_range(), which may share the blocks. Returns 0 or an errno. */
static int copy_to_temporary(int from_fd, int directory_fd, const char *temporary)
{
    int fd =
        openat(directory_fd, temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (fd < 0) {
        return errno;
    }

    ssize_t size = copy_on_write_forbid(fd) ? 1 : -1;
    while (size > 0) {
        size = sendfile(fd, from_fd, NULL, MIB);
    }
    int cause = size == 0 && fsync(fd) == 0 ? 0 : errno;
    close(fd);
    return cause;
}

void copy_on_write_convert(const struct fatal_handler *fatal, const char *name)
{
    int directory_fd = fatal->directory_fd;
    char temporary[NAME_MAX];
    int flags = 0;

    int fd = is_on_btrfs(directory_fd) ? openat(directory_fd, name, O_RDONLY | O_CLOEXEC) : -1;
    if (fd < 0) {
        return;
    }

    snprintf(temporary, sizeof(temporary), "%s.new", name);
    unlinkat(directory_fd, temporary, 0);
    bool is_needed = is_copied_on_write(fd, &flags);
    int cause = is_needed ? copy_to_temporary(fd, directory_fd, temporary) : 0;
    close(fd);

    if (cause != 0) {
        unlinkat(directory_fd, temporary, 0);
        log_warning("cannot turn off copy-on-write for %s/%s: %s; make room and restart, or a full "
                    "disk will stop this node",
                    fatal->directory, name, strerror(cause));
        return;
    }

    /* An earlier run may have died between its rename and its flush. */
    if (is_needed ? !durable_rename(directory_fd, temporary, name)
                  : !durable_flush_parent(directory_fd, name)) {
        fatal_handler_raise(fatal, STORE_IO, name, "cannot flush its directory: %s",
                            strerror(errno));
    }
}
