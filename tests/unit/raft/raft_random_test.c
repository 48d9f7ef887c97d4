/* Random faults, then a calm in which the group must converge. raft_group.h checks safety all the
 * while. RAFT_SEEDS sets how many seeds run, and RAFT_FIRST_SEED where they start. */
#include "base/memory.h"
#include "tests/support/raft_group.h"
#include "tests/support/suite.h"

#define CALM_US (10 * SECOND_US)

enum {
    DEFAULT_SEEDS = 300,
    ACTIONS_PER_SEED = 1000,
    PAUSE_MAX_MS = 30,
    SLOW_FLUSH_MAX_MS = 400,

    /* A leader's clock may be 4% slow and a follower's 4% fast: within the lease's tenth. */
    SLOWEST_CLOCK_PER_MILLE = 960,
    CLOCK_SPREAD_PER_MILLE = 81,
};

static uint64_t below(struct group *group, uint64_t bound)
{
    return prng_below(&group->prng, bound);
}

static uint64_t any_member(struct group *group)
{
    return 1 + below(group, GROUP_MEMBERS);
}

static void propose(struct group *group, uint64_t leader)
{
    for (uint64_t count = 1 + below(group, 4); count > 0; count--) {
        group_propose(group, leader);
    }
}

static void start_round(struct group *group, uint64_t leader)
{
    safety_start_round(&group->safety, leader);
}

static void transfer(struct group *group, uint64_t leader)
{
    raft_transfer(group_raft(group, leader), any_member(group), group_clock_us(group, leader));
}

static void change_membership(struct group *group, uint64_t leader)
{
    const Membership *current = group_status(group, leader)->membership;
    unsigned voters = 0;

    for (size_t i = 0; i < current->n_voters; i++) {
        voters |= 1U << current->voters[i];
    }
    voters ^= 1U << any_member(group);

    unsigned learners = (unsigned)below(group, 2U << GROUP_MEMBERS);
    raft_propose_membership(group_raft(group, leader),
                            membership_of(group->arena, voters, learners));
}

static void compact(struct group *group, uint64_t member)
{
    raft_host_compact(&group->nodes[member].host);
}

static void crash(struct group *group, uint64_t member)
{
    group_crash(group, member);
    if (below(group, 2) == 0) {
        group_restart(group, member);
    }
}

static void restart_all(struct group *group, uint64_t unused)
{
    (void)unused;
    for (uint64_t member = 1; member <= GROUP_MEMBERS; member++) {
        if (group_raft(group, member) == NULL) {
            group_restart(group, member);
        }
    }
}

static void cut_one_way(struct group *group, uint64_t member)
{
    group->cut[member][any_member(group)] = true;
}

static void heal(struct group *group, uint64_t unused)
{
    (void)unused;
    group_heal(group);
}

/* What a replica is told about its links need not be true. */
static void report_link(struct group *group, uint64_t member)
{
    raft_link_changed(group_raft(group, member), any_member(group), below(group, 2) == 0,
                      group_clock_us(group, member));
}

static void change_node(struct group *group, uint64_t member)
{
    struct group_node *node = &group->nodes[member];

    node->flush_us = below(group, below(group, 4) == 0 ? SLOW_FLUSH_MAX_MS : 4) * MILLISECOND_US;
    node->host.throttled = below(group, 8) == 0;
    node->rank = below(group, 8) == 0 ? RAFT_RANK_UNFIT : (uint32_t)below(group, 3);
    raft_set_rank(node->host.raft, node->rank);
}

static void change_weather(struct group *group, uint64_t unused)
{
    (void)unused;
    group->weather = (struct group_weather){0};
    if (below(group, 2) == 0) {
        group->weather.loss_percent = below(group, 25);
        group->weather.duplicate_percent = below(group, 15);
        group->weather.straggler_percent = below(group, 8);
        group->weather.jitter_us = below(group, 30) * MILLISECOND_US;
    }
}

static const struct action {
    void (*perform)(struct group *group, uint64_t member);
    unsigned weight;
    bool on_leader;
} actions[] = {
    {propose, 120, true},     {start_round, 40, true}, {change_membership, 16, true},
    {transfer, 4, true},      {crash, 2, true},        {group_isolate, 2, true},
    {compact, 20, false},     {crash, 4, false},       {restart_all, 8, false},
    {heal, 6, false},         {cut_one_way, 6, false}, {group_isolate, 2, false},
    {change_node, 12, false}, {report_link, 8, false}, {change_weather, 4, false},
};

static const struct action *any_action(struct group *group)
{
    uint64_t total = 0;
    for (size_t i = 0; i < COUNT_OF(actions); i++) {
        total += actions[i].weight;
    }

    const struct action *action = actions;
    for (uint64_t pick = below(group, total); pick >= action->weight; action++) {
        pick -= action->weight;
    }
    return action;
}

/* Any leader may be picked, a deposed one too. */
static void act(struct group *group)
{
    const struct action *action = any_action(group);
    uint64_t first = any_member(group);

    for (uint64_t i = 0; i < GROUP_MEMBERS; i++) {
        uint64_t member = 1 + (first + i) % GROUP_MEMBERS;

        if (group_raft(group, member) != NULL &&
            (!action->on_leader || group_status(group, member)->role == RAFT_LEADER)) {
            action->perform(group, member);
            if (group_raft(group, member) != NULL) {
                group_step(group, member);
            }
            return;
        }
    }
    restart_all(group, 0);
}

static void calm(struct group *group)
{
    group->weather = (struct group_weather){0};
    group_heal(group);
    restart_all(group, 0);

    for (uint64_t member = 1; member <= GROUP_MEMBERS; member++) {
        group->nodes[member].flush_us = MILLISECOND_US;
        group->nodes[member].host.throttled = false;
        raft_set_rank(group_raft(group, member), 1);
    }
    group_run(group, CALM_US);

    uint64_t leader = group_leader(group);
    ck_assert_msg(leader != 0, "seed %lu: no leader in the calm", group->safety.seed);

    group_propose(group, leader);
    group_run(group, 2 * HEARTBEAT_US);
    ck_assert_msg(group_has_converged(group) &&
                      raft_lease_holds(group_raft(group, leader), group_clock_us(group, leader)),
                  "seed %lu: the group did not converge", group->safety.seed);
}

static struct group *run_seed(uint64_t seed)
{
    struct group *group = group_create(1 + (unsigned)(seed % GROUP_MEMBERS), seed);

    for (uint64_t member = 1; member <= GROUP_MEMBERS; member++) {
        group->nodes[member].clock_per_mille =
            SLOWEST_CLOCK_PER_MILLE + below(group, CLOCK_SPREAD_PER_MILLE);
    }
    for (unsigned i = 0; i < ACTIONS_PER_SEED; i++) {
        act(group);
        group_run(group, below(group, PAUSE_MAX_MS) * MILLISECOND_US);
    }
    calm(group);
    return group;
}

static uint64_t setting(const char *name, uint64_t otherwise)
{
    const char *text = getenv(name);

    return text != NULL ? strtoull(text, NULL, 0) : otherwise;
}

START_TEST(a_group_stays_safe_under_faults_and_converges_in_a_calm)
{
    uint64_t first = setting("RAFT_FIRST_SEED", 1);
    uint64_t count = setting("RAFT_SEEDS", DEFAULT_SEEDS);

    for (uint64_t seed = first; seed < first + count; seed++) {
        group_destroy(run_seed(seed));
    }
}
END_TEST

START_TEST(the_faults_leave_room_for_elections_commits_snapshots_rounds_and_leases)
{
    struct group *group = run_seed(2);

    ck_assert_uint_gt(group->safety.election_count, 2);
    ck_assert_uint_gt(group->safety.committed_count, 50);
    ck_assert_uint_gt(group->safety.rounds_confirmed, 5);
    ck_assert_uint_gt(group->safety.leases_seen, 50);
    ck_assert_uint_gt(group->snapshots_installed, 1);
    group_destroy(group);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_group_stays_safe_under_faults_and_converges_in_a_calm);
    tcase_add_test(tests, the_faults_leave_room_for_elections_commits_snapshots_rounds_and_leases);
}
