/* The table of findings, from the worst to the least. */
#include "status/findings.h"

#include "base/memory.h"

struct kind {
    const char *code; /* scripts depend on these */
    finder *find;
    enum severity severity;
    bool is_symptom; /* left out after any other fault, which would explain it */
};

static const struct kind kinds[] = {
    {"old_version", find_old_version_outage, SEVERITY_OUTAGE, false},
    {"old_version", find_old_version, SEVERITY_FAULT, false},
    {"cut_off", find_cut_off, SEVERITY_OUTAGE, false},
    {"no_majority", find_lost_majority, SEVERITY_OUTAGE, false},
    {"disk_full", find_full_disks, SEVERITY_OUTAGE, false},
    {"restoring", find_restore, SEVERITY_OUTAGE, false},
    {"down", find_down, SEVERITY_FAULT, false},
    {"rolled_back", find_rolled_back, SEVERITY_FAULT, false},
    {"disputed_store", find_disputed_store, SEVERITY_FAULT, false},
    {"unfit", find_unfit, SEVERITY_FAULT, false},
    {"broken_link", find_broken_links, SEVERITY_FAULT, false},
    {"broken_link", find_suspected_cut, SEVERITY_FAULT, true},
    {"no_leader", find_leaderless, SEVERITY_FAULT, true},
    {"behind", find_behind, SEVERITY_FAULT, true},
    {"directory", find_directory_trouble, SEVERITY_FAULT, true},
    {"stuck_transaction", find_stuck_transaction, SEVERITY_FAULT, true},
    {"diverged", find_diverged, SEVERITY_FAULT, false},

    {"catching_up", find_catching_up, SEVERITY_WARNING, false},
    {"set_back", find_groups_set_back, SEVERITY_WARNING, false},
    {"answered_by_old_version", find_first_version_view, SEVERITY_WARNING, false},
    {"disk_nearly_full", find_nearly_full_disks, SEVERITY_WARNING, false},
    {"drained", find_drained, SEVERITY_WARNING, false},
    {"few_replicas", find_few_replicas, SEVERITY_WARNING, false},
    {"few_coordinators", find_few_coordinators, SEVERITY_WARNING, false},
    {"full_write_quorum", find_full_write_quorum, SEVERITY_WARNING, false},
    {"crowded_zone", find_crowded_zone, SEVERITY_WARNING, false},
    {"upgrade_pending", find_pending_upgrade, SEVERITY_WARNING, false},
};

static bool is_explained(const struct kind *kind, const struct health *health)
{
    if (kind->find == find_cut_off || kind->find == find_lost_majority || kind->find == find_down) {
        return findings_all_absent_are_old(health);
    }
    return kind->is_symptom && !health->healthy;
}

void findings_gather(struct health *health, struct arena *arena)
{
    health->healthy = true;

    for (const struct kind *kind = kinds; kind < kinds + COUNT_OF(kinds); kind++) {
        const char *text = is_explained(kind, health) ? NULL : kind->find(health, arena);

        if (text != NULL) {
            struct finding found = {kind->code, kind->severity, text};
            ARENA_APPEND(arena, health->findings, health->finding_count, found);
            health->healthy &= kind->severity == SEVERITY_WARNING;
        }
    }
}

bool findings_include(const struct health *health, const char *code)
{
    for (size_t i = 0; i < health->finding_count; i++) {
        if (strcmp(health->findings[i].code, code) == 0) {
            return true;
        }
    }
    return false;
}

const char *health_summary(const struct health *self, struct arena *arena)
{
    if (self->finding_count > 0) {
        return self->findings[0].text;
    }
    if (self->moving > 0) {
        return arena_print(arena, "All is well, and %s a replica on the move.",
                           phrase_shards_have(self->moving, self->map->n_shards, arena));
    }
    return "All is well: every daemon is up, and every shard has a leader and all its replicas.";
}

struct warnings health_warnings(const struct health *self, uint64_t now_s, struct arena *arena)
{
    struct warnings warnings = health_expiry_warnings(self, now_s, arena);

    for (size_t i = 0; i < self->finding_count; i++) {
        if (self->findings[i].severity == SEVERITY_WARNING) {
            ARENA_APPEND(arena, warnings.each, warnings.count, self->findings[i].text);
        }
    }
    return warnings;
}
