/* What is wrong with a cluster, or at risk, in sentences. `ringvote status`, its JSON, its exit
 * code and the status page all follow from this list.
 *
 * To add a finding, write a finder and give it a row in the table in findings.c. */
#ifndef STATUS_FINDINGS_H
#define STATUS_FINDINGS_H

#include "cluster/phrases.h"
#include "status/health.h"

/* Returns what is the matter, what that costs and what to do, or NULL if it does not apply.
 * `health->findings` has those of the earlier rows, and `health->report` what the daemons said. */
typedef const char *finder(const struct health *health, struct arena *arena);

/* Fills in `findings` and `healthy`, from the rest. */
void findings_gather(struct health *health, struct arena *arena);

bool findings_include(const struct health *health, const char *code);

/* findings_down.c: daemons that nobody hears */
finder find_cut_off, find_lost_majority, find_down;

/* findings_links.c: daemons that run, but do not hear each other */
finder find_broken_links, find_suspected_cut;

/* findings_service.c: daemons that are heard, but cannot do all of their job */
finder find_catching_up, find_full_disks, find_restore, find_unfit, find_leaderless, find_behind,
    find_directory_trouble, find_stuck_transaction;

/* findings_rollback.c: stores that went back to an earlier image */
finder find_rolled_back, find_disputed_store, find_diverged, find_groups_set_back;

/* findings_risks.c: all is working, but one failure would be too many */
finder find_few_replicas, find_few_coordinators, find_full_write_quorum, find_crowded_zone,
    find_drained, find_nearly_full_disks;

/* health_versions.c: an upgrade that is not finished */
finder find_old_version_outage, find_old_version, find_first_version_view, find_pending_upgrade;

/* Whether each daemon that is down is on a node that "old_version" names. */
bool findings_all_absent_are_old(const struct health *health);

/* "n1 cannot reach n2: connections time out.", for the most telling of these failures, and then
 * what to do about the first. `both_run` if the daemons at both ends are known to be running. */
const char *findings_explain_links(const struct health *health, struct link_failures failures,
                                   bool both_run, struct arena *arena);

#endif
