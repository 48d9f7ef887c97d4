/* ringvote local ps, kill, start, pause, resume and down. */
#include "cli/commands/local/local.h"

#include <strings.h>
#include <unistd.h>

#include "cli/commands/drill/drill.h"
#include "cli/commands/local/add.h"
#include "cli/commands/local/arm.h"
#include "cli/commands/local/launch.h"
#include "cli/commands/local/up.h"
#include "cli/output.h"

#define NAME_DETAILS "NAME is all, a node such as n2, or a daemon such as n2.workerd."

/* What the command line names. */
struct selection {
    struct local_cluster cluster;
    const char *name;
    struct local_daemons daemons;
    const struct crash_point *point; /* NULL without --at */
    struct arena *arena;
};

typedef bool process_action(const struct selection *selection, struct processes running,
                            struct error *error);

static bool select_point(struct selection *self, const char *name, struct error *error)
{
    struct crash_point *point = arena_allocate(self->arena, sizeof(*point));

    if (!crash_point_find(name, point)) {
        return error_set(error,
                         "%s is not a crash point. `ringvote local kill --at list` names them",
                         output_quote(bytes_of_text(name), self->arena));
    }
    if (arm_select(self->daemons, point, self->arena).count == 0) {
        return error_set(error,
                         "%s never reaches %s. `ringvote local kill %s --at list` names the points "
                         "that it does reach",
                         self->name, point->name, self->name);
    }
    self->point = point;
    return true;
}

static bool wants_list(const struct invocation *invocation)
{
    const char *point = option_text(invocation, "at");

    return point != NULL && strcasecmp(point, "list") == 0;
}

/* If that fails, tells the user. */
static bool select_daemons(const struct invocation *invocation, struct selection *self)
{
    *self = (struct selection){
        .name = invocation->argument_count > 0 ? invocation->arguments[0] : "all",
        .arena = invocation->arena,
    };
    if (!local_cluster_open(invocation, &self->cluster)) {
        return false;
    }

    const char *point = option_text(invocation, "at");
    struct error error;
    if (!local_cluster_select(&self->cluster, self->name, &self->daemons, self->arena, &error) ||
        (point != NULL && !select_point(self, point, &error))) {
        complain(EXIT_USAGE, "%s.", error.text);
        return false;
    }
    return true;
}

static enum exit_code act_on_running(const struct invocation *invocation, process_action *action)
{
    struct selection selection;
    if (!select_daemons(invocation, &selection)) {
        return EXIT_USAGE;
    }
    if (selection.point != NULL) {
        selection.daemons = arm_select(selection.daemons, selection.point, selection.arena);
    }

    struct processes running;
    struct error error;
    bool done = processes_find(selection.daemons, &running, selection.arena, &error) &&
                action(&selection, running, &error);

    processes_release(&running);
    return done ? EXIT_DONE : complain(EXIT_USAGE, "%s.", error.text);
}

static const char *state_of(const struct process *process)
{
    if (process == NULL) {
        return "down";
    }
    return process_is_paused(process) ? "paused" : "up";
}

static bool print_table(const struct selection *selection, struct processes running,
                        struct error *error)
{
    (void)error;
    printf("%-16s  %-7s  %-6s  %-15s  %s\n", "NAME", "PID", "STATE", "ADDRESS", "DIRECTORY");

    for (size_t i = 0; i < selection->daemons.count; i++) {
        const struct local_daemon *daemon = selection->daemons.each[i];
        const struct process *process = processes_of(running, daemon);

        printf("%-16s  %-7s  %-6s  %-15s  ", daemon->name,
               process != NULL ? arena_print(selection->arena, "%d", process->pid) : "-",
               state_of(process), daemon->address != NULL ? daemon->address : "?");
        output_field(bytes_of_text(daemon->directory));
        printf("\n");
    }
    return true;
}

static bool print_json(const struct selection *selection, struct processes running,
                       struct error *error)
{
    (void)error;
    json_t *rows = json_array();

    for (size_t i = 0; i < selection->daemons.count; i++) {
        const struct local_daemon *daemon = selection->daemons.each[i];
        const struct process *process = processes_of(running, daemon);
        json_t *row =
            json_pack("{ss so ss ss? ss?}", "name", daemon->name, "pid",
                      process != NULL ? json_integer(process->pid) : json_null(), "state",
                      state_of(process), "address", daemon->address, "http", daemon->http);

        output_json_set_bytes(row, "dir", bytes_of_text(daemon->directory));
        output_json_set_bytes(row, "log", bytes_of_text(daemon->log_path));
        json_array_append_new(rows, row);
    }
    output_json(rows);
    return true;
}

static enum exit_code run_ps(const struct invocation *invocation)
{
    return act_on_running(invocation, option_given(invocation, "json") ? print_json : print_table);
}

/* Needs no cluster. For a daemon's name, lists only the points that such a daemon reaches. */
static enum exit_code list_points(const struct invocation *invocation)
{
    const char *dot = invocation->argument_count > 0 ? strchr(invocation->arguments[0], '.') : NULL;
    enum peer_kind kind = PEER_KVD;

    while (dot != NULL && strcasecmp(dot + 1, peer_kind_name(kind)) != 0) {
        if (++kind > PEER_COORDINATORD) {
            return complain(EXIT_USAGE, "the daemons are kvd, workerd and coordinatord, not %s.",
                            output_quote(bytes_of_text(dot + 1), invocation->arena));
        }
    }

    struct crash_point point;
    for (size_t i = 0; crash_point_at(i, &point); i++) {
        if (dot == NULL || crash_point_applies(&point, kind)) {
            printf("%s\n", point.name);
        }
    }
    return EXIT_DONE;
}

static void note_if_none(const struct selection *selection, struct processes running)
{
    if (running.count == 0) {
        complain(EXIT_DONE, "%s is down already.",
                 strcasecmp(selection->name, "all") == 0 ? "the cluster" : selection->name);
    }
}

static bool kill_action(const struct selection *selection, struct processes running,
                        struct error *error)
{
    if (selection->point == NULL) {
        note_if_none(selection, running);
        return processes_kill(running, error);
    }
    if (running.count == 0) {
        return error_set(error,
                         "no daemon of %s that reaches %s is running. `local start` also "
                         "takes --at",
                         selection->name, selection->point->name);
    }
    return arm_running(running, selection->point, selection->arena, error);
}

static enum exit_code run_kill(const struct invocation *invocation)
{
    if (wants_list(invocation)) {
        return list_points(invocation);
    }
    if (invocation->argument_count == 0) {
        return complain(EXIT_USAGE, "local kill takes a NAME. " NAME_DETAILS);
    }
    return act_on_running(invocation, kill_action);
}

static bool pause_action(const struct selection *selection, struct processes running,
                         struct error *error)
{
    note_if_none(selection, running);
    return processes_pause(running, error);
}

static enum exit_code run_pause(const struct invocation *invocation)
{
    return act_on_running(invocation, pause_action);
}

static bool resume_action(const struct selection *selection, struct processes running,
                          struct error *error)
{
    if (running.count == 0) {
        complain(EXIT_DONE, "nothing of %s is running; `local start` starts it.", selection->name);
    }
    return processes_signal(running, SIGCONT, error);
}

static enum exit_code run_resume(const struct invocation *invocation)
{
    return act_on_running(invocation, resume_action);
}

static bool down_action(const struct selection *selection, struct processes running,
                        struct error *error)
{
    if (!processes_stop(running, error)) {
        return false;
    }
    printf("The cluster is down. Its data stays in %s\n", selection->cluster.directory);
    return true;
}

static enum exit_code run_down(const struct invocation *invocation)
{
    return act_on_running(invocation, down_action);
}

static enum exit_code run_start(const struct invocation *invocation)
{
    if (wants_list(invocation)) {
        return list_points(invocation);
    }

    struct selection selection;
    if (!select_daemons(invocation, &selection)) {
        return EXIT_USAGE;
    }

    struct error error;
    int lock = local_lock(selection.cluster.directory, &error);
    if (lock < 0) {
        return complain(EXIT_USAGE, "%s.", error.text);
    }

    struct processes started;
    bool done =
        launch_daemons(selection.daemons, selection.point, &started, selection.arena, &error);
    size_t started_count = started.count;
    processes_release(&started);
    close(lock);

    if (!done) {
        return complain(EXIT_USAGE, "%s.\nNothing was started.", error.text);
    }
    if (started_count == 0) {
        return complain(selection.point != NULL ? EXIT_USAGE : EXIT_DONE, "%s is running already.",
                        selection.name);
    }
    return EXIT_DONE;
}

static const struct command_option plain_options[] = {LOCAL_DIR_OPTION, {0}};

static const struct command_option crash_options[] = {
    LOCAL_DIR_OPTION,
    {"at", "POINT", "have the daemon kill itself at this step; `--at list` names the steps"},
    {0},
};

static const struct command ps_command = {
    .name = "local ps",
    .summary = "List its daemons",
    .options = (const struct command_option[]){LOCAL_DIR_OPTION,
                                               {"json", NULL, "print the result as JSON"},
                                               {0}},
    .run = run_ps,
};

static const struct command kill_command = {
    .name = "local kill",
    .arguments = "NAME",
    .summary = "Kill daemons with SIGKILL, now or at a step of the protocol",
    .details = NAME_DETAILS,
    .max_arguments = 1,
    .options = crash_options,
    .run = run_kill,
};

static const struct command start_command = {
    .name = "local start",
    .arguments = "NAME",
    .summary = "Start daemons that are down",
    .details = NAME_DETAILS,
    .min_arguments = 1,
    .max_arguments = 1,
    .options = crash_options,
    .run = run_start,
};

static const struct command pause_command = {
    .name = "local pause",
    .arguments = "NAME",
    .summary = "Freeze daemons with SIGSTOP",
    .details = NAME_DETAILS,
    .min_arguments = 1,
    .max_arguments = 1,
    .options = plain_options,
    .run = run_pause,
};

static const struct command resume_command = {
    .name = "local resume",
    .arguments = "NAME",
    .summary = "Let paused daemons go on",
    .details = NAME_DETAILS,
    .min_arguments = 1,
    .max_arguments = 1,
    .options = plain_options,
    .run = run_resume,
};

static const struct command down_command = {
    .name = "local down",
    .summary = "Stop the cluster, and keep its data",
    .options = plain_options,
    .run = run_down,
};

const struct command *const local_commands[] = {
    &local_up_command, &ps_command,        &kill_command,  &start_command, &pause_command,
    &resume_command,   &local_add_command, &drill_command, &down_command,  NULL,
};
