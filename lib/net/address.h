/* Network addresses as people write them: 10.0.0.1:7400, [::1]:7400 or db1.example.org:7400. */
#ifndef NET_ADDRESS_H
#define NET_ADDRESS_H

#include <netdb.h>
#include <stdint.h>

#include "base/error.h"

enum {
    ADDRESS_HOST_BYTES = 256,
    ADDRESS_TEXT_BYTES = ADDRESS_HOST_BYTES + sizeof("[]:65535"),
};

struct address {
    char host[ADDRESS_HOST_BYTES]; /* in lower case, without brackets */
    uint16_t port;                 /* not 0 */
};

/* A struct, so that a function can return it and a call can stand in a printf. */
struct address_text {
    char text[ADDRESS_TEXT_BYTES];
};

/* Checks the form alone: no name is looked up. */
bool address_parse(const char *text, struct address *address, struct error *error);

struct address_text address_format(const struct address *address);

/* The address of an IPv4 or IPv6 socket, in numbers. */
struct address_text address_of_socket(const struct sockaddr *socket_address);

/* 0.0.0.0 or [::]: good for listening, but no place for another machine to dial. */
bool address_is_wildcard(const struct address *address);

/* The TCP endpoints of an address, to be freed with freeaddrinfo(); NULL on failure. For a name,
 * this blocks. */
struct addrinfo *address_resolve(const struct address *address, struct error *error);

#endif
