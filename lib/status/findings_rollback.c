/* Findings about stores that were rolled back to an earlier disk image. */
#include "ring/map.h"
#include "status/findings.h"

#define RUNBOOK "\"A disk from an old image\" in the runbook"

static const char *daemon_name(const struct health *health, peer_id daemon, struct arena *arena)
{
    return arena_print(arena, "%s.%s", map_node_name(health->map, peer_node(daemon)),
                       peer_kind(daemon) == PEER_COORDINATORD ? "coordinatord" : "workerd");
}

static void add_reporter(struct names *names, const struct health *health,
                         const DaemonReport *daemon, struct arena *arena)
{
    peer_id id = peer_of((enum peer_kind)daemon->role, daemon->node);

    names_add(names, daemon_name(health, id, arena), arena);
}

/* Returns how many replicas have this standing, and adds the daemons that hold them. */
static size_t count_standing(const struct health *health, ReplicaReport__Standing standing,
                             struct names *names, struct arena *arena)
{
    size_t count = 0;

    for (size_t i = 0; i < health->report->n_daemons; i++) {
        const DaemonReport *daemon = health->report->daemons[i];
        size_t before = count;

        for (size_t j = 0; j < daemon->n_replicas; j++) {
            count += daemon->replicas[j]->standing == standing;
        }
        if (count > before) {
            add_reporter(names, health, daemon, arena);
        }
    }
    return count;
}

const char *find_rolled_back(const struct health *health, struct arena *arena)
{
    struct names names = {0};
    size_t count = count_standing(health, REPLICA_REPORT__STANDING__ROLLED_BACK, &names, arena);

    if (count == 0) {
        return NULL;
    }
    return arena_print(arena,
                       "%s came back from an old disk image, so %zu %s until rebuilt from the "
                       "others: wait, and start any daemon that is down.",
                       names_join(names, arena), count,
                       phrase_agree(count, "replica does not vote", "replicas do not vote"));
}

const char *find_disputed_store(const struct health *health, struct arena *arena)
{
    struct names names = {0};

    for (size_t i = 0; i < health->report->n_daemons; i++) {
        const DaemonReport *daemon = health->report->daemons[i];

        for (size_t j = 0; j < daemon->n_disputed; j++) {
            names_add(&names, daemon_name(health, daemon->disputed[j], arena), arena);
        }
    }
    if (names.count == 0) {
        return NULL;
    }
    return arena_print(
        arena,
        "%s came back from an old disk image, and the daemons that saw it before and "
        "after do not replicate to each other until it settles that: start it, or "
        "see " RUNBOOK ".",
        names_join(names, arena));
}

const char *find_diverged(const struct health *health, struct arena *arena)
{
    struct names names = {0};

    count_standing(health, REPLICA_REPORT__STANDING__DIVERGED, &names, arena);
    for (size_t i = 0; i < health->report->n_daemons; i++) {
        if (health->report->daemons[i]->diverged_files > 0) {
            add_reporter(&names, health, health->report->daemons[i], arena);
        }
    }
    if (names.count == 0) {
        return NULL;
    }
    return arena_print(
        arena,
        "Acknowledged writes may be missing: %s had entries that the majority lacks, "
        "and %s them aside in the subdirectory `diverged` of the store. Import what "
        "you need, and move the files away: see " RUNBOOK ".",
        names_join(names, arena), phrase_agree(names.count, "sets", "set"));
}

const char *find_groups_set_back(const struct health *health, struct arena *arena)
{
    struct names names = {0};

    for (size_t i = 0; i < health->report->n_daemons; i++) {
        if (health->report->daemons[i]->groups_set_back > 0) {
            add_reporter(&names, health, health->report->daemons[i], arena);
        }
    }
    if (names.count == 0) {
        return NULL;
    }
    return arena_print(arena,
                       "%s came back from an old disk image and could not be rebuilt from a sound "
                       "majority, so writes since that image may be lost: see " RUNBOOK
                       ". A restart of the daemon ends this warning.",
                       names_join(names, arena));
}
