/* The cluster's health as JSON. Scripts depend on these names. */
#include "status/health.h"

#include "base/memory.h"
#include "cluster/link_report.h"
#include "ring/map.h"

json_t *health_json_node_name(const Map *map, uint32_t node)
{
    return node != 0 ? json_string(map_node_name(map, node)) : json_null();
}

json_t *health_json_member_names(const Map *map, const uint64_t *members, size_t count)
{
    json_t *names = json_array();

    for (size_t i = 0; i < count; i++) {
        json_array_append_new(names, health_json_node_name(map, member_node(members[i])));
    }
    return names;
}

static void set_count(json_t *object, const char *name, uint64_t count)
{
    json_object_set_new(object, name, json_integer((json_int_t)count));
}

static json_t *describe_version(uint32_t version)
{
    return version != 0 ? json_integer(version) : json_null();
}

static json_t *describe_node(const struct health *cluster, const struct node_health *health)
{
    const Node *node = health->node;
    json_t *daemons = json_object();
    json_t *versions = json_object();

    for (enum peer_kind kind = PEER_KVD; kind <= PEER_COORDINATORD; kind++) {
        if (health->daemons[kind] != DAEMON_NOT_PRESENT) {
            json_object_set_new(daemons, peer_kind_name(kind),
                                json_boolean(daemon_runs(health->daemons[kind])));
            json_object_set_new(versions, peer_kind_name(kind),
                                describe_version(health_daemon_version(cluster, health, kind)));
        }
    }

    json_t *object = json_object();
    json_object_set_new(object, "name", json_string(node->name));
    json_object_set_new(object, "zone", json_string(node->zone));
    set_count(object, "weight", node->weight);
    json_object_set_new(object, "up",
                        json_boolean(daemon_runs(health->daemons[PEER_KVD]) &&
                                     daemon_runs(health->daemons[PEER_WORKERD])));
    set_count(object, "replicas", health->replicas);
    set_count(object, "leads", health->leads);
    json_object_set_new(object, "state", json_string(health_state_name(node)));
    json_object_set_new(object, "address", json_string(node->client_address));
    json_object_set_new(object, "disk_full", json_boolean(health->disk_full));
    json_object_set_new(object, "unfit", json_boolean(health->unfit));
    json_object_set_new(object, "link_down", json_boolean(health->has_broken_link));
    json_object_set_new(object, "daemons", daemons);
    json_object_set_new(object, "version", describe_version(health_node_version(cluster, health)));
    json_object_set_new(object, "daemon_versions", versions);
    if (health->expiry.certificate_s != 0) {
        set_count(object, "certificate_expires", health->expiry.certificate_s);
        set_count(object, "authority_expires", health->expiry.authority_s);
    }
    return object;
}

static json_t *describe_group(json_t *object, const Map *map, const struct group_health *group)
{
    const Membership *membership = group->membership;

    json_object_set_new(object, "leader", health_json_node_name(map, group->leader));
    json_object_set_new(object, "replicas",
                        health_json_member_names(map, membership->voters, membership->n_voters));
    set_count(object, "term", group->term);
    json_object_set_new(object, "has_write_quorum",
                        json_boolean(group->has_majority && group->has_write_quorum));
    json_object_set_new(object, "whole", json_boolean(group->whole));
    json_object_set_new(object, "settled", json_boolean(group->settled));
    return object;
}

static json_t *describe_findings(const struct health *self)
{
    static const char *const severities[] = {
        [SEVERITY_WARNING] = "warning", [SEVERITY_FAULT] = "fault", [SEVERITY_OUTAGE] = "outage"};
    json_t *findings = json_array();

    for (size_t i = 0; i < self->finding_count; i++) {
        const struct finding *each = &self->findings[i];
        json_array_append_new(findings, json_pack("{ss ss ss}", "code", each->code, "severity",
                                                  severities[each->severity], "text", each->text));
    }
    return findings;
}

static const char *daemon_name(const Map *map, peer_id daemon, struct arena *arena)
{
    return arena_print(arena, "%s.%s", map_node_name(map, peer_node(daemon)),
                       peer_kind_name(peer_kind(daemon)));
}

static json_t *describe_links(const struct health *self, struct arena *arena)
{
    static const char *const causes[] = {
        [LINK_FAILURE__CAUSE__REFUSED] = "refused",
        [LINK_FAILURE__CAUSE__SILENT] = "silent",
        [LINK_FAILURE__CAUSE__TIMED_OUT] = "timed_out",
        [LINK_FAILURE__CAUSE__UNREACHABLE] = "unreachable",
        [LINK_FAILURE__CAUSE__NO_SUCH_NAME] = "no_such_name",
        [LINK_FAILURE__CAUSE__TLS] = "tls",
        [LINK_FAILURE__CAUSE__HANDSHAKE] = "handshake",
    };
    json_t *links = json_array();

    for (size_t i = 0; i < self->failures.count; i++) {
        const LinkFailure *each = self->failures.each[i];
        const char *cause = (size_t)each->cause < COUNT_OF(causes) ? causes[each->cause] : NULL;

        json_array_append_new(links, json_pack("{ss ss ss ss}", "from",
                                               daemon_name(self->map, each->from, arena), "to",
                                               daemon_name(self->map, each->to, arena), "cause",
                                               cause != NULL ? cause : "unknown", "text",
                                               link_failure_text(each, arena)));
    }
    return links;
}

json_t *health_json(const struct health *self)
{
    const Map *map = self->map;

    json_t *nodes = json_array();
    for (size_t i = 0; i < map->n_nodes; i++) {
        json_array_append_new(nodes, describe_node(self, &self->nodes[i]));
    }

    json_t *shards = json_array();
    for (size_t i = 0; i < map->n_shards; i++) {
        json_t *shard = json_object();
        const Placement *placement = map->shards[i];
        set_count(shard, "id", i);
        json_object_set_new(shard, "target",
                            health_json_member_names(map, placement->target, placement->n_target));
        set_count(describe_group(shard, map, &self->shards[i]), "keys", self->shards[i].keys);
        json_array_append_new(shards, shard);
    }

    struct arena *scratch = arena_create();
    json_t *object = json_object();
    json_object_set_new(object, "summary", json_string(health_summary(self, scratch)));
    json_object_set_new(object, "findings", describe_findings(self));
    json_object_set_new(object, "links_down", describe_links(self, scratch));
    json_object_set_new(object, "served_by", json_string(self->served_by));
    arena_release(scratch);

    json_object_set_new(object, "healthy", json_boolean(self->healthy));
    json_object_set_new(object, "settled", json_boolean(self->settled));
    json_object_set_new(object, "restoring", json_boolean(self->restoring));
    set_count(object, "in_doubt", self->in_doubt);
    set_count(object, "outcomes", self->outcomes);
    set_count(object, "keys", self->keys);
    set_count(object, "moving", self->moving);
    set_count(object, "replicas", map->replicas);
    set_count(object, "write_quorum",
              map->write_quorum != 0 ? map->write_quorum : map->replicas / 2 + 1);
    set_count(object, "epoch", map->epoch);
    set_count(object, "version", health_version(self));
    json_object_set_new(object, "nodes", nodes);
    json_object_set_new(object, "shards", shards);
    json_object_set_new(object, "directory", describe_group(json_object(), map, &self->directory));
    return object;
}
