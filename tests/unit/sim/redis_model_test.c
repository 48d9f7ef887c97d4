/* The simulator's check of Redis replies, on histories that it must accept and must reject. */
#include "base/memory.h"
#include "tests/sim/redis/transcript.h"
#include "tests/support/suite.h"

enum {
    CONNECTIONS = 9,
    VALUE_LIMIT = 100,
    TRANSACTION_LIMIT = 300,
    NOW_MS = 10000,
    CLOCK_ERROR_MS = 1000,
};

#define UNKNOWN "-UNKNOWN the command may or may not take effect: no answer"
#define UNAVAILABLE "-UNAVAILABLE nothing was written: no leader"
#define REFUSED "-ERR past the limit; nothing was written"

/* Makes the key 100 bytes long. */
#define FILL(key) "1 SETRANGE " key " 99 x = :100| "

struct player {
    struct arena *arena;
    struct transcript transcript;
    struct transcript_moment now;
    size_t answered[CONNECTIONS];
    const struct transcript_exchange *last_scan;
};

static void send_command(struct player *self, size_t number, const char *text)
{
    struct transcript_connection *connection = self->transcript.connections[number];
    struct transcript_exchange *exchange = arena_zeroed(self->arena, 1, sizeof(*exchange));

    self->now.position++;
    exchange->args = model_args_of(text, self->arena);
    exchange->sent = self->now;
    if (model_args_are(exchange->args, "SCAN")) {
        exchange->previous_page = self->last_scan;
        self->last_scan = exchange;
    }
    ARENA_APPEND(self->arena, connection->exchanges, connection->count, exchange);
}

/* The lines of the reply have commas between them. A bulk string is written 'text. */
static void send_reply(struct player *self, size_t number, char *text)
{
    struct transcript_exchange *exchange =
        self->transcript.connections[number]->exchanges[self->answered[number]++];
    struct model_reply *reply = arena_allocate(self->arena, sizeof(*reply));
    struct buffer resp = {0};

    while (text != NULL) {
        const char *line = strsep(&text, ",");

        if (line[0] == '\'') {
            buffer_print(&resp, "$%zu\r\n", strlen(++line));
        }
        buffer_print(&resp, "%s\r\n", line);
    }

    Bytes input = buffer_bytes(&resp);
    ck_assert(model_reply_read(&input, reply, self->arena) == MODEL_READ && input.len == 0);
    buffer_release(&resp);

    self->now.position++;
    exchange->reply = reply;
    exchange->answered = self->now;
}

/* "1 GET a" sends on connection 1, "1 = :0" answers its oldest open command, and "1 GET a = :0"
 * does both. "elect" is a change of leader. */
static void play(struct player *self, char *event)
{
    if (strcmp(event, "elect") == 0) {
        self->now.elections++;
        return;
    }

    size_t number = (size_t)(event[0] - '1');
    char *reply = strstr(event, " = ");
    if (reply != NULL) {
        *reply = '\0';
    }
    if (event[1] != '\0') {
        send_command(self, number, event + 2);
    }
    if (reply != NULL) {
        send_reply(self, number, reply + 3);
    }
}

/* The events have bars between them. */
static bool is_accepted(const char *history)
{
    struct player self = {
        .arena = arena_create(),
        .transcript = {.rules = {VALUE_LIMIT, TRANSACTION_LIMIT}, .clock_error_ms = CLOCK_ERROR_MS},
        .now = {.wall_ms = NOW_MS},
    };
    struct buffer why = {0};

    for (size_t i = 0; i < CONNECTIONS; i++) {
        struct transcript_connection *connection = arena_zeroed(self.arena, 1, sizeof(*connection));
        ARENA_APPEND(self.arena, self.transcript.connections, self.transcript.connection_count,
                     connection);
    }
    for (const char *rest = history; *rest != '\0';) {
        size_t size = strcspn(rest, "|");

        play(&self, arena_print(self.arena, "%.*s", (int)size, rest));
        rest += size + strspn(rest + size, "| ");
    }

    bool accepted = transcript_check(&self.transcript, &why) == SERIAL_ORDER_FOUND;
    ck_assert(accepted == (why.size == 0));
    buffer_release(&why);
    arena_release(self.arena);
    return accepted;
}

/* The same beginning, with an end that is right and one that is wrong. */
static void check_ends(const char *beginning, const char *right, const char *wrong)
{
    struct arena *arena = arena_create();

    ck_assert_msg(is_accepted(arena_print(arena, "%s%s", beginning, right)), "rejected: %s%s",
                  beginning, right);
    ck_assert_msg(!is_accepted(arena_print(arena, "%s%s", beginning, wrong)), "accepted: %s%s",
                  beginning, wrong);
    arena_release(arena);
}

START_TEST(a_read_sees_each_write_that_ended_before_it_began)
{
    check_ends("1 SET a 1 = +OK| 1 SET a 2 = +OK| 2 GET a = ", "'2", "'1");
    check_ends("1 SET a 1| 2 GET a = '1| 3 GET a = ", "'1| 1 = +OK", "$-1| 1 = +OK");
    check_ends("1 SET a 1| 2 SET a 2| 1 = +OK| 2 = +OK| 3 GET a = '1| 3 GET a = ", "'1", "'2");
}
END_TEST

START_TEST(no_two_clients_get_the_same_count_or_each_others_reply)
{
    check_ends("1 INCR n| 2 INCR n| 1 = :2| 2 = ", ":1", ":2");
    check_ends("1 INCRBY n 5| 2 INCRBY n 7| ", "1 = :12| 2 = :7", "1 = :7| 2 = :12");
}
END_TEST

START_TEST(nobody_sees_a_later_command_of_a_pipeline_without_an_earlier_one)
{
    check_ends("1 SET a 1| 1 SET b 1| 2 MGET a b = *2,", "'1,$-1| 1 = +OK| 1 = +OK",
               "$-1,'1| 1 = +OK| 1 = +OK");
    check_ends("1 SET a 1| 1 GET b| 1 SET b 1| 2 MGET a b = *2,", "'1,$-1", "$-1,'1");
    check_ends("1 SET a 1| 1 GET a| 1 = +OK| 1 = ", "'1", "$-1");
}
END_TEST

START_TEST(a_multi_is_seen_whole_or_not_at_all)
{
    check_ends("1 MULTI| 1 SET a 1| 1 SET b 1| 1 EXEC| 2 MGET a b = *2,", "'1,'1", "'1,$-1");
    check_ends("1 MULTI = +OK| 1 SET a 1 = +QUEUED| 1 DISCARD = +OK| 1 GET a = ", "$-1", "'1");
    check_ends("1 MULTI = +OK| 1 SET a 1 = ", "+QUEUED", "+OK");
}
END_TEST

START_TEST(an_unknown_write_takes_effect_once_at_any_later_time_or_never)
{
    check_ends("1 INCR n = " UNKNOWN "| 1 GET n = $-1| 1 GET n = ", "'1", "'2");
    check_ends("1 SET a 1 = " UNKNOWN "| 2 GET a = '1| 2 GET a = ", "'1", "$-1");
    check_ends("2 GET a = ", "$-1| 1 SET a 1 = " UNKNOWN, "'1| 1 SET a 1 = " UNKNOWN);
    check_ends("1 MSET a 1 b 1 = " UNKNOWN
               "| 2 SET a 2 = +OK| 2 GET b = '1| 2 GET a = '2| 2 GET b = ",
               "'1", "$-1");
}
END_TEST

START_TEST(an_unavailable_write_never_takes_effect)
{
    check_ends("1 SET a 1 = " UNAVAILABLE "| 2 GET a = ", "$-1", "'1");
}
END_TEST

START_TEST(an_error_must_be_the_one_that_redis_gives)
{
    check_ends("1 SET a 1 = +OK| 1 GETDEL a = ", "'1", "-ERR the stored value is damaged");
    check_ends("1 SET a 1 = ", UNAVAILABLE, "-ERR the disk is full; nothing was written");
    check_ends("1 SET a 1 = +OK| 1 RENAME ", "b a = -ERR no such key", "a b = -ERR no such key");
}
END_TEST

START_TEST(exec_returns_null_just_if_a_watched_key_has_changed)
{
#define EXEC "1 MULTI = +OK| 1 PING = +QUEUED| 1 EXEC = "
    check_ends("1 WATCH a = +OK| 2 SET a 1 = +OK| 2 DEL a = :1| " EXEC, "*-1", "*1,+PONG");
    check_ends("1 WATCH a = +OK| 2 FLUSHALL = +OK| " EXEC, "*1,+PONG", "*-1");
    check_ends("1 WATCH a = +OK| 1 UNWATCH = +OK| 2 SET a 1 = +OK| " EXEC, "*1,+PONG", "*-1");
    check_ends("1 WATCH a = " UNAVAILABLE "| " EXEC, "*-1", "*1,+PONG");
    check_ends("1 SET b 1 = +OK| 1 WATCH ", "a = +OK| elect| " EXEC "*-1",
               "b = +OK| elect| " EXEC "*-1");
}
END_TEST

START_TEST(keys_with_one_expiry_are_both_there_or_both_gone)
{
#define TWINS \
    "1 SET a 1 PXAT 10100| 1 SET b 1 PXAT 10100| 1 = +OK| 1 = +OK| 1 MGET a b = *2,'1,'1| "
    check_ends(TWINS "1 MGET a b = *2,", "$-1,$-1", "$-1,'1");
    check_ends(TWINS "1 MGET a b = *2,", "'1,'1", "'1,$-1");
    check_ends(TWINS "1 GET b = $-1| 1 ", "GET a = '1", "MGET a b = *2,'1,$-1");
    check_ends(TWINS "1 GET b = $-1| 1 GET b = ", "$-1", "'1");
}
END_TEST

START_TEST(a_key_expires_neither_early_nor_late)
{
    check_ends("1 SET a 1 PX 9000 = +OK| 1 GET a = ", "'1", "$-1");
    check_ends("1 SET a 1 PXAT 5000 = +OK| 1 GET a = ", "$-1", "'1");
    check_ends("1 SET a 1 PXAT 20000 = +OK| 1 RENAME a b = +OK| 1 PTTL b = ", ":9900", ":-1");
}
END_TEST

START_TEST(a_walk_lists_each_key_that_stayed_and_none_that_never_was)
{
#define MOVING "1 MSET a 1 s 1 = +OK| "
#define MOVE "| 1 RENAME a b = +OK| 2 = "
    check_ends(MOVING "2 KEYS *" MOVE, "*1,'s", "*2,'a,'b");
    check_ends(MOVING "2 KEYS *" MOVE, "*3,'s,'b,'a", "*2,'s,'s");
    check_ends(MOVING "2 DBSIZE" MOVE, ":3", ":4");
    check_ends(MOVING "1 DEL a = :1| 2 KEYS * = ", "*1,'s", "*2,'s,'a");
    check_ends(MOVING "2 SCAN 0 = *2,'7,*1,'a| 3 SCAN 7 = *2,'0,", "*2,'a,'s", "*1,'a");
    check_ends(MOVING "2 MULTI = +OK| 2 KEYS * = +QUEUED| 2 EXEC" MOVE "*1,", "*2,'s,'b", "*1,'s");
}
END_TEST

START_TEST(a_refusal_is_right_only_past_a_limit_and_changes_nothing)
{
#define GROW(key) "1 SETRANGE " key " 99 y = +QUEUED| "
#define FOUR FILL("a") FILL("b") FILL("c") FILL("d")
#define WRITE_FOUR "1 MULTI = +OK| " GROW("a") GROW("b") GROW("c") GROW("d") "1 EXEC = "
    check_ends(FILL("a") "1 APPEND a x = ", REFUSED, ":101");
    check_ends("1 APPEND a x = ", ":1", REFUSED);
    check_ends(FILL("a") "1 APPEND a x = " REFUSED "| 1 STRLEN a = ", ":100", ":101");
    check_ends(FOUR "1 MGET a ", "b c d = " REFUSED, "e = " REFUSED);
    check_ends(WRITE_FOUR, REFUSED, "*4,:100,:100,:100,:100");
    check_ends(FOUR WRITE_FOUR, "*4,:100,:100,:100,:100", "*4,:100,:100,:100,:101");
    check_ends(FOUR "1 MULTI = +OK| 1 DEL a = +QUEUED| 1 MGET b b c d = +QUEUED| 1 EXEC = " REFUSED
                    "| 1 EXISTS a = ",
               ":1", ":0");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_read_sees_each_write_that_ended_before_it_began);
    tcase_add_test(tests, no_two_clients_get_the_same_count_or_each_others_reply);
    tcase_add_test(tests, nobody_sees_a_later_command_of_a_pipeline_without_an_earlier_one);
    tcase_add_test(tests, a_multi_is_seen_whole_or_not_at_all);
    tcase_add_test(tests, an_unknown_write_takes_effect_once_at_any_later_time_or_never);
    tcase_add_test(tests, an_unavailable_write_never_takes_effect);
    tcase_add_test(tests, an_error_must_be_the_one_that_redis_gives);
    tcase_add_test(tests, exec_returns_null_just_if_a_watched_key_has_changed);
    tcase_add_test(tests, keys_with_one_expiry_are_both_there_or_both_gone);
    tcase_add_test(tests, a_key_expires_neither_early_nor_late);
    tcase_add_test(tests, a_walk_lists_each_key_that_stayed_and_none_that_never_was);
    tcase_add_test(tests, a_refusal_is_right_only_past_a_limit_and_changes_nothing);
}
