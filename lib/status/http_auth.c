/* Who may see a daemon's metrics and pages. */
#include "status/http_auth.h"

#include <openssl/crypto.h>

#include "access/rights.h"
#include "base/memory.h"
#include "cluster/cluster_view.h"
#include "net/http_headers.h"
#include "transport/log_throttle.h"

enum {
    WAITING_MAX = 32
};

/* A request whose password is being checked. */
struct waiter {
    struct evhttp_request *request; /* NULL while the place is free */
    struct arena *arena;
    Bytes name;
    Bytes hash; /* that it is checked against */
};

struct http_auth {
    const struct monitored *daemon;
    http_handler *on_admitted;
    void *context;

    struct address address;
    struct log_throttle log_throttle;
    struct waiter waiters[WAITING_MAX];
};

struct http_auth *http_auth_create(const struct monitored *daemon, http_handler *on_admitted,
                                   void *context)
{
    struct http_auth *self = memory_zeroed(1, sizeof(*self));
    struct error ignored;

    self->daemon = daemon;
    self->on_admitted = on_admitted;
    self->context = context;
    address_parse(daemon->config->http[daemon->role], &self->address, &ignored);
    return self;
}

static void turn_away_for_now(struct evhttp_request *request)
{
    http_answer_line(request, HTTP_STATUS_UNAVAILABLE,
                     "This daemon cannot check a login just now. Try again.");
}

void http_auth_destroy(struct http_auth *self)
{
    for (size_t i = 0; i < WAITING_MAX; i++) {
        if (self->waiters[i].request != NULL) {
            turn_away_for_now(self->waiters[i].request);
            arena_release(self->waiters[i].arena);
        }
    }
    free(self);
}

/* NULL until the daemon has a map with users. */
static const Access *present_access(const struct http_auth *self)
{
    const Map *map = cluster_view_map(self->daemon->logic->cluster(self->daemon->logic));

    return map != NULL ? map->access : NULL;
}

static void admit_user(struct http_auth *self, struct evhttp_request *request, const User *user)
{
    if (user_has_right(user, message_right(MESSAGE_STATUS_REQ))) {
        self->on_admitted(self->context, request);
    } else {
        http_answer_line(request, HTTP_STATUS_UNAUTHORIZED,
                         "This cluster requires a login: give the name and password of a user, or "
                         "its certificate.");
    }
}

static void on_verdict(void *context, uint64_t place, enum password_verdict verdict)
{
    struct http_auth *self = context;
    struct waiter waiter = self->waiters[place];
    const User *user = user_named(present_access(self), waiter.name);

    /* The user may have been removed, or have a new password, since the check began. */
    bool is_right = verdict == PASSWORD_RIGHT && user != NULL && user->password != NULL &&
                    bytes_equal(user->password->hash, waiter.hash);

    self->waiters[place] = (struct waiter){0};
    arena_release(waiter.arena);
    if (verdict == PASSWORD_UNCHECKED) {
        turn_away_for_now(waiter.request);
        return;
    }
    if (!is_right) {
        log_throttle_log(&self->log_throttle, "refused an HTTP request: wrong name or password");
    }
    admit_user(self, waiter.request, is_right ? user : NULL);
}

static bool start_check(struct http_auth *self, struct evhttp_request *request,
                        const struct http_login *login)
{
    const User *user = user_named(present_access(self), login->name);
    struct password_check check = {
        .hash = user != NULL ? user->password : NULL,
        .password = login->password,
        .callback = on_verdict,
        .context = self,
    };

    while (check.ticket < WAITING_MAX && self->waiters[check.ticket].request != NULL) {
        check.ticket++;
    }
    if (check.ticket == WAITING_MAX ||
        !self->daemon->host->check_password(self->daemon->host, &check)) {
        return false;
    }

    struct waiter *waiter = &self->waiters[check.ticket];
    waiter->request = request;
    waiter->arena = arena_create();
    waiter->name = arena_copy_bytes(waiter->arena, login->name);
    if (check.hash != NULL) {
        waiter->hash = arena_copy_bytes(waiter->arena, check.hash->hash);
    }
    return true;
}

static const User *user_by_certificate(const struct http_auth *self, struct evhttp_request *request)
{
    struct tls_identity identity = http_identity(request, self->daemon->tls);
    struct client_certificate certificate;

    if (identity.holder != TLS_CLIENT) {
        return NULL;
    }
    memcpy(certificate.user, identity.name, sizeof(certificate.user));
    memcpy(certificate.fingerprint, identity.fingerprint, sizeof(certificate.fingerprint));
    return user_of_certificate(present_access(self), &certificate);
}

static void check_login(struct http_auth *self, struct evhttp_request *request)
{
    struct http_login login;

    if (!http_parse_basic(http_header(request, "Authorization"), &login) ||
        login.password.len > PASSWORD_MAX_BYTES) {
        admit_user(self, request, user_by_certificate(self, request));
    } else if (!start_check(self, request, &login)) {
        turn_away_for_now(request);
    }
    OPENSSL_cleanse(&login, sizeof(login));
}

/* Any site can point a name of its own at 127.0.0.1, and so have a browser on this machine read
 * from a port that has no login. Such a request carries that name. */
static bool is_for_foreign_host(const struct http_auth *self, struct evhttp_request *request)
{
    const char *host = http_header(request, "Host");
    bool is_private = !self->daemon->config->allows_open_network ||
                      http_host_is_loopback(address_format(&self->address).text);

    return is_private && host != NULL && !http_host_is_loopback(host) &&
           !http_host_is(host, self->address.host);
}

void http_auth_check(struct http_auth *self, struct evhttp_request *request)
{
    const struct map_cache *map_cache =
        cluster_view_map_cache(self->daemon->logic->cluster(self->daemon->logic));
    const Access *access = present_access(self);
    bool requires_login =
        self->daemon->config->settings.login_required || (access != NULL && access->login_required);

    /* A removed node is told nothing of the users, so no login could succeed. */
    if (requires_login && map_cache_map(map_cache) == NULL) {
        monitored_answer_not_joined(self->daemon, request);
    } else if (requires_login && map_cache_is_removed(map_cache) &&
               (access == NULL || access->n_users == 0)) {
        http_answer_line(request, HTTP_STATUS_UNAVAILABLE,
                         "This node was removed from the cluster.");
    } else if (requires_login && access == NULL) {
        turn_away_for_now(request);
    } else if (requires_login) {
        check_login(self, request);
    } else if (is_for_foreign_host(self, request)) {
        http_answer_line(
            request, HTTP_STATUS_FORBIDDEN,
            "Without logins, this port answers only to localhost, 127.0.0.1 and [::1].");
    } else {
        self->on_admitted(self->context, request);
    }
}
