/* The steps by which a group's membership reaches its target. */
#include "base/memory.h"
#include "base/prng.h"
#include "raft/membership.h"
#include "replica/reconcile.h"
#include "ring/map.h"
#include "ring/moves.h"
#include "tests/support/suite.h"

/* A member is written as a letter for its node: a capital in its first life, small in its second.
 */
static uint64_t member_from(char letter)
{
    return letter >= 'a' ? member_of(2, (uint32_t)(letter - 'a' + 1))
                         : member_of(1, (uint32_t)(letter - 'A' + 1));
}

static void parse(const char *letters, uint64_t **members, size_t *count, struct arena *arena)
{
    for (; *letters != '\0'; letters++) {
        ARENA_APPEND(arena, *members, *count, member_from(*letters));
    }
}

static const char *spell(const uint64_t *members, size_t count, struct arena *arena)
{
    char *letters = arena_zeroed(arena, count + 1, 1);

    for (size_t i = 0; i < count; i++) {
        letters[i] =
            (char)((member_epoch(members[i]) > 1 ? 'a' : 'A') + member_node(members[i]) - 1);
    }
    return letters;
}

/* The first voter leads. A story lists each membership proposed, as voters+learners. */
static const struct story {
    const char *voters;
    const char *learners;
    const char *target;
    const char *silent;
    const char *behind;
    const char *steps;
} stories[] = {
    {"ABC", "", "ABD", "", "", "ABC+D ABCD+ ABD+"},
    {"ABC", "", "ABD", "", "D", "ABC+D"},
    {"ABC", "", "ABD", "C", "", "ABC+D ABCD+ ABD+"},
    {"ABC", "", "BCD", "", "", "ABC+D ABCD+ aside BCD+"},
    {"A", "", "ABC", "", "", "A+BC AB+C ABC+"},
    {"ABC", "", "A", "", "", "ABC+ AC+ A+"},

    /* A plan that was called off. */
    {"ABC", "D", "ABC", "", "", "ABC+"},
    {"ABC", "D", "ABd", "", "", "ABC+d ABCd+ ABd+"},

    /* A voter on a target's node goes first, but one at a time, and never with the majority. */
    {"ABC", "", "ABc", "C", "", "ABC+ AB+ AB+c ABc+"},
    {"ABC", "", "Abc", "", "b", "ABC+ AC+ AC+b"},
    {"ABC", "", "ABc", "B", "", "ABC+"},
    {"A", "", "a", "", "", "A+"},

    /* Removing B would leave A alone with a silent C. */
    {"ABC", "", "AC", "C", "", "ABC+"},
};

static enum standing standing_in(const struct story *story, uint64_t member, struct arena *arena)
{
    char letter = *spell(&member, 1, arena);

    if (strchr(story->silent, letter) != NULL) {
        return STANDING_SILENT;
    }
    return strchr(story->behind, letter) != NULL ? STANDING_BEHIND : STANDING_CAUGHT_UP;
}

static enum reconcile_step step_in(const struct story *story, struct situation *situation,
                                   struct arena *arena, Membership *next)
{
    const Membership *now = situation->membership;

    for (size_t i = 0; i < now->n_voters; i++) {
        situation->voters[i] = standing_in(story, now->voters[i], arena);
    }
    for (size_t i = 0; i < now->n_learners; i++) {
        situation->learners[i] = standing_in(story, now->learners[i], arena);
    }
    return reconcile(situation, arena, next);
}

START_TEST(a_move_takes_these_steps_and_no_others)
{
    const struct story *story = &stories[_i];
    struct arena *arena = arena_create();
    Membership now = MEMBERSHIP__INIT;
    Placement placement = PLACEMENT__INIT;
    struct situation situation = {&now, &placement, member_from(*story->voters), {0}, {0}};

    parse(story->voters, &now.voters, &now.n_voters, arena);
    parse(story->learners, &now.learners, &now.n_learners, arena);
    parse(story->target, &placement.target, &placement.n_target, arena);
    placement.target_epoch = 2;

    const char *steps = "";
    Membership next;
    for (enum reconcile_step step;
         (step = step_in(story, &situation, arena, &next)) != RECONCILE_WAIT;) {
        if (step == RECONCILE_STEP_ASIDE) {
            situation.leader = now.voters[1];
            steps = arena_print(arena, "%s aside", steps);
        } else {
            now = next;
            steps = arena_print(arena, "%s %s+%s", steps, spell(now.voters, now.n_voters, arena),
                                spell(now.learners, now.n_learners, arena));
        }
    }
    ck_assert_str_eq(steps + 1, story->steps);
    ck_assert_uint_eq(now.plan_epoch, placement.target_epoch);
    arena_release(arena);
}
END_TEST

START_TEST(a_leader_with_an_old_map_changes_nothing)
{
    struct arena *arena = arena_create();
    Membership now = MEMBERSHIP__INIT;
    Placement placement = PLACEMENT__INIT;
    struct situation situation = {&now, &placement, member_from('A'), {STANDING_CAUGHT_UP}, {0}};
    Membership next;

    parse("A", &now.voters, &now.n_voters, arena);
    parse("AB", &placement.target, &placement.n_target, arena);
    now.plan_epoch = 5;
    placement.target_epoch = 4;
    ck_assert_int_eq(reconcile(&situation, arena, &next), RECONCILE_WAIT);
    arena_release(arena);
}
END_TEST

enum {
    NODES = 9,
    PLANS = 30,
    STEPS_MAX = 100,
};

/* Like the planner, it mostly keeps the member that a node has, and never brings an old one back.
 */
static void plan_at_random(Placement *placement, struct prng *prng, struct arena *arena)
{
    Placement old = *placement;
    size_t wanted = 1 + prng_below(prng, REPLICAS_MAX);

    placement->target = NULL;
    placement->n_target = 0;
    placement->target_epoch++;
    while (placement->n_target < wanted) {
        uint32_t node = 1 + (uint32_t)prng_below(prng, NODES);
        uint64_t member = members_on_node(old.target, old.n_target, node);

        if (member == 0 || prng_below(prng, 4) == 0) {
            member = member_of(placement->target_epoch, node);
        }
        if (members_on_node(placement->target, placement->n_target, node) == 0) {
            ARENA_APPEND(arena, placement->target, placement->n_target, member);
        }
    }
}

static void check_one_member_on_each_node(const Membership *membership)
{
    for (size_t i = 0; i < membership->n_voters; i++) {
        uint32_t node = member_node(membership->voters[i]);

        if (members_on_node(membership->voters, i, node) != 0 ||
            members_on_node(membership->learners, membership->n_learners, node) != 0) {
            ck_abort_msg("node %u has two members", node);
        }
    }
}

static void take_steps(Placement *placement, struct situation *situation, uint64_t count,
                       struct arena *arena)
{
    for (; count > 0; count--) {
        const Membership *now = placement->membership;
        CommittedMembership report = COMMITTED_MEMBERSHIP__INIT;
        Membership next;

        situation->membership = now;
        enum reconcile_step step = reconcile(situation, arena, &next);
        if (step == RECONCILE_STEP_ASIDE) {
            situation->leader = now->voters[now->voters[0] == situation->leader];
        } else if (step == RECONCILE_PROPOSE) {
            ck_assert(raft_membership_is_valid(&next) && raft_membership_is_one_step(now, &next));
            check_one_member_on_each_node(&next);
            report.membership = &next;
            report.index = placement->membership_index + 1;
            placement_record(placement, &report, arena);
        }
    }
}

START_TEST(a_group_reaches_its_last_plan_however_often_it_was_interrupted)
{
    struct arena *arena = arena_create();
    struct prng prng = {(uint64_t)_i};
    Placement placement = PLACEMENT__INIT;
    struct situation situation = {.placement = &placement, .leader = member_from('A')};

    placement.membership = message_create(&membership__descriptor, arena);
    parse("ABC", &placement.membership->voters, &placement.membership->n_voters, arena);
    placement.target_epoch = 1;
    for (size_t i = 0; i < RAFT_MEMBERS_MAX; i++) {
        situation.voters[i] = situation.learners[i] = STANDING_CAUGHT_UP;
    }

    for (int plan = 1; plan <= PLANS; plan++) {
        bool is_interrupted = plan % 3 != 0;

        plan_at_random(&placement, &prng, arena);
        take_steps(&placement, &situation, is_interrupted ? prng_below(&prng, 6) : STEPS_MAX,
                   arena);
        ck_assert(is_interrupted || placement_is_settled(&placement));
    }
    arena_release(arena);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_move_takes_these_steps_and_no_others, 0, COUNT_OF(stories));
    tcase_add_test(tests, a_leader_with_an_old_map_changes_nothing);
    tcase_add_loop_test(tests, a_group_reaches_its_last_plan_however_often_it_was_interrupted, 1,
                        200);
}
