/* The drill's faults. Daemons that were down or paused at the start are left alone. */
#include "cli/commands/drill/faults.h"

#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/commands/local/launch.h"

enum reach {
    REACH_DAEMON,
    REACH_NODE,
    REACH_ALL,
};

static const struct {
    bool kills;
    enum reach reach;
} MIX[] = {
    {true, REACH_DAEMON}, {true, REACH_DAEMON},  {true, REACH_DAEMON}, {true, REACH_NODE},
    {true, REACH_NODE},   {true, REACH_NODE},    {true, REACH_ALL},    {true, REACH_ALL},
    {false, REACH_NODE},  {false, REACH_DAEMON},
};

bool faults_prepare(struct faults *self, const struct local_cluster *cluster, uint64_t seed,
                    struct arena *arena, struct error *error)
{
    struct processes running;
    bool found = processes_find(cluster->daemons, &running, arena, error);

    *self = (struct faults){.directory = cluster->directory, .prng = {seed}};
    for (size_t i = 0; found && i < cluster->daemons.count; i++) {
        const struct process *process = processes_of(running, cluster->daemons.each[i]);

        if (process != NULL && !process_is_paused(process)) {
            ARENA_APPEND(arena, self->targets.each, self->targets.count, process->daemon);
        }
    }
    processes_release(&running);

    return found && (self->targets.count > 0 ||
                     error_set(error, "no daemon is running; `ringvote local up` starts them"));
}

bool faults_check_targets(const struct faults *self, struct error *error)
{
    struct arena *arena = arena_create();
    struct processes running;
    bool good = processes_find(self->targets, &running, arena, error);

    for (size_t i = 0; good && i < self->targets.count; i++) {
        const struct local_daemon *daemon = self->targets.each[i];

        if (processes_of(running, daemon) == NULL) {
            good = error_set(error, "%s stopped, and the drill did not stop it; see %s",
                             daemon->name, daemon->log_path);
        }
    }

    processes_release(&running);
    arena_release(arena);
    return good;
}

static struct local_daemons choose_victims(struct faults *self, const char *verb, enum reach reach,
                                           struct arena *arena)
{
    const struct local_daemon *chosen =
        self->targets.each[prng_below(&self->prng, self->targets.count)];
    const char *names[] = {
        [REACH_DAEMON] = chosen->name,
        [REACH_NODE] = chosen->node->name,
        [REACH_ALL] = "all",
    };
    struct local_daemons victims = {0};

    for (size_t i = 0; i < self->targets.count; i++) {
        const struct local_daemon *each = self->targets.each[i];

        if (each == chosen || reach == REACH_ALL ||
            (reach == REACH_NODE && each->node == chosen->node)) {
            ARENA_APPEND(arena, victims.each, victims.count, each);
        }
    }
    snprintf(self->latest, sizeof(self->latest), "%s %s", verb, names[reach]);
    return victims;
}

bool faults_inflict(struct faults *self, struct error *error)
{
    struct arena *arena = arena_create();
    size_t pick = prng_below(&self->prng, COUNT_OF(MIX));
    bool kills = MIX[pick].kills;
    struct local_daemons victims =
        choose_victims(self, kills ? "kill -9" : "pause", MIX[pick].reach, arena);

    struct processes running;
    bool done = processes_find(victims, &running, arena, error) &&
                (kills ? processes_kill : processes_pause)(running, error);
    if (done) {
        self->count++;
        self->kills += kills ? running.count : 0;
    }

    processes_release(&running);
    arena_release(arena);
    return done;
}

/* If one daemon cannot start, launch_daemons() leaves none running; the others still should. */
static void launch_one_by_one(struct local_daemons daemons, struct arena *arena)
{
    for (size_t i = 0; i < daemons.count; i++) {
        struct processes started;
        struct error ignored;

        launch_daemons((struct local_daemons){&daemons.each[i], 1}, NULL, &started, arena,
                       &ignored);
        processes_release(&started);
    }
}

static bool launch_targets(const struct faults *self, struct arena *arena, struct error *error)
{
    int lock = local_lock(self->directory, error);
    if (lock < 0) {
        return false;
    }

    struct processes started;
    bool done = launch_daemons(self->targets, NULL, &started, arena, error);
    processes_release(&started);
    if (!done) {
        launch_one_by_one(self->targets, arena);
    }

    close(lock);
    return done;
}

bool faults_undo(const struct faults *self, struct error *error)
{
    struct arena *arena = arena_create();
    struct processes running;

    /* The daemons that the drill started are its children, and would pile up as zombies. */
    while (waitpid(-1, NULL, WNOHANG) > 0) {
    }

    bool resumed = processes_find(self->targets, &running, arena, error) &&
                   processes_signal(running, SIGCONT, error);
    processes_release(&running);

    bool launched = launch_targets(self, arena, error);
    arena_release(arena);
    return resumed && launched;
}
