/* The command's half of the handshake in transport/crash_points.h. */
#include "cli/commands/local/arm.h"

#include <errno.h>
#include <unistd.h>

#include "cli/commands/local/deadline.h"
#include "cli/commands/local/new_node.h"

enum {
    ARM_PATIENCE_MS = 20000
};

static const char *request_path(const struct local_daemon *daemon, struct arena *arena)
{
    return arena_print(arena, "%s/" CRASH_POINT_FILE, daemon->directory);
}

struct local_daemons arm_select(struct local_daemons daemons, const struct crash_point *point,
                                struct arena *arena)
{
    struct local_daemons selected = {0};

    for (size_t i = 0; i < daemons.count; i++) {
        if (crash_point_applies(point, daemons.each[i]->kind)) {
            ARENA_APPEND(arena, selected.each, selected.count, daemons.each[i]);
        }
    }
    return selected;
}

bool arm_next_start(const struct local_daemon *daemon, const struct crash_point *point,
                    struct arena *arena, struct error *error)
{
    const char *path = request_path(daemon, arena);

    if (point != NULL) {
        return local_write_file(path, arena_print(arena, "%s\n", point->name), error);
    }
    if (access(path, F_OK) == 0 && unlink(path) != 0) {
        return error_set(error, "cannot remove %s: %s", path, strerror(errno));
    }
    return true;
}

static bool check_armable(const struct process *process, struct error *error)
{
    if (!process->takes_faults) {
        return error_set(error, "%s was not started with --fault-injection", process->daemon->name);
    }
    if (process_is_paused(process)) {
        return error_set(error, "%s is paused: resume it first", process->daemon->name);
    }
    return true;
}

static bool arm_one(struct process *process, const struct crash_point *point, struct arena *arena,
                    struct error *error)
{
    const char *path = request_path(process->daemon, arena);
    struct deadline deadline = deadline_in(ARM_PATIENCE_MS);
    bool good = arm_next_start(process->daemon, point, arena, error) &&
                processes_signal((struct processes){process, 1}, CRASH_POINT_SIGNAL, error);

    while (good && access(path, F_OK) == 0 && !process_ends_within(process, 0)) {
        good =
            deadline_nap(deadline) || error_set(error, "%s did not take the crash point; see %s",
                                                process->daemon->name, process->daemon->log_path);
    }
    unlink(path);
    return good;
}

bool arm_running(struct processes processes, const struct crash_point *point, struct arena *arena,
                 struct error *error)
{
    for (size_t i = 0; i < processes.count; i++) {
        if (!check_armable(&processes.each[i], error)) {
            return false;
        }
    }
    for (size_t i = 0; i < processes.count; i++) {
        if (!arm_one(&processes.each[i], point, arena, error)) {
            return false;
        }
    }
    return true;
}
