/* The pool that gives requests their ids. */
#include "base/prng.h"
#include "command/sessions.h"
#include "tests/support/suite.h"

enum {
    SHARDS = 16,
    IN_FLIGHT = 200,
    STEPS = 20000,
    SESSIONS_MAX = IN_FLIGHT + 32 * SHARDS,
};

START_TEST(a_session_goes_back_to_the_shard_that_it_served)
{
    struct arena *arena = arena_create();
    struct sessions sessions;

    sessions_init(&sessions, 1, 0);
    const RequestId *first = sessions_borrow(&sessions, 3, arena);
    sessions_return(&sessions, 3, first);

    ck_assert(!bytes_equal(sessions_borrow(&sessions, 4, arena)->session, first->session));
    const RequestId *next = sessions_borrow(&sessions, 3, arena);
    ck_assert(bytes_equal(next->session, first->session));
    ck_assert_uint_eq(next->sequence, first->sequence + 1);

    sessions_release(&sessions);
    arena_release(arena);
}
END_TEST

/* The load falls on one shard after another, and each leaves its sessions behind. */
START_TEST(no_session_is_lent_twice_at_once_or_goes_back_and_their_number_is_bounded)
{
    struct arena *arena = arena_create();
    struct prng prng = {(uint64_t)_i};
    struct sessions sessions;
    const RequestId *ids[IN_FLIGHT] = {0};
    uint32_t shards[IN_FLIGHT];
    uint64_t sequences[SESSIONS_MAX + 1] = {0};
    bool is_lent[SESSIONS_MAX + 1] = {0};

    sessions_init(&sessions, 1, 0);
    for (uint32_t step = 0; step < STEPS; step++) {
        size_t slot = prng_below(&prng, IN_FLIGHT);
        if (ids[slot] != NULL) {
            is_lent[session_id_read(ids[slot]).low] = false;
            sessions_return(&sessions, shards[slot], ids[slot]);
        }

        shards[slot] = prng_below(&prng, 8) == 0 ? SESSIONS_ANY_SHARD : step * SHARDS / STEPS;
        ids[slot] = sessions_borrow(&sessions, shards[slot], arena);

        struct session_id id = session_id_read(ids[slot]);
        if (id.low > SESSIONS_MAX || is_lent[id.low] || id.sequence != ++sequences[id.low]) {
            ck_abort_msg("step %u got session %zu", step, (size_t)id.low);
        }
        is_lent[id.low] = true;
    }

    sessions_release(&sessions);
    arena_release(arena);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_session_goes_back_to_the_shard_that_it_served);
    tcase_add_loop_test(
        tests, no_session_is_lent_twice_at_once_or_goes_back_and_their_number_is_bounded, 0, 4);
}
