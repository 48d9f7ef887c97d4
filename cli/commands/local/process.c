/* Finds daemons in /proc, signals them, and waits for them. */
#include "cli/commands/local/process.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/commands/local/deadline.h"
#include "cli/number.h"
#include "cli/output.h"

enum {
    PROC_TEXT_BYTES = 2 * PATH_MAX,
    STOP_PATIENCE_MS = 10000,

    /* A process that waits for its disk takes no signal until the disk answers. */
    SIGNAL_PATIENCE_MS = 60000,
};

/* Returns the size of the text, which is 0 if the process has gone. A NUL follows it. */
static size_t read_proc(pid_t pid, const char *file, char text[PROC_TEXT_BYTES])
{
    snprintf(text, PROC_TEXT_BYTES, "/proc/%d/%s", pid, file);
    int descriptor = open(text, O_RDONLY | O_CLOEXEC);
    ssize_t size = 0;

    if (descriptor >= 0) {
        size = read(descriptor, text, PROC_TEXT_BYTES - 1);
        close(descriptor);
    }
    size = size > 0 ? size : 0;
    text[size] = '\0';
    return (size_t)size;
}

/* Compares directories, since an editor may have replaced the file. */
static bool is_config_of(const struct local_node *node, pid_t pid, const char *config_path)
{
    char path[2 * PROC_TEXT_BYTES];
    struct stat theirs;
    struct stat ours;

    if (config_path[0] == '/') {
        snprintf(path, sizeof(path), "%s", config_path);
    } else {
        snprintf(path, sizeof(path), "/proc/%d/cwd/%s", pid, config_path);
    }
    return stat(dirname(path), &theirs) == 0 && stat(node->directory, &ours) == 0 &&
           theirs.st_dev == ours.st_dev && theirs.st_ino == ours.st_ino;
}

/* Fills in the daemon that the process is, if it is one of these. */
static bool identify(struct process *process, struct local_daemons daemons)
{
    char words[PROC_TEXT_BYTES];
    size_t size = read_proc(process->pid, "cmdline", words);
    const char *slash = strrchr(words, '/');
    const char *program = slash != NULL ? slash + 1 : words;
    const char *config_path = NULL;
    const char *previous = "";

    for (const char *word = words; word < words + size; word += strlen(word) + 1) {
        config_path = strcmp(previous, "--config") == 0 ? word : config_path;
        process->takes_faults |= strcmp(word, "--fault-injection") == 0;
        previous = word;
    }

    for (size_t i = 0; config_path != NULL && i < daemons.count; i++) {
        process->daemon = daemons.each[i];

        if (strcmp(program, peer_kind_name(process->daemon->kind)) == 0 &&
            is_config_of(process->daemon->node, process->pid, config_path)) {
            return true;
        }
    }
    return false;
}

static bool consider(pid_t pid, struct local_daemons daemons, struct processes *found,
                     struct arena *arena, struct error *error)
{
    struct process process = {.pid = pid};
    if (!identify(&process, daemons)) {
        return true;
    }

    process.handle = pidfd_open(pid, 0);
    if (process.handle < 0) {
        return errno == ESRCH ||
               error_set(error, "cannot get hold of %s: %s", process.daemon->name, strerror(errno));
    }

    /* Until the handle was open, the pid could have passed to another process. */
    if (identify(&process, daemons)) {
        ARENA_APPEND(arena, found->each, found->count, process);
    } else {
        close(process.handle);
    }
    return true;
}

bool processes_find(struct local_daemons daemons, struct processes *found, struct arena *arena,
                    struct error *error)
{
    *found = (struct processes){0};

    DIR *listing = opendir("/proc");
    if (listing == NULL) {
        return error_set(error, "cannot read /proc: %s", strerror(errno));
    }

    bool good = true;
    for (struct dirent *entry = readdir(listing); good && entry != NULL; entry = readdir(listing)) {
        int64_t pid = 0;

        if (parse_integer(bytes_of_text(entry->d_name), &pid)) {
            good = consider((pid_t)pid, daemons, found, arena, error);
        }
    }
    closedir(listing);
    return good;
}

void processes_release(struct processes *self)
{
    for (size_t i = 0; i < self->count; i++) {
        siginfo_t ending;

        /* If this command started it and it has ended, it need not stay a zombie. */
        waitid(P_PIDFD, (id_t)self->each[i].handle, &ending, WEXITED | WNOHANG);
        close(self->each[i].handle);
    }
    *self = (struct processes){0};
}

const struct process *processes_of(struct processes self, const struct local_daemon *daemon)
{
    for (size_t i = 0; i < self.count; i++) {
        if (self.each[i].daemon == daemon) {
            return &self.each[i];
        }
    }
    return NULL;
}

bool process_ends_within(const struct process *self, int timeout_ms)
{
    struct pollfd ending = {.fd = self->handle, .events = POLLIN};

    return poll(&ending, 1, timeout_ms) > 0;
}

bool process_is_paused(const struct process *self)
{
    char text[PROC_TEXT_BYTES];
    read_proc(self->pid, "stat", text);

    /* The state follows the program's name, which is in brackets. */
    const char *bracket = strrchr(text, ')');
    return bracket != NULL && (strncmp(bracket, ") T", 3) == 0 || strncmp(bracket, ") t", 3) == 0);
}

bool processes_signal(struct processes self, int signal, struct error *error)
{
    bool good = true;

    for (size_t i = 0; i < self.count; i++) {
        if (pidfd_send_signal(self.each[i].handle, signal, NULL, 0) != 0 && errno != ESRCH) {
            good = error_set(error, "cannot signal %s (pid %d): %s", self.each[i].daemon->name,
                             self.each[i].pid, strerror(errno));
        }
    }
    return good;
}

static bool fail_to_respond(const struct process *process, struct error *error)
{
    return error_set(error, "%s (pid %d) has taken no signal for %d s; its disk may be stuck",
                     process->daemon->name, process->pid, SIGNAL_PATIENCE_MS / 1000);
}

bool processes_kill(struct processes self, struct error *error)
{
    if (!processes_signal(self, SIGKILL, error)) {
        return false;
    }

    struct deadline deadline = deadline_in(SIGNAL_PATIENCE_MS);
    for (size_t i = 0; i < self.count; i++) {
        if (!process_ends_within(&self.each[i], deadline_left_ms(deadline))) {
            return fail_to_respond(&self.each[i], error);
        }
    }
    return true;
}

bool processes_pause(struct processes self, struct error *error)
{
    if (!processes_signal(self, SIGSTOP, error)) {
        return false;
    }

    struct deadline deadline = deadline_in(SIGNAL_PATIENCE_MS);
    for (size_t i = 0; i < self.count; i++) {
        while (!process_is_paused(&self.each[i]) && !process_ends_within(&self.each[i], 0)) {
            if (!deadline_nap(deadline)) {
                return fail_to_respond(&self.each[i], error);
            }
        }
    }
    return true;
}

bool processes_stop(struct processes self, struct error *error)
{
    if (!processes_signal(self, SIGTERM, error) || !processes_signal(self, SIGCONT, error)) {
        return false;
    }

    struct deadline deadline = deadline_in(STOP_PATIENCE_MS);
    for (size_t i = 0; i < self.count; i++) {
        if (!process_ends_within(&self.each[i], deadline_left_ms(deadline))) {
            complain(EXIT_DONE, "%s has not stopped after %d s; killing it.",
                     self.each[i].daemon->name, STOP_PATIENCE_MS / 1000);
        }
    }
    return processes_kill(self, error);
}
