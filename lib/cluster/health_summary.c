/* Puts the cluster's health into one sentence. */
#include "cluster/health.h"

enum {
    NAMES_SHOWN = 4
};

struct names {
    const char **names;
    size_t count;
};

struct findings {
    size_t shards;
    size_t without_majority;
    size_t without_leader;
    size_t not_whole;

    struct names down;
    struct names workers_down;
    struct names full;
    bool any_coordinator_up;
};

/* "n1", "n1 and n2", or "n1, n2, n3, n4 and 2 more". */
static const char *join_names(struct names list, struct arena *arena)
{
    const char *text = "";

    for (size_t i = 0; i < list.count && i < NAMES_SHOWN; i++) {
        const char *separator = i == 0 ? "" : i + 1 == list.count ? " and " : ", ";
        text = arena_print(arena, "%s%s%s", text, separator, list.names[i]);
    }
    if (list.count > NAMES_SHOWN) {
        text = arena_print(arena, "%s and %zu more", text, list.count - NAMES_SHOWN);
    }
    return text;
}

/* A node with nothing running goes by its own name; otherwise each daemon goes by its. */
static void find_down(struct findings *self, const struct node_health *node, struct arena *arena)
{
    const char *name = node->node->name;
    bool any_up = false;

    for (enum peer_kind kind = PEER_KVD; kind <= PEER_COORDINATORD; kind++) {
        any_up |= node->daemons[kind] == DAEMON_UP;
    }
    if (!any_up) {
        ARENA_APPEND(arena, self->down.names, self->down.count, name);
        ARENA_APPEND(arena, self->workers_down.names, self->workers_down.count, name);
        return;
    }

    for (enum peer_kind kind = PEER_KVD; kind <= PEER_COORDINATORD; kind++) {
        if (node->daemons[kind] != DAEMON_DOWN) {
            continue;
        }

        const char *daemon = arena_print(arena, "%s.%s", name, peer_kind_name(kind));
        ARENA_APPEND(arena, self->down.names, self->down.count, daemon);
        if (kind == PEER_WORKERD) {
            ARENA_APPEND(arena, self->workers_down.names, self->workers_down.count, daemon);
        }
    }
}

static struct findings examine(const struct health *health, struct arena *arena)
{
    struct findings self = {.shards = health->map->n_shards};

    for (size_t i = 0; i < self.shards; i++) {
        self.without_majority += !health->shards[i].has_majority;
        self.without_leader += health->shards[i].leader == 0;
        self.not_whole += !health->shards[i].whole;
    }

    for (size_t i = 0; i < health->map->n_nodes; i++) {
        const struct node_health *node = &health->nodes[i];

        find_down(&self, node, arena);
        self.any_coordinator_up |= node->daemons[PEER_COORDINATORD] == DAEMON_UP;
        if (node->disk_full) {
            ARENA_APPEND(arena, self.full.names, self.full.count, node->node->name);
        }
    }
    return self;
}

static const char *agree(size_t count, const char *one, const char *many)
{
    return count == 1 ? one : many;
}

/* "3 of 64 shards have". */
static const char *shards_have(const struct findings *self, size_t count, struct arena *arena)
{
    return arena_print(arena, "%zu of %zu %s %s", count, self->shards,
                       agree(self->shards, "shard", "shards"), agree(count, "has", "have"));
}

/* "n2 is not answering". */
static const char *not_answering(struct names list, struct arena *arena)
{
    return arena_print(arena, "%s %s not answering", join_names(list, arena),
                       agree(list.count, "is", "are"));
}

static const char *describe_lost_majority(const struct findings *self, struct arena *arena)
{
    const char *shards = shards_have(self, self->without_majority, arena);

    if (self->workers_down.count == 0) {
        return arena_print(arena,
                           "%s no majority and cannot serve, because replicas are missing from "
                           "workers that are up: if this lasts, read the workers' logs.",
                           shards);
    }
    return arena_print(arena, "%s no majority and cannot serve, because %s: start %s.", shards,
                       not_answering(self->workers_down, arena),
                       agree(self->workers_down.count, "it", "them"));
}

static const char *describe_down(const struct findings *self, struct arena *arena)
{
    const char *effect = "but every shard is serving";

    if (!self->any_coordinator_up) {
        effect = "so transactions across shards cannot run";
    } else if (self->without_leader > 0) {
        effect = arena_print(arena, "and %s no leader yet",
                             shards_have(self, self->without_leader, arena));
    }
    return arena_print(arena, "%s, %s: start %s.", not_answering(self->down, arena), effect,
                       agree(self->down.count, "it", "them"));
}

const char *health_summary(const struct health *self, struct arena *arena)
{
    struct findings found = examine(self, arena);

    if (found.without_majority > 0) {
        return describe_lost_majority(&found, arena);
    }
    if (found.full.count > 0) {
        return arena_print(arena, "The disk is full on %s: free some space, or delete keys.",
                           join_names(found.full, arena));
    }
    if (found.down.count > 0) {
        return describe_down(&found, arena);
    }
    if (found.without_leader > 0) {
        return arena_print(arena,
                           "%s no leader: wait for the election, and if this lasts, check the "
                           "network between the nodes.",
                           shards_have(&found, found.without_leader, arena));
    }
    if (found.not_whole > 0) {
        return arena_print(arena,
                           "Every shard is serving, but %s a replica that is missing or behind: "
                           "wait for it to catch up.",
                           shards_have(&found, found.not_whole, arena));
    }
    if (self->moving > 0) {
        return arena_print(arena, "All is well, and %s a replica on the move.",
                           shards_have(&found, self->moving, arena));
    }
    return "All is well: every daemon is up, and every shard has a leader and all its replicas.";
}
