/* Network addresses as people write them. */
#include "net/address.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyz" DIGITS ".-_"

static bool consists_of(const char *text, const char *characters)
{
    return text[0] != '\0' && text[strspn(text, characters)] == '\0';
}

static bool parse_port(const char *text, struct address *address, struct error *error)
{
    unsigned long port = consists_of(text, DIGITS) ? strtoul(text, NULL, 10) : 0;

    if (port == 0 || port > UINT16_MAX) {
        return error_set(error, "the port must be a number from 1 to 65535");
    }
    address->port = (uint16_t)port;
    return true;
}

static bool copy_host(const char *text, size_t length, struct address *address, struct error *error)
{
    if (length == 0 || length >= sizeof(address->host)) {
        return error_set(error, "the host must have 1 to %zu characters",
                         sizeof(address->host) - 1);
    }
    for (size_t i = 0; i < length; i++) {
        address->host[i] = (char)tolower((unsigned char)text[i]);
    }
    address->host[length] = '\0';
    return true;
}

static bool check_ipv6(const char *host, struct error *error)
{
    char number[ADDRESS_HOST_BYTES];
    struct in6_addr parsed;
    const char *zone = strchrnul(host, '%');

    snprintf(number, sizeof(number), "%.*s", (int)(zone - host), host);
    if (inet_pton(AF_INET6, number, &parsed) != 1 ||
        (zone[0] != '\0' && !consists_of(zone + 1, NAME_CHARACTERS))) {
        return error_set(error, "the brackets must hold an IPv6 address");
    }
    return true;
}

static bool check_ipv4_or_name(const char *host, struct error *error)
{
    struct in_addr parsed;

    if (strchr(host, ':') != NULL) {
        return error_set(error, "an IPv6 address goes in brackets, as in [::1]:7400");
    }
    if (!consists_of(host, NAME_CHARACTERS)) {
        return error_set(error, "a host name has only letters, digits, '.', '-' and '_'");
    }
    if (consists_of(host, DIGITS ".") && inet_pton(AF_INET, host, &parsed) != 1) {
        return error_set(error, "an IPv4 address is four numbers from 0 to 255");
    }
    return true;
}

static bool parse(const char *text, struct address *address, struct error *error)
{
    const char *colon = strrchr(text, ':');

    if (colon == NULL || strchr(colon, ']') != NULL) {
        return error_set(error, "the port is missing");
    }

    size_t length = (size_t)(colon - text);
    bool bracketed = length >= 2 && text[0] == '[' && text[length - 1] == ']';
    bool host_is_good =
        bracketed
            ? copy_host(text + 1, length - 2, address, error) && check_ipv6(address->host, error)
            : copy_host(text, length, address, error) && check_ipv4_or_name(address->host, error);

    return host_is_good && parse_port(colon + 1, address, error);
}

bool address_parse(const char *text, struct address *address, struct error *error)
{
    return parse(text, address, error) || error_wrap(error, "'%.100s' is not HOST:PORT", text);
}

struct address_text address_format(const struct address *address)
{
    struct address_text result;
    bool is_ipv6 = strchr(address->host, ':') != NULL;

    snprintf(result.text, sizeof(result.text), "%s%s%s:%u", is_ipv6 ? "[" : "", address->host,
             is_ipv6 ? "]" : "", address->port);
    return result;
}

struct address_text address_of_socket(const struct sockaddr *socket_address)
{
    struct address address = {.host = "unknown"};

    if (socket_address->sa_family == AF_INET) {
        const struct sockaddr_in *ipv4 = (const struct sockaddr_in *)socket_address;

        inet_ntop(AF_INET, &ipv4->sin_addr, address.host, sizeof(address.host));
        address.port = ntohs(ipv4->sin_port);
    } else if (socket_address->sa_family == AF_INET6) {
        const struct sockaddr_in6 *ipv6 = (const struct sockaddr_in6 *)socket_address;

        inet_ntop(AF_INET6, &ipv6->sin6_addr, address.host, sizeof(address.host));
        address.port = ntohs(ipv6->sin6_port);
    }
    return address_format(&address);
}

bool address_is_wildcard(const struct address *address)
{
    struct in6_addr ipv6;

    return strcmp(address->host, "0.0.0.0") == 0 ||
           (inet_pton(AF_INET6, address->host, &ipv6) == 1 && IN6_IS_ADDR_UNSPECIFIED(&ipv6));
}

struct addrinfo *address_resolve(const struct address *address, struct error *error)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *endpoints = NULL;
    char port[sizeof("65535")];

    snprintf(port, sizeof(port), "%u", address->port);
    int status = getaddrinfo(address->host, port, &hints, &endpoints);
    if (status != 0) {
        error_set(error, "cannot look up %s: %s", address->host,
                  status == EAI_SYSTEM ? strerror(errno) : gai_strerror(status));
        return NULL;
    }
    return endpoints;
}
