/* ringvote cluster upgrade. */
#include "cli/commands/cluster/upgrade.h"

#include "cli/commands/cluster/admin.h"
#include "cli/commands/cluster/status.h"
#include "cli/output.h"
#include "client/client.h"
#include "ring/map.h"
#include "ring/upgrade.h"

static enum exit_code report_outcome(const struct invocation *invocation, uint32_t before,
                                     uint64_t epoch)
{
    struct error news;
    const struct health *health = admin_await(invocation->client, epoch, NULL, NULL, &news)
                                      ? status_ask(invocation->client, invocation->arena, &news)
                                      : NULL;

    /* The second answer may come from another node, which has yet to get the map. */
    if (health == NULL || health->map->epoch < epoch) {
        return complain(EXIT_UNKNOWN,
                        "the change is made, but could not be confirmed: %s.\nIt is safe to run "
                        "the command again.",
                        health == NULL ? news.text : "a node does not have the new map yet");
    }

    uint32_t version = map_version(health->map);
    if (option_given(invocation, "json")) {
        output_json(json_pack("{sI sI sI}", "epoch", (json_int_t)epoch, "version",
                              (json_int_t)version, "previous_version", (json_int_t)before));
    } else if (version > before) {
        printf("The cluster is now at version %u. No node can go back to an older release.\n",
               version);
    } else {
        printf("The cluster is already at version %u, the newest that its daemons support.\n",
               version);
    }
    return EXIT_DONE;
}

static enum exit_code run_upgrade(const struct invocation *invocation)
{
    struct error error;
    const ClusterReport *report = status_ask_report(invocation->client, invocation->arena, &error);
    const struct health *health =
        report != NULL ? health_assess(report, invocation->arena, &error) : NULL;

    if (health == NULL) {
        return complain(client_was_denied(invocation->client) ? EXIT_USAGE : EXIT_UNAVAILABLE,
                        "%s.\nNothing was changed.", error.text);
    }
    if (report->n_versions == 0) {
        return complain(EXIT_USAGE,
                        "%s still runs Ringvote 1. Install the new release on every node, as "
                        "\"Upgrading from 1.0.0\" in the runbook describes.\nNothing was changed.",
                        map_node_name(health->map, report->node));
    }

    AdminRequest request = ADMIN_REQUEST__INIT;
    uint64_t epoch = 0;

    request.kind = ADMIN_REQUEST__KIND__CLUSTER_UPGRADE;
    request.force = option_given(invocation, "force");
    enum exit_code code = admin_send(invocation, &request, &epoch);
    return code == EXIT_DONE ? report_outcome(invocation, map_version(health->map), epoch) : code;
}

const struct command upgrade_command = {
    .name = "cluster upgrade",
    .summary = "Raise the cluster's version, once every node runs the new release",
    .details = "Until then the new release sends and stores nothing new, and a node can go back\n"
               "to the old one. Afterwards there is no way back: older releases are refused.",
    .options =
        (const struct command_option[]){
            {"force", NULL, "even if a daemon that supported the new version is down"},
            {0},
        },
    .uses_cluster = true,
    .run = run_upgrade,
};
