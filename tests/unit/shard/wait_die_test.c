/* Who waits for a lock and who gives up, so that transactions neither deadlock nor starve. */
#include "shard/locks.h"
#include "tests/support/suite.h"

static struct lock_owner writer_from(uint64_t time_us)
{
    static uint64_t name = 1;
    struct lock_owner owner = {.age = AGE__INIT, .holds = true, .set.exclusive = {&name, 1}};

    owner.age.time_us = time_us;
    return owner;
}

START_TEST(an_older_transaction_waits_and_a_younger_one_dies)
{
    struct locks *locks = locks_create();
    struct lock_owner older = writer_from(1);
    struct lock_owner holder = writer_from(2);
    struct lock_owner younger = writer_from(3);

    locks_hold(locks, &holder);
    ck_assert_int_eq(locks_judge(locks, &older), LOCK_WAIT);
    ck_assert_int_eq(locks_judge(locks, &younger), LOCK_DIE);

    locks_release(locks, &holder);
    locks_destroy(locks);
}
END_TEST

START_TEST(a_younger_transaction_does_not_overtake_a_waiting_one)
{
    struct locks *locks = locks_create();
    struct lock_owner older = writer_from(1);
    struct lock_owner younger = writer_from(2);

    ck_assert_int_eq(locks_judge(locks, &younger), LOCK_GRANTED);
    locks_wait(locks, &older);
    ck_assert_int_eq(locks_judge(locks, &younger), LOCK_DIE);

    locks_release(locks, &older);
    locks_destroy(locks);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, an_older_transaction_waits_and_a_younger_one_dies);
    tcase_add_test(tests, a_younger_transaction_does_not_overtake_a_waiting_one);
}
