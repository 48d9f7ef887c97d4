/* What administrators' requests do to the users of a map. */
#include "access/password.h"
#include "tests/support/access_sample.h"
#include "tests/support/suite.h"

#define ADD ADMIN_REQUEST__KIND__USER_ADD
#define SET ADMIN_REQUEST__KIND__USER_SET
#define PASSWORD ADMIN_REQUEST__KIND__USER_PASSWORD
#define REMOVE ADMIN_REQUEST__KIND__USER_REMOVE

static struct arena *arena;
static Map *map;
static struct error reason;

static void set_up(void)
{
    arena = arena_create();
    map = sample_access_map(arena);
}

static void tear_down(void)
{
    arena_release(arena);
}

static User *reader(const char *name)
{
    return sample_user(name, USER__ROLE__READ, "", arena);
}

static void apply(AdminRequest__Kind kind, User *user)
{
    ck_assert_msg(sample_change(map, kind, user, arena, &reason), "%s", reason.text);
}

static void expect_refusal(AdminRequest__Kind kind, User *user, const char *phrase)
{
    Bytes before = message_pack(map->access, arena);

    ck_assert(!sample_change(map, kind, user, arena, &reason));
    ck_assert_msg(strstr(reason.text, phrase) != NULL, "%s", reason.text);
    ck_assert(bytes_equal(before, message_pack(map->access, arena)));
}

static const User *find(const char *name)
{
    return user_named(map->access, bytes_of_text(name));
}

START_TEST(a_repeat_is_harmless_but_a_name_in_use_is_refused)
{
    User *ann = reader("ann");

    apply(ADD, ann);
    apply(ADD, ann);
    expect_refusal(ADD, reader("ann"), "exists already");
    apply(REMOVE, ann);
    apply(REMOVE, ann);
    expect_refusal(REMOVE, reader("ben"), "no user named 'ben'");
    ck_assert_uint_eq(map->access->n_users, 1);
}
END_TEST

START_TEST(the_last_administrator_cannot_be_removed_demoted_or_locked_out)
{
    User *locked = sample_user("admin", USER__ROLE__ADMIN, "", arena);

    locked->only_listed_certificates = true;
    expect_refusal(REMOVE, reader("admin"), "last administrator");
    expect_refusal(SET, reader("admin"), "last administrator");
    expect_refusal(SET, locked, "last administrator");

    locked->name = "locked";
    apply(ADD, locked);
    expect_refusal(REMOVE, reader("admin"), "last administrator");

    apply(ADD, sample_user("root", USER__ROLE__ADMIN, "", arena));
    apply(REMOVE, reader("admin"));
    access_require_login(map, "admin", arena);
    ck_assert_ptr_null(find("admin"));
}
END_TEST

START_TEST(a_name_that_comes_back_accepts_only_listed_certificates)
{
    struct client_certificate old = {"ann", {1}};
    struct client_certificate fresh = {"ann", {2}};
    Bytes fingerprint = bytes_of(fresh.fingerprint, FINGERPRINT_BYTES);

    apply(ADD, reader("ann"));
    ck_assert_ptr_nonnull(user_of_certificate(map->access, &old));
    apply(REMOVE, reader("ann"));
    apply(ADD, reader("ann"));
    ck_assert_ptr_null(user_of_certificate(map->access, &old));

    User *listing = reader("ann");
    listing->only_listed_certificates = true;
    listing->certificates = &fingerprint;
    listing->n_certificates = 1;
    apply(SET, listing);
    ck_assert_ptr_null(user_of_certificate(map->access, &old));
    ck_assert_ptr_nonnull(user_of_certificate(map->access, &fresh));
}
END_TEST

static bool restore(Access *saved)
{
    AdminRequest request = ADMIN_REQUEST__INIT;

    request.kind = ADMIN_REQUEST__KIND__USERS_RESTORE;
    request.access = saved;
    return user_change_apply(map, &request, arena, &reason);
}

START_TEST(once_too_many_names_were_removed_every_new_user_counts_as_one_of_them)
{
    Access saved = ACCESS__INIT;

    for (uint64_t name_hash = 0; name_hash < 4096; name_hash++) {
        ARENA_APPEND(arena, saved.removed, saved.n_removed, name_hash);
    }
    ck_assert(restore(&saved));
    apply(ADD, reader("ann"));
    ck_assert(!find("ann")->only_listed_certificates);

    apply(REMOVE, reader("ann"));
    apply(ADD, reader("ann"));
    ck_assert(find("ann")->only_listed_certificates);
    ck_assert_uint_eq(map->access->n_removed, 4096);
}
END_TEST

START_TEST(a_restore_adds_what_is_missing_and_leaves_the_users_that_exist)
{
    apply(ADD, reader("ann"));
    apply(ADD, reader("ben"));
    apply(ADD, reader("gone"));
    apply(REMOVE, reader("gone"));
    Access *saved = map->access;

    map = sample_access_map(arena);
    apply(ADD, sample_user("ben", USER__ROLE__WRITE, "", arena));
    ck_assert(restore(saved) && restore(saved));
    ck_assert(bytes_equal(find("ann")->id, user_named(saved, bytes_of_text("ann"))->id));
    ck_assert_int_eq(find("ben")->role, USER__ROLE__WRITE);

    apply(ADD, reader("gone"));
    ck_assert(find("gone")->only_listed_certificates);
}
END_TEST

START_TEST(a_restore_brings_back_no_user_that_this_cluster_has_removed)
{
    apply(ADD, reader("ann"));
    apply(REMOVE, reader("ann"));
    apply(ADD, reader("ann"));
    Access *saved = map->access;

    apply(REMOVE, reader("ann"));
    ck_assert(restore(saved));
    ck_assert_ptr_null(find("ann"));

    /* The backup lists her name as removed too, but that was an earlier user. */
    map = sample_access_map(arena);
    ck_assert(restore(saved));
    ck_assert_ptr_nonnull(find("ann"));
}
END_TEST

START_TEST(prefixes_are_sorted_and_those_within_another_are_dropped)
{
    apply(ADD, sample_user("ann", USER__ROLE__READ, "b/x a/ b/ a/ a/y", arena));

    ck_assert_uint_eq(find("ann")->n_prefixes, 2);
    ck_assert(bytes_equal(find("ann")->prefixes[0], bytes_of_text("a/")));
    ck_assert(bytes_equal(find("ann")->prefixes[1], bytes_of_text("b/")));
    expect_refusal(SET, sample_user("ann", USER__ROLE__ADMIN, "", arena), "no prefixes");
}
END_TEST

START_TEST(a_malformed_user_is_refused)
{
    expect_refusal(ADD, reader(""), "name");
    expect_refusal(ADD, reader("a b"), "name");
    expect_refusal(ADD, sample_user("ann", (User__Role)9, "", arena), "role");
    expect_refusal(ADD,
                   sample_user("ann", USER__ROLE__READ, "a b c d e f g h i j k l m n o p q", arena),
                   "16 prefixes");

    PasswordHash hash = password_decoy();
    User *ann = reader("ann");
    ann->password = &hash;
    hash.cost_log2 = 4;
    expect_refusal(ADD, ann, "too cheap or too dear");
    hash.cost_log2 = 64;
    expect_refusal(ADD, ann, "too cheap or too dear");
    hash.scheme = (PasswordHash__Scheme)2;
    expect_refusal(ADD, ann, "upgrade");
}
END_TEST

START_TEST(a_late_change_of_password_does_not_reach_a_later_user_of_the_name)
{
    PasswordHash hash = password_decoy();
    User *first = reader("ann");

    apply(ADD, first);
    apply(REMOVE, first);
    apply(ADD, reader("ann"));
    first->password = &hash;
    expect_refusal(PASSWORD, first, "was removed");
}
END_TEST

START_TEST(there_is_a_limit_on_the_number_of_users)
{
    Access saved = ACCESS__INIT;

    for (int i = 1; i < USERS_MAX; i++) {
        ARENA_APPEND(arena, saved.users, saved.n_users, reader(arena_print(arena, "u%d", i)));
    }
    ck_assert(restore(&saved));
    ck_assert_ptr_nonnull(find("u500"));
    expect_refusal(ADD, reader("ann"), "at most 1000 users");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, a_repeat_is_harmless_but_a_name_in_use_is_refused);
    tcase_add_test(tests, the_last_administrator_cannot_be_removed_demoted_or_locked_out);
    tcase_add_test(tests, a_name_that_comes_back_accepts_only_listed_certificates);
    tcase_add_test(tests, once_too_many_names_were_removed_every_new_user_counts_as_one_of_them);
    tcase_add_test(tests, a_restore_adds_what_is_missing_and_leaves_the_users_that_exist);
    tcase_add_test(tests, a_restore_brings_back_no_user_that_this_cluster_has_removed);
    tcase_add_test(tests, prefixes_are_sorted_and_those_within_another_are_dropped);
    tcase_add_test(tests, a_malformed_user_is_refused);
    tcase_add_test(tests, a_late_change_of_password_does_not_reach_a_later_user_of_the_name);
    tcase_add_test(tests, there_is_a_limit_on_the_number_of_users);
}
