/* The values of two HTTP headers. */
#include "net/http_headers.h"

#include <arpa/inet.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <strings.h>

#define BASIC "Basic "

/* Base64 writes three bytes as four characters. */
enum {
    ENCODED_MAX_BYTES = HTTP_LOGIN_MAX_BYTES / 3 * 4,
    PADDING_MAX = 2,
};

bool http_parse_basic(const char *authorization, struct http_login *login)
{
    if (authorization == NULL || strncasecmp(authorization, BASIC, strlen(BASIC)) != 0) {
        return false;
    }

    const char *encoded = authorization + strlen(BASIC);
    encoded += strspn(encoded, " ");
    size_t length = strlen(encoded);
    size_t padding = length - strcspn(encoded, "=");
    if (length > ENCODED_MAX_BYTES || padding > PADDING_MAX) {
        return false;
    }

    /* OpenSSL decodes the padding too, as zeros. */
    int size = EVP_DecodeBlock(login->decoded, (const uint8_t *)encoded, (int)length);
    if (size <= (int)padding) {
        return false;
    }

    const uint8_t *end = login->decoded + size - padding;
    const uint8_t *colon = memchr(login->decoded, ':', (size_t)(end - login->decoded));
    if (colon == NULL) {
        return false;
    }
    login->name = bytes_of(login->decoded, (size_t)(colon - login->decoded));
    login->password = bytes_of(colon + 1, (size_t)(end - colon - 1));
    return true;
}

static Bytes name_in(const char *host)
{
    return host[0] == '[' ? bytes_of(host + 1, strcspn(host + 1, "]"))
                          : bytes_of(host, strcspn(host, ":"));
}

bool http_host_is(const char *host, const char *name)
{
    Bytes given = name_in(host);

    return given.len == strlen(name) && strncasecmp((const char *)given.data, name, given.len) == 0;
}

bool http_host_is_loopback(const char *host)
{
    Bytes given = name_in(host);
    char number[INET_ADDRSTRLEN] = "";
    struct in_addr ipv4;

    if (given.len < sizeof(number)) {
        bytes_write((uint8_t *)number, given);
    }
    if (inet_pton(AF_INET, number, &ipv4) == 1) {
        return ntohl(ipv4.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    }
    return http_host_is(host, "localhost") || http_host_is(host, "::1");
}
