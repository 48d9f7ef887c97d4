/* What a daemon knows of the others: their time, their leaders, their life, and the map. */
#include "base/memory.h"
#include "cluster/clock.h"
#include "cluster/leaders.h"
#include "cluster/map_cache.h"
#include "cluster/peers.h"
#include "ring/admission.h"
#include "tests/support/fake_host.h"
#include "tests/support/ring_sample.h"
#include "tests/support/suite.h"

#define HOUR_US (3600 * SECOND_US)
#define WORKER(node) peer_of(PEER_WORKERD, node)

enum {
    NODES = 3,
    STORE = 77
};

static struct arena *arena;
static Map *map;
static struct fake_host host;
static struct settings settings;
static struct map_cache *map_cache;
static struct peers peers;
static struct cluster_clock cluster_time;

/* As n1's workerd, with no map adopted yet. */
static void set_up(void)
{
    static const char *const seeds[] = {"127.0.0.1:1", "127.0.0.1:2"};

    arena = arena_create();
    map = sample_map(NODES, 4, NODES, arena);
    map->nodes[0]->worker_store = STORE;
    host = fake_host_of(WORKER(1));
    settings = settings_default();
    settings.node = *map->nodes[0];
    settings.seeds = seeds;
    settings.seed_count = COUNT_OF(seeds);
    map_cache = map_cache_create(&settings, &host.host, PEER_WORKERD, STORE);
    peers_follow_map(&peers, map, WORKER(1), host.now_us);
}

static void tear_down(void)
{
    cluster_clock_release(&cluster_time);
    peers_release(&peers);
    map_cache_destroy(map_cache);
    arena_release(arena);
}

/* The clock */

static void hear_clock(uint32_t node, uint64_t ahead_us, size_t node_count)
{
    cluster_clock_hear(&cluster_time, node, FAKE_WALL_US + host.now_us + ahead_us, 0, host.now_us);
    cluster_clock_update(&cluster_time, node_count, host.now_us);
}

static uint64_t cluster_ahead_us(void)
{
    return cluster_clock_read(&cluster_time, host.now_us, 0) - FAKE_WALL_US - host.now_us;
}

START_TEST(one_clock_that_jumps_is_outvoted_and_two_are_followed)
{
    for (uint32_t node = 1; node <= NODES; node++) {
        hear_clock(node, 0, NODES);
    }

    hear_clock(1, HOUR_US, NODES);
    ck_assert_uint_eq(cluster_ahead_us(), 0);
    hear_clock(2, HOUR_US, NODES);
    ck_assert_uint_eq(cluster_ahead_us(), HOUR_US);
}
END_TEST

START_TEST(between_two_clocks_the_one_that_did_not_jump_wins)
{
    hear_clock(1, HOUR_US, NODES);
    hear_clock(2, HOUR_US, NODES);

    hear_clock(1, 0, NODES);
    ck_assert_uint_eq(cluster_ahead_us(), HOUR_US);
    hear_clock(1, 2 * HOUR_US, NODES);
    ck_assert_uint_eq(cluster_ahead_us(), HOUR_US);
}
END_TEST

START_TEST(a_clock_that_is_left_alone_by_the_others_cannot_move_the_time)
{
    hear_clock(1, 0, NODES);
    hear_clock(2, 0, NODES);

    host.now_us += HOUR_US;
    hear_clock(1, HOUR_US, NODES);
    ck_assert_uint_eq(cluster_ahead_us(), 0);
}
END_TEST

START_TEST(the_clocks_of_removed_nodes_outvote_nobody)
{
    for (uint32_t node = 1; node <= NODES; node++) {
        hear_clock(node, 0, NODES);
    }

    cluster_clock_forget(&cluster_time, 2);
    cluster_clock_forget(&cluster_time, 3);
    hear_clock(1, SECOND_US, 1);
    ck_assert_uint_eq(cluster_ahead_us(), SECOND_US);
}
END_TEST

START_TEST(the_only_clock_is_believed_once_its_jump_has_lasted)
{
    hear_clock(1, 0, 1);
    hear_clock(1, HOUR_US, 1);
    host.now_us += 599 * SECOND_US;
    hear_clock(1, HOUR_US, 1);
    ck_assert_uint_eq(cluster_ahead_us(), 0);

    host.now_us += SECOND_US;
    hear_clock(1, HOUR_US, 1);
    ck_assert_uint_eq(cluster_ahead_us(), HOUR_US);
}
END_TEST

START_TEST(a_newcomer_with_a_wrong_clock_takes_the_time_from_the_first_who_knows_it)
{
    ck_assert_uint_eq(cluster_clock_read(&cluster_time, host.now_us, 5), 5);
    hear_clock(1, HOUR_US, NODES);

    cluster_clock_hear(&cluster_time, 2, FAKE_WALL_US + host.now_us, FAKE_WALL_US + host.now_us,
                       host.now_us);
    cluster_clock_update(&cluster_time, NODES, host.now_us);
    ck_assert_uint_eq(cluster_ahead_us(), 0);
}
END_TEST

START_TEST(a_clock_at_the_far_end_of_the_numbers_is_outvoted_too)
{
    hear_clock(1, 0, NODES);
    hear_clock(2, 0, NODES);

    hear_clock(2, ((uint64_t)1 << 63) - FAKE_WALL_US / 2, NODES);
    ck_assert_uint_eq(cluster_ahead_us(), 0);
}
END_TEST

/* Leaders */

START_TEST(the_leader_of_the_latest_term_is_believed_until_its_gossip_leaves_the_group_out)
{
    struct leaders leaders = {0};
    Gossip gossip = GOSSIP__INIT;

    ck_assert(leaders_claim(&leaders, 1, 2, 5));
    ck_assert(leaders_claim(&leaders, 3, 2, 5));
    ck_assert(!leaders_claim(&leaders, 3, 1, 4));
    ck_assert(!leaders_claim(&leaders, SHARDS_MAX, 1, 4));
    ck_assert(!leaders_resign(&leaders, 3, 1));

    leaders_describe(&leaders, 2, &gossip, arena);
    ck_assert_uint_eq(gossip.n_led_groups, 2);
    ck_assert(!leaders_hear(&leaders, 2, &gossip));

    gossip.n_led_terms = 1;
    ck_assert(leaders_hear(&leaders, 2, &gossip));
    ck_assert_uint_eq(leaders_get(&leaders, 1).node, 2);
    ck_assert_uint_eq(leaders_get(&leaders, 3).node, 0);
    ck_assert(!leaders_claim(&leaders, 3, 1, 4));
    leaders_release(&leaders);
}
END_TEST

START_TEST(a_leader_in_an_older_term_is_believed_only_while_the_newer_one_is_silent)
{
    struct leaders leaders = {0};
    uint32_t group = 0;
    uint64_t terms[] = {9, 2};
    Gossip newer = GOSSIP__INIT;

    newer.led_groups = &group;
    newer.n_led_groups = newer.n_led_terms = 1;
    Gossip older = newer;
    newer.led_terms = &terms[0];
    older.led_terms = &terms[1];

    for (int gossip = 0; gossip < 10; gossip++) {
        leaders_hear(&leaders, 1, &newer);
        leaders_hear(&leaders, 2, &older);
        ck_assert_uint_eq(leaders_get(&leaders, group).node, 1);
    }
    for (int gossip = 0; gossip < 10; gossip++) {
        leaders_hear(&leaders, 2, &older);
    }
    ck_assert_uint_eq(leaders_get(&leaders, group).node, 2);

    leaders_hear(&leaders, 1, &newer);
    leaders_claim_own(&leaders, group, 3, 4);
    for (int gossip = 0; gossip < 10; gossip++) {
        leaders_hear(&leaders, 2, &older);
    }
    ck_assert_uint_eq(leaders_get(&leaders, group).node, 3);
    leaders_release(&leaders);
}
END_TEST

/* Peers */

static bool hear_gossip(peer_id from, uint64_t serial, peer_id unheard)
{
    Gossip gossip = GOSSIP__INIT;

    gossip.serial = serial;
    gossip.unheard = &unheard;
    gossip.n_unheard = unheard != PEER_NONE;
    return peer_hear(peers_find(&peers, from), &gossip, host.now_us);
}

static void link_all(void)
{
    for (size_t i = 0; i < peers.count; i++) {
        peer_link_changed(peers.all[i], true);
        hear_gossip(peers.all[i]->id, 10, PEER_NONE);
    }
}

START_TEST(a_peer_is_up_while_it_is_linked_and_heard)
{
    struct peer *peer = peers_find(&peers, WORKER(2));

    ck_assert_ptr_null(peers_find(&peers, WORKER(1)));
    peer_link_changed(peer, true);
    ck_assert(!peer->up);
    hear_gossip(WORKER(2), 1, PEER_NONE);
    ck_assert(peer->up);

    ck_assert(!peers_notice_silence(&peers, host.now_us + 2 * GOSSIP_INTERVAL_US));
    ck_assert(peers_notice_silence(&peers, host.now_us + 3 * GOSSIP_INTERVAL_US));
    ck_assert(!peer->up);
}
END_TEST

START_TEST(a_late_gossip_is_ignored_but_a_restarted_peer_may_count_afresh)
{
    link_all();
    ck_assert(!hear_gossip(WORKER(2), 9, PEER_NONE));

    peer_link_changed(peers_find(&peers, WORKER(2)), true);
    ck_assert(hear_gossip(WORKER(2), 1, PEER_NONE));
}
END_TEST

START_TEST(a_daemon_is_cut_off_only_from_a_peer_that_others_still_hear)
{
    link_all();
    ck_assert(!peers_suggest_cut(&peers, WORKER(1)));

    peer_link_changed(peers_find(&peers, WORKER(3)), false);
    ck_assert(peers_suggest_cut(&peers, WORKER(1)));
    hear_gossip(WORKER(2), 11, WORKER(3));
    ck_assert(!peers_suggest_cut(&peers, WORKER(1)));

    hear_gossip(peer_of(PEER_KVD, 2), 11, WORKER(1));
    ck_assert(peers_suggest_cut(&peers, WORKER(1)));
}
END_TEST

START_TEST(a_new_map_keeps_what_is_known_of_the_peers_that_stay)
{
    link_all();
    map->n_nodes--;
    peers_follow_map(&peers, map, WORKER(1), host.now_us);

    ck_assert(peers_find(&peers, WORKER(2))->up);
    ck_assert_ptr_null(peers_find(&peers, WORKER(3)));
}
END_TEST

/* The map cache */

START_TEST(only_a_valid_newer_map_of_the_same_cluster_is_adopted)
{
    ck_assert(map_cache_adopt(map_cache, map));
    ck_assert(!map_cache_adopt(map_cache, map));

    map->epoch++;
    Map others[] = {*map, *map, *map};
    others[0].cluster_id++;
    others[1].n_shards--;
    others[2].directory = NULL;
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        ck_assert(!map_cache_adopt(map_cache, &others[i]));
    }
    ck_assert(map_cache_adopt(map_cache, map));
    ck_assert_uint_eq(map_cache_epoch(map_cache), 2);
}
END_TEST

START_TEST(a_store_owns_only_the_members_that_were_planned_for_it)
{
    map->nodes[0]->worker_store = STORE + 1;
    ck_assert(map_cache_adopt(map_cache, map));
    ck_assert(!map_cache_owns(map_cache, member_of(1, 1)));

    map->nodes[0]->worker_store = STORE;
    map->nodes[0]->worker_since = ++map->epoch;
    ck_assert(map_cache_adopt(map_cache, map));
    ck_assert(!map_cache_owns(map_cache, member_of(1, 1)));
    ck_assert(!map_cache_owns(map_cache, member_of(2, 2)));
    ck_assert(map_cache_owns(map_cache, member_of(2, 1)));
}
END_TEST

START_TEST(a_daemon_asks_every_seed_until_the_map_has_its_store)
{
    host.now_us = map_cache_end_turn(map_cache, false);
    map_cache_end_turn(map_cache, false);
    ck_assert_uint_eq(host.sent[MESSAGE_JOIN], 2 * settings.seed_count);

    map_cache_adopt(map_cache, map);
    ck_assert_uint_eq(map_cache_end_turn(map_cache, true), NEVER);
}
END_TEST

START_TEST(a_newer_map_is_fetched_from_one_peer_at_a_time)
{
    map_cache_adopt(map_cache, map);
    map_cache_hear_of(map_cache, WORKER(2), 1);
    ck_assert_uint_eq(host.sent[MESSAGE_MAP_REQ], 0);

    map_cache_hear_of(map_cache, WORKER(2), 2);
    map_cache_hear_of(map_cache, WORKER(3), 2);
    ck_assert_uint_eq(host.sent[MESSAGE_MAP_REQ], 1);
}
END_TEST

START_TEST(a_removed_node_does_not_pass_on_a_map_that_may_lack_the_users)
{
    Access without_users = ACCESS__INIT;

    map->access = &without_users;
    ck_assert(map_cache_adopt(map_cache, map));
    map_cache_send_map(map_cache, peer_of(PEER_SEED, 0));
    ck_assert_uint_eq(host.sent[MESSAGE_MAP], 1);

    settings.node.name = "gone";
    admission_bar(map, settings.node.name, arena);
    map->epoch++;
    ck_assert(map_cache_adopt(map_cache, map));
    map_cache_send_map(map_cache, peer_of(PEER_SEED, 0));
    map_cache_send_map_to_guest(map_cache, peer_of(PEER_GUEST, 1), "n2");
    ck_assert_uint_eq(host.sent[MESSAGE_MAP], 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, one_clock_that_jumps_is_outvoted_and_two_are_followed);
    tcase_add_test(tests, between_two_clocks_the_one_that_did_not_jump_wins);
    tcase_add_test(tests, a_clock_that_is_left_alone_by_the_others_cannot_move_the_time);
    tcase_add_test(tests, the_clocks_of_removed_nodes_outvote_nobody);
    tcase_add_test(tests, the_only_clock_is_believed_once_its_jump_has_lasted);
    tcase_add_test(tests, a_newcomer_with_a_wrong_clock_takes_the_time_from_the_first_who_knows_it);
    tcase_add_test(tests, a_clock_at_the_far_end_of_the_numbers_is_outvoted_too);
    tcase_add_test(tests,
                   the_leader_of_the_latest_term_is_believed_until_its_gossip_leaves_the_group_out);
    tcase_add_test(tests, a_peer_is_up_while_it_is_linked_and_heard);
    tcase_add_test(tests, a_late_gossip_is_ignored_but_a_restarted_peer_may_count_afresh);
    tcase_add_test(tests, a_daemon_is_cut_off_only_from_a_peer_that_others_still_hear);
    tcase_add_test(tests, a_new_map_keeps_what_is_known_of_the_peers_that_stay);
    tcase_add_test(tests, only_a_valid_newer_map_of_the_same_cluster_is_adopted);
    tcase_add_test(tests, a_store_owns_only_the_members_that_were_planned_for_it);
    tcase_add_test(tests, a_daemon_asks_every_seed_until_the_map_has_its_store);
    tcase_add_test(tests, a_newer_map_is_fetched_from_one_peer_at_a_time);
    tcase_add_test(tests, a_removed_node_does_not_pass_on_a_map_that_may_lack_the_users);
    tcase_add_test(tests, a_leader_in_an_older_term_is_believed_only_while_the_newer_one_is_silent);
}
