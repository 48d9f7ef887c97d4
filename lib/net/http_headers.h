/* The values of two HTTP headers: Authorization and Host. */
#ifndef NET_HTTP_HEADERS_H
#define NET_HTTP_HEADERS_H

#include "base/bytes.h"

enum {
    HTTP_LOGIN_MAX_BYTES = 1536
};

struct http_login {
    Bytes name; /* both point into `decoded` */
    Bytes password;
    uint8_t decoded[HTTP_LOGIN_MAX_BYTES];
};

/* Reads Basic credentials (RFC 7617). False for NULL, and for anything else. */
bool http_parse_basic(const char *authorization, struct http_login *login);

/* `host` is the header's value, whose port does not count. An IPv6 `name` has no brackets. */
bool http_host_is(const char *host, const char *name);
bool http_host_is_loopback(const char *host);

#endif
