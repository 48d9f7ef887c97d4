/* Findings about daemons that are down or unreachable. */
#include "status/findings.h"

struct absence {
    struct names all;      /* a node with nothing running by its own name, or else its daemons */
    struct names workers;  /* of those, the ones that hold replicas */
    struct names replaced; /* nodes whose replicas have all been rebuilt elsewhere */
    struct names stopped;  /* those with no sign that they are anything but stopped */
    struct link_failures failures; /* the signs */
    size_t nodes_heard;
    size_t nodes_unheard; /* not counting those that were replaced */
    bool has_coordinator;
};

static bool is_heard(const struct node_health *node)
{
    for (enum peer_kind kind = PEER_KVD; kind <= PEER_COORDINATORD; kind++) {
        if (daemon_runs(node->daemons[kind])) {
            return true;
        }
    }
    return false;
}

/* Keeps the failures to reach this daemon that a mere stop would not cause. */
static bool note_signs(struct absence *self, const struct health *health, peer_id daemon,
                       struct arena *arena)
{
    size_t count_before = self->failures.count;

    for (size_t i = 0; i < health->failures.count; i++) {
        const LinkFailure *failure = health->failures.each[i];

        if (failure->to == daemon && failure->cause > LINK_FAILURE__CAUSE__REFUSED) {
            ARENA_APPEND(arena, self->failures.each, self->failures.count, failure);
        }
    }
    return self->failures.count > count_before;
}

static void note_node(struct absence *self, const struct health *health,
                      const struct node_health *node, struct arena *arena)
{
    bool heard = is_heard(node);
    bool replaced = !heard && node->replicas == 0 && node->node->state == NODE__STATE__FAILED;
    bool has_signs = false;
    struct names down = {0};

    for (enum peer_kind kind = PEER_KVD; kind <= PEER_COORDINATORD; kind++) {
        if (node->daemons[kind] != DAEMON_DOWN) {
            continue;
        }

        const char *name = heard
                               ? arena_print(arena, "%s.%s", node->node->name, peer_kind_name(kind))
                               : node->node->name;
        names_add(&down, name, arena);
        if (kind == PEER_WORKERD && node->replicas > 0) {
            names_add(&self->workers, name, arena);
        }
        has_signs |= note_signs(self, health, peer_of(kind, node->node->id), arena);
    }

    for (size_t i = 0; i < down.count; i++) {
        names_add(&self->all, down.each[i], arena);
        if (!has_signs) {
            names_add(&self->stopped, down.each[i], arena);
        }
    }
    if (replaced) {
        names_add(&self->replaced, node->node->name, arena);
    }
    self->nodes_heard += heard;
    self->nodes_unheard += !heard && !replaced;
    self->has_coordinator |= daemon_runs(node->daemons[PEER_COORDINATORD]);
}

static struct absence examine(const struct health *health, struct arena *arena)
{
    struct absence self = {0};

    for (size_t i = 0; i < health->map->n_nodes; i++) {
        note_node(&self, health, &health->nodes[i], arena);
    }
    return self;
}

static const char *not_answering(struct names list, struct arena *arena)
{
    return arena_print(arena, "%s %s not answering", names_join(list, arena),
                       phrase_agree(list.count, "is", "are"));
}

static const char *them(struct names list)
{
    return phrase_agree(list.count, "it", "them");
}

/* For when there are signs: they, and whom to start all the same. */
static const char *advise(const struct absence *self, const struct health *health,
                          struct arena *arena)
{
    const char *links = findings_explain_links(health, self->failures, false, arena);

    return self->stopped.count == 0
               ? links
               : arena_print(arena, "%s Start %s.", links, names_join(self->stopped, arena));
}

/* The larger side may be serving, so this must never suggest a forced recovery. */
const char *find_cut_off(const struct health *health, struct arena *arena)
{
    struct absence absent = examine(health, arena);

    if (health->without_majority == 0 || absent.failures.count == 0 ||
        absent.nodes_heard > absent.nodes_unheard) {
        return NULL;
    }
    return arena_print(arena,
                       "%s is cut off from %s, unless %s down: seen from here, %s no majority. %s "
                       "Ask %s too, as the rest may be serving.",
                       health->served_by, names_join(absent.all, arena),
                       phrase_agree(absent.all.count, "that is", "they are"),
                       phrase_shards_have(health->without_majority, health->map->n_shards, arena),
                       advise(&absent, health, arena), them(absent.all));
}

const char *find_lost_majority(const struct health *health, struct arena *arena)
{
    if (health->without_majority == 0 || findings_include(health, "cut_off")) {
        return NULL;
    }

    struct absence absent = examine(health, arena);
    const char *shards = phrase_shards_have(health->without_majority, health->map->n_shards, arena);

    if (absent.workers.count == 0) {
        return arena_print(arena,
                           "%s no majority and cannot serve, because replicas are missing from "
                           "workers that are up: if this lasts, read the workers' logs.",
                           shards);
    }
    if (absent.failures.count > 0) {
        return arena_print(arena,
                           "%s no majority and cannot serve, because %s. %s The last resort, for "
                           "nodes that are gone for good, is `ringvote recover`.",
                           shards, not_answering(absent.workers, arena),
                           advise(&absent, health, arena));
    }
    return arena_print(arena,
                       "%s no majority and cannot serve, because %s: start %s or mend the network; "
                       "the last resort is `ringvote recover`.",
                       shards, not_answering(absent.workers, arena), them(absent.workers));
}

/* The worst that follows from the daemons that are down. */
static const char *describe_effect(const struct absence *absent, const struct health *health,
                                   struct arena *arena)
{
    size_t shards = health->map->n_shards;
    bool is_serving = health->finding_count == 0;

    if (health->without_write_quorum > 0) {
        return arena_print(arena, ", so %s too few replicas for the write quorum of %u",
                           phrase_shards_have(health->without_write_quorum, shards, arena),
                           health->map->write_quorum);
    }
    if (!absent->has_coordinator) {
        return ", so transactions across shards cannot run";
    }
    if (health->without_leader > 0) {
        return arena_print(arena, ", and %s no leader yet",
                           phrase_shards_have(health->without_leader, shards, arena));
    }
    if (!health->directory.has_majority) {
        return arena_print(arena, ", so the ring cannot be changed or repaired%s",
                           is_serving ? ", though every shard is serving" : "");
    }
    return is_serving ? ", but every shard is serving" : "";
}

const char *find_down(const struct health *health, struct arena *arena)
{
    struct absence absent = examine(health, arena);

    if (absent.all.count == 0 || health->without_majority > 0) {
        return NULL;
    }

    const char *start = arena_print(arena, "%s%s", not_answering(absent.all, arena),
                                    describe_effect(&absent, health, arena));
    bool can_remove = absent.replaced.count == absent.all.count && health->directory.has_majority;
    const char *removal = "run `ringvote node remove`, as no shard has a replica there now";

    if (absent.failures.count == 0) {
        return arena_print(arena, "%s: start %s, or %s.", start, them(absent.all),
                           can_remove ? removal : "check the network");
    }
    return arena_print(arena, "%s. %s%s", start, advise(&absent, health, arena),
                       can_remove ? arena_print(arena, " Or %s.", removal) : "");
}
