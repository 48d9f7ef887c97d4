/* Crash points: their names, and where a daemon dies for them. */
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/fake_daemon.h"
#include "tests/support/suite.h"

/* A child process sends one REPLY to a client, and must die. Returns whether the reply got out. */
static bool reply_escapes(const char *point)
{
    struct fake_daemon *kvd = fake_daemon_launch(PEER_KVD, "n1");
    int client = caller_connect_as_client(kvd);
    Request request = REQUEST__INIT;
    Reply reply = REPLY__INIT;
    uint8_t byte = 0;
    int status = 0;

    caller_send(client, MESSAGE_REQUEST, &request);
    RUN_UNTIL(kvd->received[MESSAGE_REQUEST] == 1);
    kvd->trigger.armed = crash_point_find(point, &kvd->trigger.point);

    if (fork() == 0) {
        kvd->host->send(kvd->host, kvd->last_from, MESSAGE_REPLY, &reply);
        socket_host_flush(kvd->socket_host);
        _exit(0);
    }
    wait(&status);
    ck_assert(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);

    fake_daemons_destroy();
    return caller_read(client, &byte, 1);
}

START_TEST(a_message_gets_out_only_if_the_crash_comes_after_its_sending)
{
    ck_assert(!reply_escapes("before-send-reply"));
    ck_assert(reply_escapes("after-send-reply"));
}
END_TEST

START_TEST(every_point_has_a_name_of_its_own_and_a_daemon)
{
    struct crash_point point;
    struct crash_point found;

    for (size_t i = 0; crash_point_at(i, &point); i++) {
        ck_assert(crash_point_find(point.name, &found));
        ck_assert(found.event == point.event && found.subject == point.subject);
        ck_assert_uint_ne(point.daemons, 0);
    }
    ck_assert(!crash_point_find("after-lunch", &found));
}
END_TEST

START_TEST(the_file_arms_a_point_and_heartbeats_do_not_reach_it)
{
    char directory[] = "/tmp/ringvote-crash-XXXXXX";
    struct crash_trigger trigger = {0};
    RaftEntry *entry = &(RaftEntry)RAFT_ENTRY__INIT;
    RaftMessage *message = &(RaftMessage)RAFT_MESSAGE__INIT;
    RaftBatch batch = {.n_messages = 1, .messages = &message};

    ck_assert_int_eq(chdir(mkdtemp(directory)), 0);
    FILE *file = fopen(CRASH_POINT_FILE, "w");
    fputs("on-receive-entries\n", file);
    fclose(file);
    crash_trigger_arm_from(&trigger, directory, PEER_WORKERD);
    ck_assert_int_eq(rmdir(directory), 0);

    ck_assert(!crash_trigger_matches(&trigger, CRASH_ON_RECEIVE, MESSAGE_RAFT, &batch));
    message->entries = &entry;
    message->n_entries = 1;
    ck_assert(crash_trigger_matches(&trigger, CRASH_ON_RECEIVE, MESSAGE_RAFT, &batch));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_message_gets_out_only_if_the_crash_comes_after_its_sending);
    tcase_add_test(tests, every_point_has_a_name_of_its_own_and_a_daemon);
    tcase_add_test(tests, the_file_arms_a_point_and_heartbeats_do_not_reach_it);
}
