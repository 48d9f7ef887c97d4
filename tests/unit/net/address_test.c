/* Addresses as people write them. */
#include <string.h>

#include "base/memory.h"
#include "net/address.h"
#include "tests/support/suite.h"

static struct address parse(const char *text)
{
    struct address address;
    struct error error;

    ck_assert_msg(address_parse(text, &address, &error), "%s", error.text);
    return address;
}

START_TEST(numbers_and_names_come_back_in_lower_case)
{
    static const char *const cases[][2] = {
        {"10.0.0.1:7400", "10.0.0.1:7400"},
        {"[::1]:1", "[::1]:1"},
        {"[FE80::1%eth0]:65535", "[fe80::1%eth0]:65535"},
        {"DB-1.Example.org:07400", "db-1.example.org:7400"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct address address = parse(cases[i][0]);
        struct address_text formatted = address_format(&address);

        ck_assert_str_eq(formatted.text, cases[i][1]);
    }
}
END_TEST

START_TEST(a_bad_address_is_refused_with_its_fault)
{
    static const char *const cases[][2] = {
        {"", "port is missing"},     {"[::1]", "port is missing"},     {"host:", "1 to 65535"},
        {"host:0", "1 to 65535"},    {"host:65536", "1 to 65535"},     {"host:+1", "1 to 65535"},
        {":7400", "the host must"},  {"::1:7400", "goes in brackets"}, {"[host]:1", "IPv6 address"},
        {"1.2.3:1", "four numbers"}, {"two words:1", "only letters"},
    };
    struct address address;
    struct error error;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert(!address_parse(cases[i][0], &address, &error));
        ck_assert_msg(strstr(error.text, cases[i][1]) != NULL, "%s", error.text);
    }
}
END_TEST

START_TEST(only_unspecified_addresses_are_wildcards)
{
    struct address addresses[] = {parse("0.0.0.0:1"), parse("[0::0]:1"), parse("[::1]:1")};

    ck_assert(address_is_wildcard(&addresses[0]));
    ck_assert(address_is_wildcard(&addresses[1]));
    ck_assert(!address_is_wildcard(&addresses[2]));
}
END_TEST

START_TEST(an_ipv6_address_resolves_to_itself)
{
    struct address address = parse("[::1]:7400");
    struct error error;
    struct addrinfo *endpoints = address_resolve(&address, &error);
    struct address_text resolved = address_of_socket(endpoints->ai_addr);

    ck_assert_str_eq(resolved.text, "[::1]:7400");
    freeaddrinfo(endpoints);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, numbers_and_names_come_back_in_lower_case);
    tcase_add_test(tests, a_bad_address_is_refused_with_its_fault);
    tcase_add_test(tests, only_unspecified_addresses_are_wildcards);
    tcase_add_test(tests, an_ipv6_address_resolves_to_itself);
}
