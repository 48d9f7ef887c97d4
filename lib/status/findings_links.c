/* Findings about links: who cannot reach whom, and why. */
#include "status/findings.h"

#include "cluster/link_report.h"
#include "ring/map.h"

enum {
    SENTENCES_MAX = 3
};

static const char *advice_for(LinkFailure__Cause cause, bool both_run)
{
    switch (cause) {
    case LINK_FAILURE__CAUSE__NO_SUCH_NAME:
        return "Check DNS or /etc/hosts on the side that cannot resolve it.";
    case LINK_FAILURE__CAUSE__TLS:
        return "Check the certificates, the CA and the clock on both sides.";
    case LINK_FAILURE__CAUSE__HANDSHAKE:
        return "The logs on both sides have more.";
    default:
        break;
    }

    if (both_run) {
        return "Both are running: check the network between them, and any firewall.";
    }
    return cause == LINK_FAILURE__CAUSE__SILENT
               ? "Look for a paused or overloaded process there, and check the network."
               : "Check that the machine is on, and the network to it.";
}

/* Within one node, its name would say nothing. */
static const char *name_of(const Map *map, peer_id daemon, peer_id other, struct arena *arena)
{
    const char *node = map_node_name(map, peer_node(daemon));

    return peer_node(daemon) != peer_node(other)
               ? node
               : arena_print(arena, "%s.%s", node, peer_kind_name(peer_kind(daemon)));
}

/* In either direction: of two nodes that are apart, one sentence is enough. */
static bool joins(const LinkFailure *failure, uint32_t one, uint32_t other)
{
    uint32_t from = peer_node(failure->from);
    uint32_t to = peer_node(failure->to);

    return (from == one && to == other) || (from == other && to == one);
}

static const LinkFailure *most_telling(struct link_failures left)
{
    const LinkFailure *best = NULL;

    for (size_t i = 0; i < left.count; i++) {
        if (left.each[i] != NULL && (best == NULL || left.each[i]->cause > best->cause)) {
            best = left.each[i];
        }
    }
    return best;
}

struct sentence {
    const char *sources;
    struct names targets;
    const char *why;
};

/* Names all who fail in the same way to reach the same node, and strikes those pairs off. */
static struct sentence take_sentence(const Map *map, const LinkFailure *chosen,
                                     struct link_failures left, struct arena *arena)
{
    uint32_t target = peer_node(chosen->to);
    struct names sources = {0};

    for (size_t i = 0; i < left.count; i++) {
        const LinkFailure *each = left.each[i];
        if (each == NULL || peer_node(each->to) != target || each->cause != chosen->cause) {
            continue;
        }

        names_add(&sources, name_of(map, each->from, each->to, arena), arena);
        for (size_t j = 0; j < left.count; j++) {
            if (left.each[j] != NULL && joins(left.each[j], peer_node(each->from), target)) {
                left.each[j] = NULL;
            }
        }
    }

    struct sentence sentence = {names_join(sources, arena), {0}, link_failure_text(chosen, arena)};
    names_add(&sentence.targets, name_of(map, chosen->to, chosen->from, arena), arena);
    return sentence;
}

static bool differ_only_in_target(const struct sentence *a, const struct sentence *b)
{
    return strcmp(a->sources, b->sources) == 0 && strcmp(a->why, b->why) == 0;
}

const char *findings_explain_links(const struct health *health, struct link_failures failures,
                                   bool both_run, struct arena *arena)
{
    struct link_failures left = {
        arena_copy(arena, failures.each, failures.count * sizeof(*failures.each)), failures.count};
    const char *advice = advice_for(most_telling(left)->cause, both_run);
    struct sentence *all = NULL;
    size_t count = 0;

    for (const LinkFailure *chosen; (chosen = most_telling(left)) != NULL;) {
        struct sentence next = take_sentence(health->map, chosen, left, arena);

        if (count > 0 && differ_only_in_target(&all[count - 1], &next)) {
            names_add(&all[count - 1].targets, next.targets.each[0], arena);
        } else {
            ARENA_APPEND(arena, all, count, next);
        }
    }

    const char *text = "";
    for (size_t i = 0; i < count && i < SENTENCES_MAX; i++) {
        text = arena_print(arena, "%s%s cannot reach %s%s%s. ", text, all[i].sources,
                           names_join(all[i].targets, arena), *all[i].why != '\0' ? ": " : "",
                           all[i].why);
    }
    return arena_print(arena, "%s%s%s", text, count > SENTENCES_MAX ? "More links are down. " : "",
                       advice);
}

const char *find_broken_links(const struct health *health, struct arena *arena)
{
    if (health->broken.count == 0) {
        return NULL;
    }

    const char *links = findings_explain_links(health, health->broken, true, arena);
    if (health->finding_count > 0) {
        return links;
    }
    if (health->without_leader > 0) {
        return arena_print(arena, "%s Meanwhile %s no leader that %s can reach.", links,
                           phrase_shards_have(health->without_leader, health->map->n_shards, arena),
                           health->served_by);
    }
    return arena_print(arena, "%s Every shard has a leader.", links);
}

/* A daemon goes on saying so for a moment after its last link is back. */
const char *find_suspected_cut(const struct health *health, struct arena *arena)
{
    struct names nodes = {0};

    for (size_t i = 0; i < health->map->n_nodes; i++) {
        if (health->nodes[i].cut_off) {
            names_add(&nodes, health->nodes[i].node->name, arena);
        }
    }
    if (nodes.count == 0) {
        return NULL;
    }
    return arena_print(arena,
                       "%s could not reach a daemon that the others can: if this lasts, check the "
                       "network between the nodes.",
                       names_join(nodes, arena));
}
