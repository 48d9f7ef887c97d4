/* Who may talk to whom, when the cluster's version may be raised, and what stops a daemon. */
#include <sys/wait.h>
#include <unistd.h>

#include "base/unsupported.h"
#include "cluster/versions.h"
#include "replica/effects.h"
#include "replica/flat.h"
#include "replica/known_fields.h"
#include "replica/storage.h"
#include "ring/admission.h"
#include "ring/upgrade.h"
#include "tests/sim/memory_disk.h"
#include "tests/support/fake_host.h"
#include "tests/support/ring_sample.h"
#include "tests/support/suite.h"
#include "transport/handshake_versions.h"

enum {
    NOW = VERSION_NEWEST,
    NEXT,
    NODES = 4,
    UNKNOWN_FIELD = 999,
    LOG_BYTES = 1024,
};

static struct arena *arena;
static struct settings settings;
static struct fake_host host;
static Map *map;
static uint32_t node_down;
static struct error reason;

static void set_up(void)
{
    arena = arena_create();
    settings = settings_default();
    settings.node.name = "n1";
    host = fake_host_of(peer_of(PEER_WORKERD, 1));
    map = sample_map(NODES, 2, 3, arena);
    map->version = NOW;
    for (size_t i = 0; i < NODES; i++) {
        node_assume_version(map->nodes[i], NEXT);
    }
}

static void tear_down(void)
{
    arena_release(arena);
}

static void assert_has(const char *text, const char *words)
{
    ck_assert_msg(strstr(text, words) != NULL, "'%s' lacks '%s'", text, words);
}

static Hello hello_of(char *node, uint32_t oldest, uint32_t newest, uint32_t cluster)
{
    Hello hello = HELLO__INIT;

    hello.role = HELLO__ROLE__WORKERD;
    hello.node_name = node;
    hello.protocol_version = oldest;
    hello.newest_version = newest;
    hello.cluster_version = cluster;
    return hello;
}

/* Both sides must come to the same verdict. NULL: they match. */
static void check_pair(Hello one, Hello other, const char *words)
{
    for (int turn = 0; turn < 2; turn++) {
        bool match = handshake_versions_match(turn ? &one : &other, turn ? &other : &one, &reason);

        ck_assert(match == (words == NULL));
        if (words != NULL) {
            assert_has(reason.text, words);
        }
    }
}

START_TEST(daemons_talk_if_they_share_a_version_that_the_cluster_has_not_left)
{
    check_pair(hello_of("a", 2, 2, 2), hello_of("b", 2, 4, 2), NULL);
    check_pair(hello_of("a", 2, 3, 2), hello_of("b", 2, 3, 3), NULL);
    check_pair(hello_of("a", 2, 3, 0), hello_of("b", 3, 4, 3), NULL);
    check_pair(hello_of("a", 2, 2, 2), hello_of("b", 2, 3, 3), "a newer release on a");
    check_pair(hello_of("a", 3, 4, 0), hello_of("b", 2, 2, 2), "a newer release on b");
    check_pair(hello_of("a", 1, 0, 0), hello_of("b", 2, 2, 0), "a.workerd still runs Ringvote 1");
}
END_TEST

static bool is_up(const void *context, Hello__Role role, uint32_t node)
{
    (void)context;
    (void)role;
    return node != node_down;
}

static AdminReply__Status upgrade(bool force)
{
    AdminRequest request = ADMIN_REQUEST__INIT;

    request.force = force;
    return upgrade_amend(map, &request, (struct liveness){is_up, NULL}, &reason);
}

START_TEST(any_one_daemon_that_is_older_or_unheard_prevents_an_upgrade_even_by_force)
{
    for (size_t i = 0; i < NODES; i++) {
        for (Hello__Role role = HELLO__ROLE__KVD; role <= HELLO__ROLE__COORDINATORD; role++) {
            uint32_t *version = node_version_field(map->nodes[i], role);

            for (uint32_t older = 0; version != NULL && older < NEXT; older++) {
                *version = older;
                ck_assert_int_eq(upgrade(true), ADMIN_REPLY__STATUS__INVALID);
                assert_has(reason.text, arena_print(arena, "%s.%s", map->nodes[i]->name,
                                                    peer_kind_name((enum peer_kind)role)));
                *version = NEXT;
            }
        }
    }
    ck_assert_uint_eq(map_version(map), NOW);
}
END_TEST

START_TEST(an_upgrade_goes_to_the_common_version_and_needs_force_while_a_daemon_is_down)
{
    map->nodes[0]->worker_version = NEXT + 1;
    node_down = NODES;
    ck_assert_int_eq(upgrade(false), ADMIN_REPLY__STATUS__UNSAFE);
    ck_assert_uint_eq(map_version(map), NOW);

    ck_assert_int_eq(upgrade(true), ADMIN_REPLY__STATUS__DONE);
    ck_assert_uint_eq(map_version(map), NEXT);
}
END_TEST

START_TEST(a_repeated_upgrade_changes_nothing_and_none_lowers_the_version)
{
    for (int i = 0; i < 2; i++) {
        ck_assert_int_eq(upgrade(false), ADMIN_REPLY__STATUS__DONE);
        ck_assert_uint_eq(map_version(map), NEXT);
    }
    for (size_t i = 0; i < NODES; i++) {
        node_assume_version(map->nodes[i], NOW);
    }
    ck_assert_int_eq(upgrade(true), ADMIN_REPLY__STATUS__INVALID);
    ck_assert_uint_eq(map_version(map), NEXT);
}
END_TEST

START_TEST(a_join_that_an_upgrade_has_overtaken_is_refused)
{
    Join join = JOIN__INIT;

    join.node = sample_node(NODES + 1, "", 1, arena);
    join.node->client_address = "new:1";
    join.node->worker_address = "new:2";
    join.role = HELLO__ROLE__WORKERD;
    join.store = 1;
    join.version = NOW;
    ck_assert(admission_check(map, &join, &reason));

    map->version = NEXT;
    ck_assert(!admission_check(map, &join, &reason));
    assert_has(reason.text, "install a newer release");
}
END_TEST

START_TEST(a_version_may_be_used_only_once_the_map_has_it)
{
    settings.newest_version = NEXT;
    struct cluster_view *cluster =
        cluster_view_create(&settings, &host.host, PEER_WORKERD, 1, (Bytes){0});

    ck_assert(!versions_may_use(cluster, NEXT));
    cluster_view_adopt(cluster, map);
    ck_assert(versions_may_use(cluster, NOW) && !versions_may_use(cluster, NEXT));

    map->epoch++;
    map->version = NEXT;
    cluster_view_adopt(cluster, map);
    ck_assert(versions_may_use(cluster, NOW) && versions_may_use(cluster, NEXT));
    cluster_view_destroy(cluster);
}
END_TEST

START_TEST(every_row_space_and_kind_of_entry_is_counted)
{
    const ProtobufCEnumDescriptor *spaces = &row__space__descriptor;
    const ProtobufCEnumDescriptor *kinds = &raft_entry__kind__descriptor;

    ck_assert_int_eq(spaces->values[spaces->n_values - 1].value, SPACE_COUNT - 1);
    ck_assert_int_le(SPACE_COUNT, UINT8_MAX);
    ck_assert_int_eq(kinds->values[kinds->n_values - 1].value, kinds->n_values - 1);
}
END_TEST

/* In a child process, which must end with the status that systemd leaves alone. */
static void assert_stops(void (*action)(const void *), const void *argument, const char *words)
{
    char log[LOG_BYTES] = "";
    int ends[2];
    int status;

    ck_assert_int_eq(pipe(ends), 0);
    if (fork() == 0) {
        dup2(ends[1], STDERR_FILENO);
        action(argument);
        _exit(0);
    }
    close(ends[1]);
    wait(&status);
    ck_assert_int_ge(read(ends[0], log, sizeof(log) - 1), 0);
    close(ends[0]);

    ck_assert_msg(WIFEXITED(status) && WEXITSTATUS(status) == UNSUPPORTED_EXIT_STATUS, "%s", words);
    assert_has(log, words);
    assert_has(log, "Install the release");
}

static void *with_unknown_field(const ProtobufCMessageDescriptor *descriptor)
{
    static uint8_t one = 1;
    static ProtobufCMessageUnknownField field = {UNKNOWN_FIELD, PROTOBUF_C_WIRE_TYPE_VARINT, 1,
                                                 &one};
    ProtobufCMessage *message = message_create(descriptor, arena);

    message->unknown_fields = &field;
    message->n_unknown_fields = 1;
    return message;
}

static Row *row_of_unknown_space(void)
{
    Row row = row_of((Row__Space)SPACE_COUNT, bytes_of_text("key"), bytes_of_text("value"));

    return arena_copy(arena, &row, sizeof(row));
}

static void recover_record(const void *packed)
{
    struct memory_disk *memory = memory_disk_create(1);
    struct disk *disk = memory_disk_open(memory);
    struct buffer record = {0};
    struct recovered *recovered;

    buffer_append(&record, *(const Bytes *)packed);
    disk->append(disk, 1, &record);
    memory_disk_settle(memory);
    memory_disk_crash(memory);
    storage_open(&settings, &host.host, memory_disk_open(memory), arena, &recovered);
}

static void assert_record_stops(const JournalRecord *record, const char *words)
{
    Bytes packed = message_pack(record, arena);

    assert_stops(recover_record, &packed, words);
}

static void recover_checkpoint(const void *group)
{
    struct memory_disk *disk = memory_disk_create(1);
    struct recovered *recovered;
    struct storage *storage =
        storage_open(&settings, &host.host, memory_disk_open(disk), arena, &recovered);

    storage_save_group(storage, group);
    storage_start_checkpoint(storage, host.now_us);
    memory_disk_settle(disk);
    memory_disk_crash(disk);
    storage_destroy(storage);
    storage_open(&settings, &host.host, memory_disk_open(disk), arena, &recovered);
}

START_TEST(a_journal_record_of_a_later_version_stops_recovery)
{
    JournalRecord record = JOURNAL_RECORD__INIT;
    Bytes undecodable = bytes_of_text("\xff\xff");

    ARENA_APPEND(arena, record.local_rows, record.n_local_rows, row_of_unknown_space());
    assert_record_stops(&record, "the journal has a row with the unknown space");
    record.local_rows[0] = with_unknown_field(&row__descriptor);
    assert_record_stops(&record, "Row with the unknown field 999");
    assert_record_stops(with_unknown_field(&journal_record__descriptor), "unknown field 999");
    assert_stops(recover_record, &undecodable, "a stored JournalRecord cannot be decoded");
}
END_TEST

static void assert_group_stops(GroupUpdate *group, const char *words)
{
    JournalRecord record = JOURNAL_RECORD__INIT;

    record.groups = &group;
    record.n_groups = 1;
    assert_record_stops(&record, words);
    assert_stops(recover_checkpoint, group, words);
}

START_TEST(a_group_of_a_later_version_stops_recovery_from_the_journal_or_a_checkpoint)
{
    GroupUpdate *group = message_create(&group_update__descriptor, arena);

    assert_group_stops(with_unknown_field(&group_update__descriptor), "GroupUpdate with the");
    group->reset = with_unknown_field(&group_base__descriptor);
    assert_group_stops(group, "GroupBase with the unknown field");
    group->reset = message_create(&group_base__descriptor, arena);
    group->reset->applied = with_unknown_field(&applied__descriptor);
    assert_group_stops(group, "Applied with the unknown field");
    group->reset->applied = message_create(&applied__descriptor, arena);
    group->reset->applied->membership = with_unknown_field(&membership__descriptor);
    assert_group_stops(group, "Membership with the unknown field");
    group->reset->applied->membership = NULL;

    RaftEntry *entry = message_create(&raft_entry__descriptor, arena);
    entry->kind = (RaftEntry__Kind)raft_entry__kind__descriptor.n_values;
    ARENA_APPEND(arena, group->entries, group->n_entries, entry);
    assert_group_stops(group, "of group 0 has a log entry with the unknown kind");

    group->group = SHARDS_MAX;
    assert_group_stops(group, "a group with the unknown number");
}
END_TEST

static void apply_entry(const void *data)
{
    struct layer layer = {0};

    effects_apply_to_layer(*(const Bytes *)data, 1, &(struct view){.layers = {&layer}}, &layer, 0);
}

static void assert_item_stops(struct flat_item item, size_t cut_bytes, const char *words)
{
    struct buffer flat = {0};

    flat_begin(&flat);
    flat_add(&flat, item);
    assert_stops(apply_entry, &(Bytes){flat.size - cut_bytes, flat.data}, words);
    buffer_release(&flat);
}

START_TEST(a_flat_entry_that_is_not_understood_stops_a_replica)
{
    Bytes long_key = bytes_of(arena_zeroed(arena, 2, DISK_KEY_MAX_BYTES), 2 * DISK_KEY_MAX_BYTES);

    assert_item_stops((struct flat_item){.kind = FLAT_KIND_COUNT}, 0,
                      "the log of group 1 has an item with the unknown kind");
    assert_item_stops((struct flat_item){FLAT_ROW, .number = SPACE_COUNT}, 0,
                      "a row with the unknown space");
    assert_item_stops((struct flat_item){FLAT_RANGE, .number = SPACE_COUNT}, 0,
                      "a range with the unknown space");
    assert_item_stops((struct flat_item){FLAT_ROW, .key = long_key}, 0, "unknown key length");
    assert_item_stops((struct flat_item){FLAT_RANGE, .value = long_key}, 0, "unknown key length");
    assert_item_stops((struct flat_item){FLAT_ROW, .value = long_key}, 1, "cut short");
    assert_item_stops((struct flat_item){.kind = FLAT_REPLY}, 0, "in an unknown place");
}
END_TEST

static void check_snapshot(const void *chunk)
{
    require_known_snapshot(chunk);
}

START_TEST(effects_and_snapshots_with_unknown_fields_stop_a_replica)
{
    Bytes effects = message_pack(with_unknown_field(&effects__descriptor), arena);

    assert_stops(apply_entry, &effects, "the log of group 1");
    assert_stops(check_snapshot, with_unknown_field(&snapshot_chunk__descriptor), "a snapshot");
}
END_TEST

static void start_with_map(const void *saved)
{
    cluster_view_create(&settings, &host.host, PEER_WORKERD, 1, message_pack(saved, arena));
}

START_TEST(a_map_of_a_later_version_stops_a_daemon_even_if_it_seems_invalid)
{
    map->version = NEXT;
    assert_stops(start_with_map, map, "has raised the cluster to version");
    map->nodes[0]->state = (Node__State)UNKNOWN_FIELD;
    assert_stops(start_with_map, map, "has raised the cluster to version");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, daemons_talk_if_they_share_a_version_that_the_cluster_has_not_left);
    tcase_add_test(tests,
                   any_one_daemon_that_is_older_or_unheard_prevents_an_upgrade_even_by_force);
    tcase_add_test(tests,
                   an_upgrade_goes_to_the_common_version_and_needs_force_while_a_daemon_is_down);
    tcase_add_test(tests, a_repeated_upgrade_changes_nothing_and_none_lowers_the_version);
    tcase_add_test(tests, a_join_that_an_upgrade_has_overtaken_is_refused);
    tcase_add_test(tests, a_version_may_be_used_only_once_the_map_has_it);
    tcase_add_test(tests, every_row_space_and_kind_of_entry_is_counted);
    tcase_add_test(tests, a_journal_record_of_a_later_version_stops_recovery);
    tcase_add_test(tests,
                   a_group_of_a_later_version_stops_recovery_from_the_journal_or_a_checkpoint);
    tcase_add_test(tests, a_flat_entry_that_is_not_understood_stops_a_replica);
    tcase_add_test(tests, effects_and_snapshots_with_unknown_fields_stop_a_replica);
    tcase_add_test(tests, a_map_of_a_later_version_stops_a_daemon_even_if_it_seems_invalid);
}
