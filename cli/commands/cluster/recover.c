/* ringvote recover: checks, reports, asks, and then has the directory give nodes up for good. */
#include "cli/commands/cluster/recover.h"

#include <strings.h>
#include <unistd.h>

#include "cli/commands/cluster/admin.h"
#include "cli/commands/cluster/losses.h"
#include "cli/commands/cluster/status.h"
#include "cli/output.h"
#include "ring/admission.h"
#include "ring/map.h"

#define CONFIRMATION "recover"
#define UNCHANGED "\nNothing was changed."

enum {
    ANSWER_BYTES = 64
};

static bool read_names(const struct invocation *invocation, AdminRequest *request)
{
    const char *list = option_text(invocation, "lost");
    char *rest = arena_print(invocation->arena, "%s", list != NULL ? list : "");

    while (rest != NULL) {
        char *name = strsep(&rest, ", ");
        if (*name != '\0') {
            ARENA_APPEND(invocation->arena, request->lost, request->n_lost, name);
        }
    }
    return request->n_lost > 0;
}

static bool check_names(const Map *map, const AdminRequest *request, struct arena *arena,
                        struct error *error)
{
    for (size_t i = 0; i < request->n_lost; i++) {
        const char *name = request->lost[i];

        if (map_node_named(map, name) == NULL && !admission_is_barred(map, name)) {
            return error_set(error, "the cluster has no node named %s",
                             output_quote(bytes_of_text(name), arena));
        }
    }
    return true;
}

/* A replica that is merely silent might be the best survivor, or complete a majority. */
static bool check_node(const struct node_health *node, bool is_lost, struct error *error)
{
    const char *name = node->node->name;

    for (enum peer_kind kind = PEER_KVD; kind <= PEER_COORDINATORD; kind++) {
        if (is_lost && node->daemons[kind] == DAEMON_UP) {
            return error_set(error,
                             "%s is still up: its %s answers. Only a node that is gone for "
                             "good can be given up",
                             name, peer_kind_name(kind));
        }
        if (node->daemons[kind] == DAEMON_OUT_OF_REACH) {
            return error_set(error,
                             "%s.%s is running, but the node that was asked cannot reach it. "
                             "Mend that first: see `ringvote status`",
                             name, peer_kind_name(kind));
        }
        if (!is_lost && kind != PEER_KVD && node->daemons[kind] == DAEMON_DOWN) {
            return error_set(error, "%s.%s does not answer. Start it, or add %s to --lost", name,
                             peer_kind_name(kind), name);
        }
    }
    return true;
}

static bool check_nodes(const struct health *health, const AdminRequest *request,
                        struct error *error)
{
    for (size_t i = 0; i < health->map->n_nodes; i++) {
        const struct node_health *node = &health->nodes[i];

        if (!check_node(node, forced_recovery_names_node(request, node->node), error)) {
            return false;
        }
    }
    return true;
}

static bool name_rescuers(AdminRequest *request, struct lost_groups lost_groups,
                          struct arena *arena, struct error *error)
{
    for (size_t i = 0; i < lost_groups.count; i++) {
        const struct lost_group *lost_group = &lost_groups.each[i];
        uint64_t member = lost_group->survivor != NULL ? lost_group->survivor->member : 0;

        if (!lost_group->is_directory) {
            Rescue *rescue = message_create(&rescue__descriptor, arena);
            rescue->shard = lost_group->shard;
            rescue->member = member;
            ARENA_APPEND(arena, request->rescues, request->n_rescues, rescue);
        } else if (member != 0) {
            request->directory_rescuer = member;
        } else {
            return error_set(error, "no coordinator with a copy of the directory is left, and "
                                    "recovery needs one");
        }
    }
    return true;
}

static bool is_confirmed(const struct invocation *invocation)
{
    char answer[ANSWER_BYTES];

    if (option_given(invocation, "yes")) {
        return true;
    }
    if (option_given(invocation, "json") || !isatty(STDIN_FILENO)) {
        return false;
    }

    fflush(stdout);
    fprintf(stderr, "\nThis cannot be undone. Type '" CONFIRMATION "' to go on: ");
    if (fgets(answer, sizeof(answer), stdin) == NULL) {
        return false;
    }
    answer[strcspn(answer, "\r\n")] = '\0';
    return strcasecmp(answer, CONFIRMATION) == 0;
}

static enum admin_progress all_serve(const struct health *health, const char *node,
                                     struct error *news)
{
    size_t waiting = health->directory.leader == 0;

    (void)node;
    for (size_t shard = 0; shard < health->map->n_shards; shard++) {
        waiting += health->shards[shard].leader == 0;
    }
    error_set(news, "%zu groups have no leader yet", waiting);
    return waiting == 0 ? ADMIN_REACHED : ADMIN_HELD_UP;
}

/* Looks at the cluster, and fills in the rest of the request. It tells the user of a failure. */
static enum exit_code survey(const struct invocation *invocation, AdminRequest *request,
                             const Map **map, struct lost_groups *lost_groups)
{
    struct arena *arena = invocation->arena;
    struct error error;
    const ClusterReport *report = status_ask_report(invocation->client, arena, &error);
    const struct health *health = report != NULL ? health_assess(report, arena, &error) : NULL;

    if (health == NULL) {
        return complain(EXIT_UNAVAILABLE, "%s." UNCHANGED, error.text);
    }
    *map = health->map;
    request->map_epoch = health->map->epoch;
    if (!check_names(*map, request, arena, &error)) {
        return complain(EXIT_USAGE, "%s." UNCHANGED, error.text);
    }
    if (!forced_recovery_is_pending(*map, request)) {
        return EXIT_DONE;
    }

    *lost_groups = forced_recovery_find_lost_groups(report, arena);
    if (!check_nodes(health, request, &error) ||
        !name_rescuers(request, *lost_groups, arena, &error)) {
        return complain(EXIT_USAGE, "%s." UNCHANGED, error.text);
    }
    return EXIT_DONE;
}

static bool names_same_rescuers(const AdminRequest *one, const AdminRequest *other)
{
    bool same =
        one->n_rescues == other->n_rescues && one->directory_rescuer == other->directory_rescuer;

    for (size_t i = 0; same && i < one->n_rescues; i++) {
        same = one->rescues[i]->shard == other->rescues[i]->shard &&
               one->rescues[i]->member == other->rescues[i]->member;
    }
    return same;
}

/* The operator may have thought for a long time, so what was confirmed is checked afresh. */
static enum exit_code give_up_nodes(const struct invocation *invocation,
                                    const AdminRequest *confirmed, uint64_t *epoch)
{
    AdminRequest request = ADMIN_REQUEST__INIT;
    struct lost_groups lost_groups = {0};
    const Map *map = NULL;

    request.kind = ADMIN_REQUEST__KIND__RECOVER;
    request.lost = confirmed->lost;
    request.n_lost = confirmed->n_lost;

    enum exit_code code = survey(invocation, &request, &map, &lost_groups);
    if (code != EXIT_DONE) {
        return code;
    }
    if (!names_same_rescuers(&request, confirmed)) {
        return complain(EXIT_UNAVAILABLE,
                        "the cluster has changed meanwhile; run the command again." UNCHANGED);
    }
    return admin_send(invocation, &request, epoch);
}

static enum exit_code carry_out(const struct invocation *invocation, const AdminRequest *request,
                                bool is_pending)
{
    uint64_t epoch = 0;
    struct error news;
    enum exit_code code = is_pending ? give_up_nodes(invocation, request, &epoch) : EXIT_DONE;

    if (code == EXIT_DONE && !admin_await(invocation->client, epoch, all_serve, NULL, &news)) {
        return complain(EXIT_UNKNOWN,
                        "the nodes are given up, but %s.\nRun the command again to wait longer.",
                        news.text);
    }
    return code;
}

static enum exit_code run_recover(const struct invocation *invocation)
{
    AdminRequest request = ADMIN_REQUEST__INIT;
    bool wants_json = option_given(invocation, "json");
    struct lost_groups lost_groups = {0};
    const Map *map = NULL;

    if (!read_names(invocation, &request)) {
        return complain(EXIT_USAGE, "name the nodes that are gone for good: --lost NODE,...");
    }
    enum exit_code code = survey(invocation, &request, &map, &lost_groups);
    if (code != EXIT_DONE) {
        return code;
    }

    bool is_pending = forced_recovery_is_pending(map, &request);
    if (is_pending && !wants_json) {
        losses_print(map, lost_groups);
    }
    if (is_pending && !is_confirmed(invocation)) {
        fflush(stdout);
        code = complain(EXIT_NEGATIVE, "nothing was changed. To recover, add --yes.");
    } else {
        code = carry_out(invocation, &request, is_pending);
    }

    if (wants_json) {
        output_json(json_pack("{sb so}", "recovered", code == EXIT_DONE, "groups",
                              losses_json(map, lost_groups)));
    } else if (code == EXIT_DONE) {
        printf("%s, and every shard serves. Replicas are rebuilt as far as there are nodes.\n",
               is_pending ? "\nThe lost nodes are shut out" : "Those nodes are shut out already");
    }
    return code;
}

const struct command recover_command = {
    .name = "recover",
    .summary = "Give up nodes that are gone for good, even if shards lose their majority",
    .details =
        "Each shard without a majority goes on from its most up-to-date survivor, which can\n"
        "lose acknowledged writes. Until it is confirmed, this only reports, and exits 1.\n"
        "A lost node that comes back deletes its data. It is safe to run this again.",
    .options =
        (const struct command_option[]){
            {"lost", "NODE,...", "every node that is gone for good"},
            {"yes", NULL, "recover without asking"},
            {0},
        },
    .uses_cluster = true,
    .run = run_recover,
};
