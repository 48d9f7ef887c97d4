/* The versions in the map, and raising the cluster's. */
#include "ring/upgrade.h"

#include "proto/version.h"

struct daemon {
    const Node *node;
    Hello__Role role;
    uint32_t version;
};

struct census {
    struct daemon oldest;
    struct daemon newest;
    struct daemon down; /* without a node if all are up */
};

static const char *const role_names[] = {
    [HELLO__ROLE__KVD] = "kvd",
    [HELLO__ROLE__WORKERD] = "workerd",
    [HELLO__ROLE__COORDINATORD] = "coordinatord",
};

uint32_t map_version(const Map *map)
{
    return map->version != 0 ? map->version : VERSION_FIRST + 1;
}

uint32_t *node_version_field(Node *node, Hello__Role role)
{
    switch (role) {
    case HELLO__ROLE__KVD:
        return &node->kvd_version;
    case HELLO__ROLE__WORKERD:
        return &node->worker_version;
    case HELLO__ROLE__COORDINATORD:
        return *node->coordinator_address != '\0' ? &node->coordinator_version : NULL;
    default:
        return NULL;
    }
}

void node_assume_version(Node *node, uint32_t version)
{
    node->kvd_version = version;
    node->worker_version = version;
    node->coordinator_version = *node->coordinator_address != '\0' ? version : 0;
}

static void count_daemon(struct census *census, struct daemon daemon,
                         const struct liveness *liveness)
{
    if (daemon.version < census->oldest.version) {
        census->oldest = daemon;
    }
    if (daemon.version > census->newest.version) {
        census->newest = daemon;
    }
    if (census->down.node == NULL && liveness != NULL &&
        !liveness->is_up(liveness->context, daemon.role, daemon.node->id)) {
        census->down = daemon;
    }
}

/* `liveness` may be NULL. */
static struct census take_census(const Map *map, const struct liveness *liveness)
{
    struct daemon first = {map->nodes[0], HELLO__ROLE__KVD, map->nodes[0]->kvd_version};
    struct census census = {.oldest = first, .newest = first};

    for (size_t i = 0; i < map->n_nodes; i++) {
        for (Hello__Role role = HELLO__ROLE__KVD; role <= HELLO__ROLE__COORDINATORD; role++) {
            const uint32_t *version = node_version_field(map->nodes[i], role);

            if (version != NULL) {
                count_daemon(&census, (struct daemon){map->nodes[i], role, *version}, liveness);
            }
        }
    }
    return census;
}

uint32_t upgrade_common_version(const Map *map)
{
    return take_census(map, NULL).oldest.version;
}

static void describe_laggard(struct daemon laggard, uint32_t wanted, struct error *reason)
{
    const char *name = laggard.node->name;

    if (laggard.version == 0) {
        error_set(reason,
                  "%s.%s has not been heard, so it is not known to support version %u; start it "
                  "with the new release, or remove its node",
                  name, role_names[laggard.role], wanted);
    } else {
        error_set(reason,
                  "%s.%s supports only version %u, not %u; first install the new release on %s "
                  "and restart its daemons, or remove that node",
                  name, role_names[laggard.role], laggard.version, wanted, name);
    }
}

AdminReply__Status upgrade_amend(Map *map, const AdminRequest *request, struct liveness liveness,
                                 struct error *reason)
{
    struct census census = take_census(map, &liveness);
    uint32_t present = map_version(map);

    if (census.oldest.version <= present) {
        uint32_t wanted = (uint32_t)max_u64(present, census.newest.version);

        if (census.oldest.version == wanted) {
            return ADMIN_REPLY__STATUS__DONE;
        }
        describe_laggard(census.oldest, wanted, reason);
        return ADMIN_REPLY__STATUS__INVALID;
    }

    if (census.down.node != NULL && !request->force) {
        error_set(reason,
                  "%s.%s is down. It supported version %u when it was last heard, but if it has "
                  "gone back to an older release since, it could not return; start it first",
                  census.down.node->name, role_names[census.down.role], census.down.version);
        return ADMIN_REPLY__STATUS__UNSAFE;
    }
    map->version = census.oldest.version;
    return ADMIN_REPLY__STATUS__DONE;
}
