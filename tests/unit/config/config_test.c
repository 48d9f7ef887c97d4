/* The configuration file. */
#include <unistd.h>

#include "base/memory.h"
#include "config/config.h"
#include "tests/support/suite.h"

/* Five lines. */
#define SMALLEST "[cluster]\nname = c\n[node]\nname = n1\n[coordinatord]\n"

static struct config config;
static struct error error;

static bool read_text(const char *text)
{
    char path[] = "/tmp/ringvote-config-XXXXXX";
    int file = mkstemp(path);

    dprintf(file, "%s", text);
    close(file);

    bool good = config_read(path, &config, &error);
    unlink(path);
    return good;
}

static void release_config(void)
{
    config_release(&config);
}

START_TEST(the_smallest_file_founds_a_cluster_of_one_on_loopback)
{
    ck_assert_msg(read_text(SMALLEST), "%s", error.text);
    ck_assert_str_eq(config.listen[PEER_KVD], "127.0.0.1:7400");
    ck_assert_str_eq(config.settings.node.worker_address, "127.0.0.1:7450");
    ck_assert_str_eq(config.settings.founders[0], "n1");
    ck_assert_str_eq(config.settings.seeds[0], "127.0.0.1:7500");
    ck_assert_str_eq(config.data_directory, "/tmp");
}
END_TEST

START_TEST(every_setting_reaches_its_field_whatever_the_spelling)
{
    const struct settings *settings = &config.settings;

    ck_assert_msg(
        read_text("\xef\xbb\xbf[Cluster] ; ours\r\nNAME: \"c\"\r\n\r\n  founders = a, b,\n"
                  "  seeds = A:1, [::1]:2 # two\nshards=3\nreplicas=4\n"
                  "[ node ]\nname=b\nzone=z\nweight=5\ndata=d\nlog_level=DEBUG\n"
                  "[kvd]\nlisten=0.0.0.0:6\nadvertise=b:7\nmax_clients=8\n"
                  "client_memory_bytes=9 MiB\n[workerd]\nlisten=10\n"
                  "[tuning]\nheartbeat_ms=11\nlease_ms=12\nelection_ms=13\nlease_reads=No\n"
                  "request_timeout_ms=14\ncheckpoint_bytes=15KiB\nlog_kept_bytes=16\n"
                  "snapshot_chunk_bytes=17kib\nsnapshot_bytes_per_s=18000"),
        "%s", error.text);

    ck_assert_str_eq(settings->cluster_name, "c");
    ck_assert(settings->founder_count == 2 && settings->seed_count == 2);
    ck_assert_str_eq(settings->seeds[1], "[::1]:2");
    ck_assert(settings->shards == 3 && settings->replicas == 4 && settings->node.weight == 5);
    ck_assert_str_eq(settings->node.zone, "z");
    ck_assert_str_eq(config.data_directory, "/tmp/d");
    ck_assert_int_eq(config.log_level, LOG_LEVEL_DEBUG);
    ck_assert_str_eq(config.listen[PEER_KVD], "0.0.0.0:6");
    ck_assert_str_eq(settings->node.client_address, "b:7");
    ck_assert(config.max_clients == 8 && config.client_memory_bytes == 9 * MIB);
    ck_assert_str_eq(settings->node.worker_address, "127.0.0.1:10");
    ck_assert_ptr_null(config.listen[PEER_COORDINATORD]);
    ck_assert(settings->heartbeat_us == 11000 && settings->lease_us == 12000);
    ck_assert(settings->election_us == 13000 && settings->request_timeout_us == 14000);
    ck_assert(!settings->lease_reads);
    ck_assert(settings->checkpoint_bytes == 15 * KIB && settings->log_kept_bytes == 16);
    ck_assert(settings->snapshot_chunk_bytes == 17 * KIB &&
              settings->snapshot_bytes_per_s == 18000);
}
END_TEST

START_TEST(a_long_list_of_seeds_is_read_whole_and_an_endless_line_is_refused)
{
    struct buffer text = {0};

    buffer_print(&text, SMALLEST "[cluster]\nseeds = ");
    for (int i = 1; i <= 200; i++) {
        buffer_print(&text, "coordinator-%d.example.org:7500, ", i);
    }
    ck_assert_msg(read_text((const char *)text.data), "%s", error.text);
    ck_assert_uint_eq(config.settings.seed_count, 200);
    ck_assert_str_eq(config.settings.seeds[199], "coordinator-200.example.org:7500");
    config_release(&config);

    buffer_print(&text, "%70000s", "");
    ck_assert(!read_text((const char *)text.data));
    ck_assert_ptr_nonnull(strstr(error.text, ":7: the line is longer than"));
    buffer_release(&text);
}
END_TEST

START_TEST(a_mistake_names_the_line_and_what_was_expected)
{
    static const char *const cases[][2] = {
        {"name = c", ":1: expected a section"},
        {"[node]\nname = n1", ": expected `name = ...` in a [cluster] section"},
        {SMALLEST "[tunning]", ":6: unknown section [tunning]; expected one of cluster, node,"},
        {SMALLEST "[kvd", ":6: expected [SECTION]"},
        {SMALLEST "port = 1", ":6: unknown key 'port' in [coordinatord]; expected one of listen,"},
        {SMALLEST "listen\n\n", ":6: expected KEY = VALUE"},
        {SMALLEST "listen =", ":6: [coordinatord] listen: expected a value"},
        {SMALLEST "listen = host", ":6: [coordinatord] listen: 'host' is not HOST:PORT"},
        {SMALLEST "listen = 7400", ":6: kvd and coordinatord both listen"},
        {SMALLEST "listen = [::]:1", ":6: nobody can dial [::]:1; expected `advertise"},
        {SMALLEST "[node]\nname = n2", ":7: [node] name is set already, on line 4"},
        {SMALLEST "[node]\nzone = a b", ":7: [node] zone: expected a name"},
        {SMALLEST "[cluster]\nshards = 1025", ":7: [cluster] shards: expected a whole number"},
        {SMALLEST "[cluster]\nshards = 6.4", "from 1 to 1024, not '6.4'"},
        {SMALLEST "[cluster]\nfounders = a, a", ":7: [cluster] founders: a is in the list twice"},
        {SMALLEST "[cluster]\nfounders = a, n1", ":7: expected `seeds`"},
        {SMALLEST "[tuning]\nlease_reads = maybe", "expected true or false"},
        {SMALLEST "[tuning]\nlease_ms = 9000", ":7: expected election_ms to be at least lease_ms"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_msg(!read_text(cases[i][0]), "accepted: %s", cases[i][0]);
        ck_assert_msg(strstr(error.text, cases[i][1]) != NULL, "%s", error.text);
        ck_assert_ptr_eq(strstr(error.text, "/tmp/ringvote-config-"), error.text);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, release_config);
    tcase_add_test(tests, the_smallest_file_founds_a_cluster_of_one_on_loopback);
    tcase_add_test(tests, every_setting_reaches_its_field_whatever_the_spelling);
    tcase_add_test(tests, a_long_list_of_seeds_is_read_whole_and_an_endless_line_is_refused);
    tcase_add_test(tests, a_mistake_names_the_line_and_what_was_expected);
}
