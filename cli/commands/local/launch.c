/* Spawns daemons, and hears that they are ready in the way that systemd would. */
#include "cli/commands/local/launch.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/commands/local/arm.h"
#include "cli/commands/local/deadline.h"
#include "net/listener.h"

enum {
    READY_PATIENCE_MS = 120000,

    /* A daemon that is dying has lost its command line, but has its port until its memory is freed
     * and the flush that it had begun has ended. */
    PORT_PATIENCE_MS = 5000,

    LOG_TAIL_BYTES = 400,
    NOTICE_BYTES = 512,
    LOG_MODE = 0640,
    DIRECTORY_MODE = 0700,
};

struct launch {
    const struct crash_point *point;
    struct processes started;
    int *notice_sockets; /* one for each started process */
    struct arena *arena;
};

static bool check_startable(const struct local_daemon *daemon, struct error *error)
{
    if (daemon->node->config == NULL) {
        return error_set(error, "%s", daemon->node->config_mistake);
    }

    struct address address;
    bool has_run = access(daemon->log_path, F_OK) == 0;
    struct deadline deadline = deadline_in(has_run ? PORT_PATIENCE_MS : 0);
    while (address_parse(daemon->address, &address, error)) {
        struct listener *listener = listener_bind(&address, error);

        if (listener != NULL) {
            listener_close(listener);
            return true;
        }
        if (!deadline_nap(deadline)) {
            break;
        }
    }
    return error_wrap(error, "%s", daemon->name);
}

/* The daemon beside this program, or else a bare name to look for on the PATH. */
static char *program_path(const struct local_daemon *daemon, struct arena *arena)
{
    const char *name = peer_kind_name(daemon->kind);
    char own[PATH_MAX];

    if (realpath("/proc/self/exe", own) != NULL) {
        char *beside = arena_print(arena, "%s/%s", dirname(own), name);
        if (access(beside, X_OK) == 0) {
            return beside;
        }
    }
    return arena_print(arena, "%s", name);
}

/* Opens a socket with a name that the kernel picks, and names it in the environment. */
static int open_notice_socket(struct error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    socklen_t size = sizeof(address);
    int descriptor = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (descriptor < 0) {
        error_set(error, "cannot open a socket: %s", strerror(errno));
        return -1;
    }
    if (bind(descriptor, (struct sockaddr *)&address, sizeof(sa_family_t)) != 0 ||
        getsockname(descriptor, (struct sockaddr *)&address, &size) != 0) {
        error_set(error, "cannot name a socket: %s", strerror(errno));
        close(descriptor);
        return -1;
    }

    address.sun_path[0] = '@';
    setenv("NOTIFY_SOCKET", address.sun_path, true);
    return descriptor;
}

/* In a session of its own, with no descriptor or signal setting of ours. Returns an errno. */
static int spawn_detached(char *const *words, int log, pid_t *pid)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, log, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, log, STDERR_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    posix_spawn_file_actions_addchdir_np(&actions, "/");

    sigset_t none;
    sigset_t all;
    sigemptyset(&none);
    sigfillset(&all);

    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setflags(&attributes,
                             POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);

    int failure = posix_spawnp(pid, words[0], &actions, &attributes, words, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return failure;
}

static bool spawn(struct process *process, struct arena *arena, struct error *error)
{
    const struct local_daemon *daemon = process->daemon;
    char *words[] = {program_path(daemon, arena), "--config", (char *)daemon->node->config_path,
                     "--fault-injection", NULL};

    int log = open(daemon->log_path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, LOG_MODE);
    if (log < 0) {
        return error_set(error, "cannot write to %s: %s", daemon->log_path, strerror(errno));
    }
    int failure = spawn_detached(words, log, &process->pid);
    close(log);
    if (failure != 0) {
        return error_set(error, "cannot run %s, which belongs beside ringvote or on the PATH: %s",
                         words[0], strerror(failure));
    }

    process->handle = pidfd_open(process->pid, 0);
    if (process->handle < 0) {
        error_set(error, "cannot get hold of %s: %s", daemon->name, strerror(errno));
        kill(process->pid, SIGKILL);
        return false;
    }
    return true;
}

static bool starts_armed(const struct launch *self, const struct local_daemon *daemon)
{
    return self->point != NULL && crash_point_applies(self->point, daemon->kind);
}

static bool start_one(struct launch *self, const struct local_daemon *daemon, struct error *error)
{
    bool armed = starts_armed(self, daemon);

    /* Otherwise the daemon makes its own directory. */
    if (armed && mkdir(daemon->directory, DIRECTORY_MODE) != 0 && errno != EEXIST) {
        return error_set(error, "cannot make %s: %s", daemon->directory, strerror(errno));
    }
    if (!arm_next_start(daemon, armed ? self->point : NULL, self->arena, error)) {
        return false;
    }

    int notice_socket = open_notice_socket(error);
    if (notice_socket < 0) {
        return false;
    }

    struct process process = {.daemon = daemon, .takes_faults = true};
    if (!spawn(&process, self->arena, error)) {
        close(notice_socket);
        return false;
    }
    self->notice_sockets[self->started.count] = notice_socket;
    ARENA_APPEND(self->arena, self->started.each, self->started.count, process);
    return true;
}

/* The last line of the file, or the end of it. */
static const char *last_line(const char *path, char text[LOG_TAIL_BYTES])
{
    FILE *file = fopen(path, "re");
    size_t size = 0;

    if (file != NULL) {
        if (fseek(file, 1 - LOG_TAIL_BYTES, SEEK_END) != 0) {
            rewind(file);
        }
        size = fread(text, 1, LOG_TAIL_BYTES - 1, file);
        fclose(file);
    }
    text[size > 0 && text[size - 1] == '\n' ? size - 1 : size] = '\0';

    const char *newline = strrchr(text, '\n');
    return newline != NULL ? newline + 1 : text;
}

static bool report_end(const struct process *process, struct error *error)
{
    char text[LOG_TAIL_BYTES];

    return error_set(error, "%s stopped as it started, and its log ends:\n  %s\nSee %s",
                     process->daemon->name, last_line(process->daemon->log_path, text),
                     process->daemon->log_path);
}

bool launch_check_alive(struct processes started, struct error *error)
{
    for (size_t i = 0; i < started.count; i++) {
        if (process_ends_within(&started.each[i], 0)) {
            return report_end(&started.each[i], error);
        }
    }
    return true;
}

static bool was_killed(const struct process *process)
{
    siginfo_t ending = {0};

    return waitid(P_PIDFD, (id_t)process->handle, &ending, WEXITED | WNOWAIT) == 0 &&
           ending.si_code == CLD_KILLED && ending.si_status == SIGKILL;
}

static bool await_ready(const struct launch *self, size_t index, struct error *error)
{
    const struct process *process = &self->started.each[index];
    struct deadline deadline = deadline_in(READY_PATIENCE_MS);
    struct pollfd events[] = {{.fd = self->notice_sockets[index], .events = POLLIN},
                              {.fd = process->handle, .events = POLLIN}};

    while (poll(events, COUNT_OF(events), deadline_left_ms(deadline)) != 0) {
        if (process_ends_within(process, 0)) {
            return (starts_armed(self, process->daemon) && was_killed(process)) ||
                   report_end(process, error);
        }

        char notice[NOTICE_BYTES] = "";
        if (recv(events[0].fd, notice, sizeof(notice) - 1, 0) > 0 &&
            strstr(notice, "READY=1") != NULL) {
            return true;
        }
    }
    return error_set(error, "%s is not ready after %d s; see %s", process->daemon->name,
                     READY_PATIENCE_MS / 1000, process->daemon->log_path);
}

static bool find_stopped(struct local_daemons daemons, struct local_daemons *stopped,
                         struct arena *arena, struct error *error)
{
    struct processes running;
    bool good = processes_find(daemons, &running, arena, error);

    for (size_t i = 0; good && i < daemons.count; i++) {
        if (processes_of(running, daemons.each[i]) == NULL) {
            ARENA_APPEND(arena, stopped->each, stopped->count, daemons.each[i]);
            good = check_startable(daemons.each[i], error);
        }
    }
    processes_release(&running);
    return good;
}

bool launch_daemons(struct local_daemons daemons, const struct crash_point *point,
                    struct processes *started, struct arena *arena, struct error *error)
{
    struct launch self = {
        .point = point,
        .notice_sockets = arena_zeroed(arena, daemons.count, sizeof(int)),
        .arena = arena,
    };
    struct local_daemons stopped = {0};
    bool good = find_stopped(daemons, &stopped, arena, error);

    /* Coordinators first, since the others begin by calling them. */
    for (enum peer_kind kind = PEER_COORDINATORD; kind >= PEER_KVD; kind--) {
        for (size_t i = 0; good && i < stopped.count; i++) {
            good = stopped.each[i]->kind != kind || start_one(&self, stopped.each[i], error);
        }
    }
    for (size_t i = 0; i < self.started.count; i++) {
        good = good && await_ready(&self, i, error);
        close(self.notice_sockets[i]);
    }

    if (!good) {
        struct error ignored;
        processes_kill(self.started, &ignored);
        processes_release(&self.started);
    }
    *started = self.started;
    return good;
}
