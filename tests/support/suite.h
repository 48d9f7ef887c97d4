/* What every unit test program shares: it defines add_tests(), and suite.c supplies main(). */
#ifndef TESTS_SUPPORT_SUITE_H
#define TESTS_SUPPORT_SUITE_H

#include <check.h>

void add_tests(TCase *tests);

#endif
