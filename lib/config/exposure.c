/* The rule that a daemon listens beyond loopback only with TLS and logins. */
#include "config/exposure.h"

#include <netinet/in.h>

#include "net/address.h"

enum {
    MAPPED_IPV4_OFFSET = 12
};

static bool is_loopback(const struct addrinfo *endpoint)
{
    if (endpoint->ai_family == AF_INET) {
        const struct sockaddr_in *ipv4 = (const struct sockaddr_in *)endpoint->ai_addr;
        return ntohl(ipv4->sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    }

    const struct in6_addr *ipv6 = &((const struct sockaddr_in6 *)endpoint->ai_addr)->sin6_addr;
    return IN6_IS_ADDR_LOOPBACK(ipv6) ||
           (IN6_IS_ADDR_V4MAPPED(ipv6) && ipv6->s6_addr[MAPPED_IPV4_OFFSET] == IN_LOOPBACKNET);
}

/* A name counts by what it stands for: the listener binds every endpoint of it. */
static enum exposure check_port(const char *text, const char *missing, struct error *error)
{
    struct address address;

    if (text == NULL) {
        return EXPOSURE_ALLOWED;
    }

    struct addrinfo *endpoints =
        address_parse(text, &address, error) ? address_resolve(&address, error) : NULL;
    if (endpoints == NULL) {
        return EXPOSURE_UNKNOWN;
    }

    bool is_private = true;
    for (const struct addrinfo *each = endpoints; each != NULL; each = each->ai_next) {
        is_private &= is_loopback(each);
    }
    freeaddrinfo(endpoints);
    if (is_private) {
        return EXPOSURE_ALLOWED;
    }
    error_set(error,
              "will not listen on %s, which other machines can reach, without %s; "
              "`ringvote init` writes a secured configuration. To accept the risk, set "
              "`insecure_allow_open_network = yes` in [access]",
              text, missing);
    return EXPOSURE_REFUSED;
}

enum exposure exposure_check(const struct config *config, enum peer_kind role, struct error *error)
{
    bool has_tls = config->tls.authority != NULL;
    bool has_login = config->settings.login_required;

    if ((has_tls && has_login) || config->allows_open_network) {
        return EXPOSURE_ALLOWED;
    }

    const char *missing = has_tls ? "`login = required` in [access]"
                                  : "a [tls] section and `login = required` in [access]";
    enum exposure first = check_port(config->listen[role], missing, error);
    return first != EXPOSURE_ALLOWED ? first : check_port(config->http[role], missing, error);
}
