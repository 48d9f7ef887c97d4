/* A daemon's own directory. */
#include "daemon/data_dir.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "proto/version.h"

/* Tells the process that replaces us that its store is damaged. The value is the process id, which
 * exec keeps, so that no other process can take the variable as meant for it. */
#define DAMAGE_VARIABLE "RINGVOTE_STORE_DAMAGED"

static void prepare_restart(struct data_dir *self, char **arguments)
{
    char program[PATH_MAX] = "";
    size_t count = 0;

    /* By its real name, because exec would rename the process to "exe". */
    bool found = readlink("/proc/self/exe", program, sizeof(program) - 1) > 0;
    self->program = arena_print(self->arena, "%s", found ? program : arguments[0]);
    self->arguments = arguments;

    ARENA_APPEND(self->arena, self->environment, count,
                 arena_print(self->arena, DAMAGE_VARIABLE "=%d", (int)getpid()));
    for (char **variable = environ; *variable != NULL; variable++) {
        ARENA_APPEND(self->arena, self->environment, count, *variable);
    }
    ARENA_APPEND(self->arena, self->environment, count, NULL);
}

static bool restarted_for_damage(void)
{
    const char *value = getenv(DAMAGE_VARIABLE);
    bool damaged = value != NULL && strtol(value, NULL, 10) == getpid();

    unsetenv(DAMAGE_VARIABLE);
    return damaged;
}

static void on_fatal(void *context, enum store_failure failure, const char *reason)
{
    const struct data_dir *self = context;

    if (failure != STORE_DAMAGED) {
        log_error("stopping, with nothing acknowledged that is not on disk: %s", reason);
        _exit(DAEMON_FAILED);
    }

    log_error("the store is damaged, and nothing more is served from it: %s", reason);
    close_range(STDERR_FILENO + 1, UINT_MAX, CLOSE_RANGE_CLOEXEC);
    execve(self->program, self->arguments, self->environment);
    log_error("cannot start %s again: %s", self->program, strerrordesc_np(errno));
    _exit(DAEMON_FAILED);
}

static void reach(void *context, enum step step, enum moment moment)
{
    const struct data_dir *self = context;

    crash_trigger_reach(self->trigger,
                        moment == MOMENT_BEFORE ? CRASH_BEFORE_STEP : CRASH_AFTER_STEP, step, NULL);
}

static bool set_aside(const struct data_dir *self, struct store_error *error)
{
    if (!store_set_aside(self->directory, &error->reason)) {
        error->failure = STORE_IO;
        return false;
    }
    log_warning("the damaged files are now in %s/damaged; starting blank, as a new replica",
                self->directory);
    return true;
}

static struct store *open_store(struct data_dir *self, const struct config *config,
                                enum peer_kind role, bool known_damaged, struct store_error *error)
{
    const struct store_options options = {
        .directory = self->directory,
        .cluster_name = config->settings.cluster_name,
        .node_name = config->settings.node.name,
        .daemon_name = peer_kind_name(role),
        .flush_pause_us = config->settings.flush_pause_us,
        .known_spaces = SPACE_COUNT,
        .on_fatal = on_fatal,
        .reach = self->trigger != NULL ? reach : NULL,
        .context = self,
    };

    if (!known_damaged) {
        struct store *store = store_open(&options, error);

        if (store != NULL || error->failure != STORE_DAMAGED) {
            return store;
        }
        log_error("the store is damaged, and nothing is served from it: %s", error->reason.text);
    }
    return set_aside(self, error) ? store_open(&options, error) : NULL;
}

/* A full disk must not keep the daemon from starting, since deletes are the way out. */
static void write_pid(const struct data_dir *self)
{
    FILE *file = fopen(self->pid_path, "we");
    bool printed = file != NULL && fprintf(file, "%d\n", (int)getpid()) > 0;

    if (file == NULL || fclose(file) != 0 || !printed) {
        log_warning("cannot write %s: %s", self->pid_path, strerror(errno));
    }
}

bool data_dir_open(struct data_dir *self, const struct config *config, enum peer_kind role,
                   char **arguments, struct crash_trigger *trigger, enum daemon_status *status)
{
    struct store_error error = {.failure = STORE_MISUSED};
    bool known_damaged = restarted_for_damage();

    *self = (struct data_dir){.arena = arena_create(), .trigger = trigger};
    self->directory =
        arena_print(self->arena, "%s/%s", config->data_directory, peer_kind_name(role));
    self->pid_path = arena_print(self->arena, "%s/pid", self->directory);
    if (trigger != NULL) {
        crash_trigger_arm_from(trigger, self->directory, role);
    }

    if (role == PEER_KVD) {
        self->map_file = map_file_open(self->directory, config->settings.cluster_name,
                                       config->settings.node.name, &error.reason);
    } else {
        prepare_restart(self, arguments);
        self->store = open_store(self, config, role, known_damaged, &error);
    }

    if (self->map_file == NULL && self->store == NULL) {
        log_error("%s", error.reason.text);
        *status = error.failure == STORE_MISUSED ? DAEMON_MISUSED : DAEMON_FAILED;
        arena_release(self->arena);
        return false;
    }
    write_pid(self);
    return true;
}

void data_dir_remove_pid(const struct data_dir *self)
{
    unlink(self->pid_path);
}

void data_dir_close(struct data_dir *self)
{
    /* While the lock is held, so that it cannot be our successor's file. */
    data_dir_remove_pid(self);

    store_close(self->store);
    map_file_close(self->map_file);
    arena_release(self->arena);
}
