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
    size_t without_write_quorum;
    size_t without_leader;
    size_t not_whole;

    struct names down;
    struct names workers_down;
    struct names replaced; /* down, and with no replicas left */
    struct names full;
    struct names unfit;
    struct names cut_off;
    struct names behind;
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

static void note_if(bool applies, struct names *list, const char *name, struct arena *arena)
{
    if (applies) {
        ARENA_APPEND(arena, list->names, list->count, name);
    }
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
        note_if(true, &self->down, name, arena);
        note_if(node->replicas > 0, &self->workers_down, name, arena);
        note_if(node->replicas == 0 && node->node->state == NODE__STATE__FAILED, &self->replaced,
                name, arena);
        return;
    }

    for (enum peer_kind kind = PEER_KVD; kind <= PEER_COORDINATORD; kind++) {
        if (node->daemons[kind] == DAEMON_DOWN) {
            const char *daemon = arena_print(arena, "%s.%s", name, peer_kind_name(kind));
            note_if(true, &self->down, daemon, arena);
            note_if(kind == PEER_WORKERD && node->replicas > 0, &self->workers_down, daemon, arena);
        }
    }
}

static struct findings examine(const struct health *health, struct arena *arena)
{
    struct findings self = {.shards = health->map->n_shards};

    for (size_t i = 0; i < self.shards; i++) {
        self.without_majority += !health->shards[i].has_majority;
        self.without_write_quorum += !health->shards[i].has_write_quorum;
        self.without_leader += health->shards[i].leader == 0;
        self.not_whole += !health->shards[i].whole;
    }

    for (size_t i = 0; i < health->map->n_nodes; i++) {
        const struct node_health *node = &health->nodes[i];

        find_down(&self, node, arena);
        self.any_coordinator_up |= node->daemons[PEER_COORDINATORD] == DAEMON_UP;
        note_if(node->disk_full, &self.full, node->node->name, arena);
        note_if(node->unfit, &self.unfit, node->node->name, arena);
        note_if(node->cut_off, &self.cut_off, node->node->name, arena);
        note_if(node->behind, &self.behind, node->node->name, arena);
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

static const char *them(struct names list)
{
    return agree(list.count, "it", "them");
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
    return arena_print(arena,
                       "%s no majority and cannot serve, because %s: start %s or mend the network; "
                       "the last resort is `ringvote recover`.",
                       shards, not_answering(self->workers_down, arena), them(self->workers_down));
}

/* The worst that follows from the daemons that are down. */
static const char *describe_effect(const struct findings *self, const struct health *health,
                                   struct arena *arena)
{
    if (self->without_write_quorum > 0) {
        return arena_print(arena, "so %s too few replicas for the write quorum of %u",
                           shards_have(self, self->without_write_quorum, arena),
                           health->map->write_quorum);
    }
    if (!self->any_coordinator_up) {
        return "so transactions across shards cannot run";
    }
    if (self->without_leader > 0) {
        return arena_print(arena, "and %s no leader yet",
                           shards_have(self, self->without_leader, arena));
    }
    if (!health->directory.has_majority) {
        return "so the ring cannot be changed or repaired, though every shard is serving";
    }
    return "but every shard is serving";
}

static const char *describe_down(const struct findings *self, const struct health *health,
                                 struct arena *arena)
{
    const char *remedy = self->replaced.count == self->down.count
                             ? "run `ringvote node remove`, as no shard has a replica there now"
                             : "check the network";

    return arena_print(arena, "%s, %s: start %s, or %s.", not_answering(self->down, arena),
                       describe_effect(self, health, arena), them(self->down), remedy);
}

static const char *describe_behind(const struct findings *self, struct arena *arena)
{
    const char *where =
        self->behind.count > 0 ? arena_print(arena, " on %s", join_names(self->behind, arena)) : "";

    return arena_print(arena,
                       "Every shard is serving, but %s a replica that is missing or behind%s: wait "
                       "for it to catch up.",
                       shards_have(self, self->not_whole, arena), where);
}

const char *health_summary(const struct health *self, struct arena *arena)
{
    struct findings found = examine(self, arena);

    if (found.without_majority > 0) {
        return describe_lost_majority(&found, arena);
    }
    if (self->restoring && found.full.count == 0) {
        return "A restore is unfinished, so no keys are served: wait for it, or if it has stopped, "
               "run `ringvote restore` again.";
    }
    if (found.full.count > 0) {
        return arena_print(arena, "The disk is full on %s: free some space, or delete keys.",
                           join_names(found.full, arena));
    }
    if (found.down.count > 0) {
        return describe_down(&found, self, arena);
    }
    if (found.unfit.count > 0) {
        return arena_print(arena,
                           "A daemon on %s is stopping or its disk hangs, so it gives up its lead: "
                           "if this lasts, check the disk there.",
                           join_names(found.unfit, arena));
    }
    if (found.cut_off.count > 0) {
        return arena_print(arena,
                           "%s cannot reach a daemon that the others can: check the network "
                           "between the nodes.",
                           join_names(found.cut_off, arena));
    }
    if (found.without_leader > 0 && self->moving > 0) {
        return arena_print(arena,
                           "%s no leader, as happens for a moment while shards move: if this "
                           "lasts, check the network between the nodes.",
                           shards_have(&found, found.without_leader, arena));
    }
    if (found.without_leader > 0) {
        return arena_print(arena,
                           "%s no leader: wait for the election, and if this lasts, check the "
                           "network between the nodes.",
                           shards_have(&found, found.without_leader, arena));
    }
    if (found.not_whole > 0) {
        return describe_behind(&found, arena);
    }
    if (self->moving > 0) {
        return arena_print(arena, "All is well, and %s a replica on the move.",
                           shards_have(&found, self->moving, arena));
    }
    return "All is well: every daemon is up, and every shard has a leader and all its replicas.";
}
