/* ringvote status, locate and txns. */
#include "cli/commands/cluster/status.h"

#include <inttypes.h>
#include <time.h>

#include "cli/commands/cluster/verify.h"
#include "cli/output.h"
#include "client/ask.h"
#include "client/client.h"
#include "cluster/cert_expiry.h"
#include "cluster/phrases.h"
#include "ring/map.h"
#include "status/txn_list.h"

ClusterReport *status_ask_report(struct rv_client *client, struct arena *arena, struct error *error)
{
    Question question = QUESTION__INIT;

    return client_ask(client, MESSAGE_STATUS_REQ, &question, MESSAGE_CLUSTER_REPORT, arena, error);
}

struct health *status_ask(struct rv_client *client, struct arena *arena, struct error *error)
{
    const ClusterReport *report = status_ask_report(client, arena, error);

    return report != NULL ? health_assess(report, arena, error) : NULL;
}

static enum exit_code complain_of_silence(const struct error *error)
{
    return complain(EXIT_UNAVAILABLE, "%s", error->text);
}

/* Of a column of names or zones, with the given heading. */
static int column_width(const Map *map, bool zones)
{
    size_t width = strlen(zones ? "ZONE" : "NODE");

    for (size_t i = 0; i < map->n_nodes; i++) {
        width = max_u64(width, strlen(zones ? map->nodes[i]->zone : map->nodes[i]->name));
    }
    return (int)width;
}

static int address_width(const Map *map)
{
    size_t width = strlen("ADDRESS");

    for (size_t i = 0; i < map->n_nodes; i++) {
        width = max_u64(width, strlen(map->nodes[i]->client_address));
    }
    return (int)width;
}

static void print_nodes(const struct health *health, struct arena *arena)
{
    static const char *const states[] = {[DAEMON_NOT_PRESENT] = "-",
                                         [DAEMON_DOWN] = "DOWN",
                                         [DAEMON_UP] = "up",
                                         [DAEMON_OUT_OF_REACH] = "up"};
    int name_width = column_width(health->map, false);
    int zone_width = column_width(health->map, true);

    printf("%-*s  %-*s  WEIGHT  STATE    KVD   WORKERD  COORDINATORD  REPLICAS  LEADS  %-*s  "
           "VERSION\n",
           name_width, "NODE", zone_width, "ZONE", address_width(health->map), "ADDRESS");

    for (size_t i = 0; i < health->map->n_nodes; i++) {
        const struct node_health *each = &health->nodes[i];
        const Node *node = each->node;
        uint32_t version = health_node_version(health, each);

        printf("%-*s  %-*s  %6u  %-7s  %-4s  %-7s  %-12s  %8zu  %5zu  %-*s  %7s\n", name_width,
               node->name, zone_width, node->zone[0] != '\0' ? node->zone : "-", node->weight,
               health_state_name(node), states[each->daemons[PEER_KVD]],
               states[each->daemons[PEER_WORKERD]], states[each->daemons[PEER_COORDINATORD]],
               each->replicas, each->leads, address_width(health->map), node->client_address,
               version != 0 ? arena_print(arena, "%u", version) : "?");
    }
}

static void print_group(const Map *map, uint32_t leader, const Membership *membership)
{
    printf("leader %s, replicas", leader != 0 ? map_node_name(map, leader) : "none");

    for (size_t i = 0; i < membership->n_voters; i++) {
        printf(" %s", map_node_name(map, member_node(membership->voters[i])));
    }
}

static void print_target(const Map *map, const Placement *placement)
{
    printf(", moving to");

    for (size_t i = 0; i < placement->n_target; i++) {
        printf(" %s", map_node_name(map, member_node(placement->target[i])));
    }
}

static void print_moves(const struct health *health)
{
    if (health->moving > 0) {
        printf("Shards on the move: %zu. --shards shows where to.\n", health->moving);
    }
    if (!health->directory.settled) {
        printf("The directory: ");
        print_group(health->map, health->directory.leader, health->directory.membership);
        print_target(health->map, health->map->directory);
        printf(".\n");
    }
}

static void print_shards(const struct health *health)
{
    for (size_t i = 0; i < health->map->n_shards; i++) {
        const struct group_health *shard = &health->shards[i];

        printf("shard %zu: ", i);
        print_group(health->map, shard->leader, shard->membership);
        if (shard->leader != 0) {
            printf(", keys %" PRIu64, shard->keys);
        }
        printf("%s", shard->whole ? "" : ", a replica is missing or behind");
        if (!shard->settled) {
            print_target(health->map, health->map->shards[i]);
        }
        printf("\n");
    }
}

static struct warnings gather_warnings(const struct invocation *invocation,
                                       const struct health *health)
{
    struct arena *arena = invocation->arena;
    uint64_t now_s = (uint64_t)time(NULL);
    struct warnings warnings = health_warnings(health, now_s, arena);
    const struct tls_context *tls = client_tls(invocation->client);
    uint64_t own_s = tls != NULL ? tls_context_expiry(tls).certificate_s : 0;

    if (cert_expiry_is_near(own_s, now_s)) {
        const char *warning =
            arena_print(arena, "Your own certificate %s. Run `ringvote cert renew`.",
                        cert_expiry_phrase(own_s, now_s, arena));
        ARENA_APPEND(arena, warnings.each, warnings.count, warning);
    }
    return warnings;
}

static json_t *with_warnings(json_t *object, struct warnings warnings)
{
    json_t *list = json_array();

    for (size_t i = 0; i < warnings.count; i++) {
        json_array_append_new(list, json_string(warnings.each[i]));
    }
    json_object_set_new(object, "warnings", list);
    return object;
}

/* "All is well" may precede a warning about a certificate, but no finding. */
static void print_findings(const struct health *health, struct warnings warnings,
                           struct arena *arena)
{
    if (health->finding_count == 0) {
        printf("%s\n", health_summary(health, arena));
    }
    for (size_t i = 0; i < health->finding_count; i++) {
        if (health->findings[i].severity != SEVERITY_WARNING) {
            printf("%s\n", health->findings[i].text);
        }
    }
    for (size_t i = 0; i < warnings.count; i++) {
        printf("Warning: %s\n", warnings.each[i]);
    }
}

/* Only leaders count keys and votes. */
static void print_totals(const struct health *health)
{
    const char *bound = health->without_leader > 0 ? "at least " : "";

    printf("\nShards: %zu. Keys: %s%" PRIu64 ". Transactions in doubt: %s%" PRIu64 ".\n",
           health->map->n_shards, bound, health->keys, bound, health->in_doubt);
    printf("Cluster version: %u.\n", health_version(health));
}

static enum exit_code run_status(const struct invocation *invocation)
{
    struct error error;
    const struct health *health = status_ask(invocation->client, invocation->arena, &error);
    if (health == NULL) {
        return complain_of_silence(&error);
    }

    struct warnings warnings = gather_warnings(invocation, health);
    if (option_given(invocation, "json")) {
        output_json(with_warnings(health_json(health), warnings));
    } else {
        print_findings(health, warnings, invocation->arena);
        printf("\n");
        print_nodes(health, invocation->arena);
        print_totals(health);
        print_moves(health);

        if (option_given(invocation, "shards")) {
            printf("\n");
            print_shards(health);
        }
    }
    return health->healthy ? EXIT_DONE : EXIT_NEGATIVE;
}

static enum exit_code run_locate(const struct invocation *invocation)
{
    Bytes key = bytes_of_text(invocation->arguments[0]);
    if (key.len > KEY_MAX_BYTES) {
        return complain(EXIT_USAGE, "the key has %zu bytes, and the limit is %" PRIu64 " KiB.",
                        key.len, KEY_MAX_BYTES / KIB);
    }

    struct error error;
    const Routes *routes = client_ask_routes(invocation->client, invocation->arena, &error);
    if (routes == NULL) {
        return complain_of_silence(&error);
    }

    const Map *map = routes->map;
    uint32_t shard = ring_shard_of(key, (uint32_t)map->n_shards);
    const Membership *membership = map->shards[shard]->membership;

    if (option_given(invocation, "json")) {
        output_json(
            json_pack("{sI so* so}", "shard", (json_int_t)shard, "leader",
                      health_json_node_name(map, routes->leaders[shard]), "replicas",
                      health_json_member_names(map, membership->voters, membership->n_voters)));
    } else {
        printf("shard %u: ", shard);
        print_group(map, routes->leaders[shard], membership);
        printf("\n");
    }
    return EXIT_DONE;
}

static void print_txn(const struct txn_row *row, const Map *map, struct arena *arena)
{
    const char *explanation = txn_row_explain(row, map, arena);

    printf("%-32s  %-11s  %-7s  %-5s  %7.3f ", row->id, map_node_name(map, row->coordinator),
           row->state, row->ended ? "yes" : "no", (double)row->age_us / SECOND_US);

    for (size_t i = 0; i < row->participant_count; i++) {
        printf(" %u:%s", row->participants[i].shard, row->participants[i].state);
    }
    if (*explanation != '\0') {
        printf("  (%s)", explanation);
    }
    printf("\n");
}

/* The daemons that would know of transactions, and gave no report. */
static struct names find_unreported(const struct health *health, struct arena *arena)
{
    struct names names = {0};

    for (size_t i = 0; i < health->map->n_nodes; i++) {
        const struct node_health *node = &health->nodes[i];

        for (enum peer_kind kind = PEER_WORKERD; kind <= PEER_COORDINATORD; kind++) {
            if (node->daemons[kind] != DAEMON_UP && node->daemons[kind] != DAEMON_NOT_PRESENT) {
                names_add(&names,
                          arena_print(arena, "%s.%s", node->node->name, peer_kind_name(kind)),
                          arena);
            }
        }
    }
    return names;
}

static enum exit_code run_txns(const struct invocation *invocation)
{
    struct error error;
    const ClusterReport *report = status_ask_report(invocation->client, invocation->arena, &error);
    const struct health *health =
        report != NULL ? health_assess(report, invocation->arena, &error) : NULL;
    if (health == NULL) {
        return complain_of_silence(&error);
    }

    struct txn_list list = txn_list_gather(report, invocation->arena);
    struct names unreported = find_unreported(health, invocation->arena);
    bool is_complete = unreported.count == 0 && health->without_leader == 0;
    if (option_given(invocation, "json")) {
        output_json(json_pack("{sI sb so}", "in_doubt", (json_int_t)health->in_doubt, "complete",
                              is_complete, "transactions", txn_list_json(list, health->map)));
        return EXIT_DONE;
    }

    if (!is_complete) {
        complain(EXIT_DONE, "some transactions may be missing: %s %s.",
                 unreported.count > 0 ? names_join(unreported, invocation->arena) : "a shard",
                 unreported.count > 0 ? "did not report" : "has no leader");
    }
    if (list.count == 0) {
        printf(is_complete
                   ? "No transaction across shards is open, and no daemon recalls a recent one.\n"
                   : "None of the daemons that reported knows of a transaction across shards.\n");
        return EXIT_DONE;
    }
    printf("%-32s  COORDINATOR  STATE    ENDED  AGE (s)  SHARDS\n", "TRANSACTION");
    for (size_t i = 0; i < list.count; i++) {
        print_txn(&list.rows[i], health->map, invocation->arena);
    }
    return EXIT_DONE;
}

static const struct command status_command = {
    .name = "status",
    .summary = "Say whether all is well, and show the nodes",
    .details =
        "Exits 1, after its report, if anything is wrong: a daemon or a link is down, a disk\n"
        "is full, or a shard lacks its leader or a replica. A warning does not count.",
    .options = (const struct command_option[]){{"shards", NULL, "also list every shard"}, {0}},
    .uses_cluster = true,
    .run = run_status,
};

static const struct command locate_command = {
    .name = "locate",
    .arguments = "KEY",
    .summary = "Show a key's shard, its leader and its replicas",
    .min_arguments = 1,
    .max_arguments = 1,
    .uses_cluster = true,
    .run = run_locate,
};

static const struct command txns_command = {
    .name = "txns",
    .summary = "List transactions in flight or in doubt, and recent outcomes",
    .details = "Only transactions across shards appear, and only a sample from each daemon.",
    .uses_cluster = true,
    .run = run_txns,
};

const struct command *const status_commands[] = {&status_command, &locate_command, &txns_command,
                                                 &verify_command, NULL};
