/* Walks the real tables of messages, operations and administrators' requests, and shows each
 * refused without the right to it. A new entry fails here until it has a rule below. */
#include <stdio.h>

#include "base/memory.h"
#include "command/op.h"
#include "kvd/authorize.h"
#include "kvd/narrow_scan.h"
#include "net/frame.h"
#include "tests/support/access_sample.h"
#include "tests/support/fake_host.h"
#include "tests/support/suite.h"
#include "transport/link_context.h"

/* A message that has no rule is one that no client may send. */
/* clang-format off */
static const enum right message_rules[MESSAGE_TYPE_LIMIT] = {
    [MESSAGE_HELLO] = RIGHT_OPEN,
    [MESSAGE_REFUSAL] = RIGHT_OPEN,
    [MESSAGE_LOGIN] = RIGHT_OPEN,
    [MESSAGE_REQUEST] = RIGHT_READ,
    [MESSAGE_RELEASE] = RIGHT_READ,
    [MESSAGE_ROUTES_REQ] = RIGHT_READ,
    [MESSAGE_STATUS_REQ] = RIGHT_READ,
    [MESSAGE_USERS_REQ] = RIGHT_ADMIN,
    [MESSAGE_VERIFY_REQ] = RIGHT_ADMIN,
    [MESSAGE_ADMIN_REQ] = RIGHT_ADMIN,
    [MESSAGE_BACKUP_REQ] = RIGHT_ADMIN,
    [MESSAGE_PAGE_REQ] = RIGHT_ADMIN,
};
/* clang-format on */

/* Names from the .proto files, each with a space on either side. */
static const char reads_a_key[] =
    " GET_ELEMENTS GET INSPECT CHECK_VALUE CHECK_VERSION CHECK_EXISTS CHECK_ABSENT "
    "CHECK_UNCHANGED SCAN GET_RANGE GET_BIT COUNT_BITS FIND_BIT ";
static const char writes_a_key[] =
    " PUT_ELEMENTS PUT DEL ADD EXPIRE APPEND SET_RANGE SET_BIT ADD_FLOAT ";
static const char reads_every_key[] = " COUNT ";
static const char writes_every_key[] = " CLEAR ";

static const char for_administrators[] = " INVALID NODE_ADD NODE_REMOVE NODE_DRAIN NODE_RESUME "
                                         "NODE_SET CLUSTER_SET CLUSTER_UPGRADE RECOVER USER_ADD "
                                         "USER_SET USER_REMOVE USERS_RESTORE RESTORE EVENTS_SET ";
static const char for_the_user_too[] = " USER_PASSWORD ";

/* Each is also the number of its connection. */
enum sender {
    STRANGER = 1,
    READER,
    WRITER,
    ADMIN,
    TENANT, /* may write under "a" and "c" */
};

static const char *const names[] = {
    [STRANGER] = "nobody", [READER] = "reader", [WRITER] = "writer",
    [ADMIN] = "admin",     [TENANT] = "tenant",
};

static struct fake_host fake;
static struct settings settings;
static struct arena *arena;
static Map *map;
static struct authenticator *authenticator;
static struct authorizer *authorizer;
static size_t denials;
static const UserList *listed;

static bool show_certificate(struct host *host, peer_id peer, struct client_certificate *out)
{
    (void)host;
    *out = (struct client_certificate){0};
    snprintf(out->user, sizeof(out->user), "%s", names[peer]);
    return true;
}

static void ignore_login(struct host *host, peer_id peer, bool logged_in)
{
    (void)host;
    (void)peer;
    (void)logged_in;
}

static void ignore_close(struct host *host, peer_id peer)
{
    (void)host;
    (void)peer;
}

static void on_send(peer_id from, peer_id to, enum message_type type, const void *message)
{
    (void)from;
    (void)to;
    denials += type == MESSAGE_REPLY && ((const Reply *)message)->status == REPLY__STATUS__DENIED;
    if (type == MESSAGE_USERS) {
        listed = message_copy(message, arena);
    }
}

static void add(enum sender sender, User__Role role, const char *prefixes)
{
    User *user = sample_user(names[sender], role, prefixes, arena);
    struct error error;

    ck_assert(sample_change(map, ADMIN_REQUEST__KIND__USER_ADD, user, arena, &error));
}

static void set_up(void)
{
    fake = fake_host_of(peer_of(PEER_KVD, 1));
    fake.on_send = on_send;
    fake.host.certificate = show_certificate;
    fake.host.set_logged_in = ignore_login;
    fake.host.close = ignore_close;
    settings = settings_default();
    settings.login_required = true;
    arena = arena_create();
    map = sample_access_map(arena);
    add(READER, USER__ROLE__READ, "");
    add(WRITER, USER__ROLE__WRITE, "");
    add(TENANT, USER__ROLE__WRITE, "c a");

    authenticator = authenticator_create(&settings, &fake.host);
    authenticator_follow_map(authenticator, map);
    authorizer = authorizer_create(&fake.host, authenticator);
}

static void tear_down(void)
{
    authorizer_destroy(authorizer);
    authenticator_destroy(authenticator);
    arena_release(arena);
}

static bool is_refused(enum sender sender, enum message_type type, void *body)
{
    struct envelope envelope = {.from = sender, .type = type, .body = body, .arena = arena};
    size_t before = denials;
    const User *admitted = authorizer_admit(authorizer, &envelope);

    ck_assert(admitted == NULL || denials == before);
    return denials > before;
}

static void expect_right(enum right right, enum message_type type, void *body, const char *what)
{
    ck_assert_msg(is_refused(STRANGER, type, body), "%s", what);
    ck_assert_msg(is_refused(READER, type, body) == (right > RIGHT_READ), "%s", what);
    ck_assert_msg(is_refused(WRITER, type, body) == (right > RIGHT_WRITE), "%s", what);
    ck_assert_msg(!is_refused(ADMIN, type, body), "%s", what);
}

static bool is_taken_from(peer_id from, enum message_type type, const void *body)
{
    struct buffer frame = {0};
    struct envelope envelope = {0};
    struct error reason;

    frame_append(&frame, type, body);
    enum intake intake = link_context_take_frame(buffer_bytes(&frame), from, &envelope, &reason);
    arena_release(envelope.arena);
    buffer_release(&frame);
    return intake == INTAKE_FRAME;
}

START_TEST(each_message_is_refused_without_the_right_to_it)
{
    for (enum message_type type = 0; type < MESSAGE_TYPE_LIMIT; type++) {
        const struct message_kind *kind = message_kind(type);
        if (kind == NULL) {
            continue;
        }

        void *body = message_create(kind->descriptor, arena);
        enum right right = message_rules[type];
        ck_assert_msg(is_taken_from(ADMIN, type, body) == (right != RIGHT_UNCLASSIFIED),
                      "say in `message_rules` who may send %s", kind->name);
        ck_assert_msg(message_right(type) == right, "%s has another right", kind->name);
        ck_assert(is_taken_from(PEER_NONE, type, body) ==
                  (type == MESSAGE_HELLO || type == MESSAGE_REFUSAL));
        if (right > RIGHT_OPEN) {
            expect_right(right, type, body, kind->name);
        }
    }
}
END_TEST

static bool is_among(const char *list, const char *name)
{
    return strstr(list, arena_print(arena, " %s ", name)) != NULL;
}

/* The operation comes second, after one that anybody may run. */
static Request *request_of(Op__Kind kind, const char *key)
{
    Request *request = message_create(&request__descriptor, arena);

    for (size_t i = 0; i < 2; i++) {
        Op *op = message_create(&op__descriptor, arena);
        op->kind = i == 0 ? OP__KIND__GET : kind;
        op->key = bytes_of_text(i == 0 ? "a" : key);
        ARENA_APPEND(arena, request->ops, request->n_ops, op);
    }
    return request;
}

START_TEST(each_operation_is_refused_without_the_role_or_the_prefix)
{
    for (size_t i = 0; i < op__kind__descriptor.n_values; i++) {
        const char *name = op__kind__descriptor.values[i].name;
        Op__Kind kind = (Op__Kind)op__kind__descriptor.values[i].value;
        bool is_on_a_key = is_among(reads_a_key, name) || is_among(writes_a_key, name);
        bool writes = is_among(writes_a_key, name) || is_among(writes_every_key, name);

        /* Nobody may send these, as router_test shows. */
        if (is_among(" COMMAND FETCH PROBE FAIL ", name)) {
            ck_assert(op_is_internal(request_of(kind, "a")->ops[1]));
            continue;
        }

        /* Its command decides, as tests/cluster/test_call.py shows. */
        if (kind == OP__KIND__CALL) {
            expect_right(RIGHT_READ, MESSAGE_REQUEST, request_of(kind, "a"), name);
            continue;
        }
        ck_assert_msg(is_refused(TENANT, MESSAGE_REQUEST, request_of(kind, "b")), "%s", name);
        ck_assert_msg(is_refused(TENANT, MESSAGE_REQUEST, request_of(kind, "a1")) != is_on_a_key,
                      "%s", name);
        if (kind != OP__KIND__INVALID) {
            ck_assert_msg(is_on_a_key || writes || is_among(reads_every_key, name),
                          "say here what %s needs", name);
            expect_right(writes ? RIGHT_WRITE : RIGHT_READ, MESSAGE_REQUEST, request_of(kind, "a"),
                         name);
        }
    }
}
END_TEST

START_TEST(each_change_to_the_directory_is_refused_to_all_but_administrators)
{
    for (size_t i = 0; i < admin_request__kind__descriptor.n_values; i++) {
        const char *name = admin_request__kind__descriptor.values[i].name;
        AdminRequest request = ADMIN_REQUEST__INIT;
        bool is_own_affair = is_among(for_the_user_too, name);

        ck_assert_msg(is_own_affair || is_among(for_administrators, name), "say here what %s needs",
                      name);
        request.kind = (AdminRequest__Kind)admin_request__kind__descriptor.values[i].value;
        expect_right(RIGHT_ADMIN, MESSAGE_ADMIN_REQ, &request, name);

        request.user = sample_user(names[TENANT], USER__ROLE__ADMIN, "", arena);
        expect_right(RIGHT_ADMIN, MESSAGE_ADMIN_REQ, &request, name);
        ck_assert(is_refused(TENANT, MESSAGE_ADMIN_REQ, &request) != is_own_affair);
        ck_assert(bytes_equal(request.user->id,
                              user_named(map->access, bytes_of_text(names[TENANT]))->id) ==
                  is_own_affair);
    }
}
END_TEST

START_TEST(of_a_requests_fields_only_that_of_a_restore_needs_an_administrator)
{
    Request *request = request_of(OP__KIND__GET, "a");

    for (size_t i = 0; i < request__descriptor.n_fields; i++) {
        const char *name = request__descriptor.fields[i].name;
        ck_assert_msg(is_among(" call ops id timeout_ms read trace age reserve time_ms fingerprint "
                               "budgets restore knows_types ",
                               name),
                      "say here who may set %s", name);
    }
    request->restore = 1;
    expect_right(RIGHT_ADMIN, MESSAGE_REQUEST, request, "restore");
}
END_TEST

static Bytes session_of(enum sender sender)
{
    Request *request = request_of(OP__KIND__PUT, "a");

    request->id = message_create(&request_id__descriptor, arena);
    request->id->session = bytes_of(arena_zeroed(arena, SESSION_BYTES, 1), SESSION_BYTES);
    ck_assert(!is_refused(sender, MESSAGE_REQUEST, request));
    return request->id->session;
}

START_TEST(the_same_session_is_another_for_each_user)
{
    ck_assert(bytes_equal(session_of(WRITER), session_of(WRITER)));
    ck_assert(!bytes_equal(session_of(WRITER), session_of(TENANT)));
    ck_assert(!bytes_equal(session_of(WRITER), session_of(ADMIN)));
}
END_TEST

/* Returns "the prefix that is scanned > where the scan goes on once that has ended". */
static const char *narrowed(const char *from)
{
    Request *request = request_of(OP__KIND__SCAN, "");
    Result *results[] = {message_create(&result__descriptor, arena),
                         message_create(&result__descriptor, arena)};
    Reply reply = REPLY__INIT;

    request->ops[1]->value = bytes_of_text(from);
    ck_assert(!is_refused(TENANT, MESSAGE_REQUEST, request));
    reply.results = results;
    reply.n_results = COUNT_OF(results);
    narrow_scans_continue(
        narrow_scans(user_named(map->access, bytes_of_text(names[TENANT])), request, arena),
        &reply);

    ck_assert(!results[0]->more);
    return arena_print(arena, "%.*s>%.*s", (int)request->ops[1]->key.len, request->ops[1]->key.data,
                       (int)results[1]->value.len,
                       results[1]->more ? (const char *)results[1]->value.data : "");
}

START_TEST(a_scan_goes_through_the_users_prefixes_in_turn)
{
    ck_assert_str_eq(narrowed(""), "a>c");
    ck_assert_str_eq(narrowed("a5"), "a>c");
    ck_assert_str_eq(narrowed("b"), "c>");
    ck_assert_str_eq(narrowed("z"), "c>");
}
END_TEST

START_TEST(the_list_of_users_has_secrets_only_when_they_are_asked_for)
{
    UsersReq request = USERS_REQ__INIT;

    ck_assert(!is_refused(ADMIN, MESSAGE_USERS_REQ, &request));
    ck_assert_uint_eq(listed->access->n_users, 4);
    ck_assert_uint_eq(listed->access->users[1]->id.len, 0);

    request.with_secrets = true;
    ck_assert(!is_refused(ADMIN, MESSAGE_USERS_REQ, &request));
    ck_assert(bytes_equal(message_pack(listed->access, arena), message_pack(map->access, arena)));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, each_message_is_refused_without_the_right_to_it);
    tcase_add_test(tests, each_operation_is_refused_without_the_role_or_the_prefix);
    tcase_add_test(tests, each_change_to_the_directory_is_refused_to_all_but_administrators);
    tcase_add_test(tests, of_a_requests_fields_only_that_of_a_restore_needs_an_administrator);
    tcase_add_test(tests, the_same_session_is_another_for_each_user);
    tcase_add_test(tests, a_scan_goes_through_the_users_prefixes_in_turn);
    tcase_add_test(tests, the_list_of_users_has_secrets_only_when_they_are_asked_for);
}
