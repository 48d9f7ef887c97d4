/* The main function of every unit test program. */
#include "tests/support/suite.h"

#include <errno.h>
#include <stdlib.h>

/* Only there to end a test that hangs: sanitizers and a busy machine must fit well within it. */
enum {
    TIMEOUT_S = 120
};

int main(void)
{
    Suite *suite = suite_create(program_invocation_short_name);
    TCase *tests = tcase_create("all");

    tcase_set_timeout(tests, TIMEOUT_S);
    add_tests(tests);
    suite_add_tcase(suite, tests);

    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);

    return failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
