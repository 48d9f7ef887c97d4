/* Who each client is: logging in, and following the users as the map changes. */
#include "kvd/authenticate.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/table.h"

#define FAILURES_LOGGED_EVERY_US (60 * SECOND_US)

struct caller {
    struct authenticator *authenticator;
    peer_id peer;

    const User *user; /* this and `claimed` point into the authenticator's copy */
    bool by_certificate;
    bool has_tried_certificate;
    bool is_revoked;
    bool is_closed;

    const User *claimed; /* whose password is being checked, or has been */
    enum password_verdict verdict;
    void (*callback)(void *context);
    void *context;
};

struct authenticator {
    const struct settings *settings;
    struct host *host;
    const struct map_cache *map_cache; /* may be NULL */
    User anyone;

    struct arena *arena;
    const Access *access;
    uint64_t epoch;
    bool login_required;

    struct table callers; /* by peer */
    bool has_some_to_close;

    uint64_t failures; /* since the last line about them */
    uint64_t log_failures_at_us;
};

struct authenticator *authenticator_create(const struct settings *settings, struct host *host)
{
    struct authenticator *self = memory_allocate(sizeof(*self));

    *self = (struct authenticator){
        .settings = settings,
        .host = host,
        .anyone = USER__INIT,
        .login_required = settings->login_required,
    };
    self->anyone.name = DEFAULT_USER;
    self->anyone.role = USER__ROLE__ADMIN;
    return self;
}

void authenticator_destroy(struct authenticator *self)
{
    table_release(&self->callers);
    arena_release(self->arena);
    free(self);
}

void authenticator_use_map_cache(struct authenticator *self, const struct map_cache *map_cache)
{
    self->map_cache = map_cache;
}

const char *authenticator_explain_unchecked(const struct authenticator *self, struct arena *arena)
{
    if (self->access != NULL) {
        return LOGIN_UNCHECKED_TEXT;
    }
    return self->map_cache != NULL ? map_cache_explain_wait(self->map_cache, arena)
                                   : "this node has not joined a cluster yet";
}

const Access *authenticator_access(const struct authenticator *self)
{
    return self->access;
}

static bool has_users(const struct authenticator *self)
{
    return self->access != NULL && self->access->n_users > 0;
}

bool authenticator_requires_login(const struct authenticator *self)
{
    return self->login_required;
}

bool authenticator_takes_logins(const struct authenticator *self)
{
    return self->login_required || has_users(self);
}

bool authenticator_is_undecided(const struct authenticator *self)
{
    return self->access == NULL && (self->login_required || self->settings->has_tls);
}

static const User *user_by_certificate(const struct caller *caller)
{
    const struct authenticator *authenticator = caller->authenticator;
    struct client_certificate certificate;

    return has_users(authenticator) &&
                   authenticator->host->certificate(authenticator->host, caller->peer, &certificate)
               ? user_of_certificate(authenticator->access, &certificate)
               : NULL;
}

/* The same user in the present map, if it still has the same password. */
static const User *user_by_old_password(const struct authenticator *self, const User *old)
{
    const User *user = user_named(self->access, bytes_of_text(old->name));

    return user != NULL && user->password != NULL && bytes_equal(user->id, old->id) &&
                   bytes_equal(user->password->hash, old->password->hash)
               ? user
               : NULL;
}

static void follow(struct authenticator *self, struct caller *caller)
{
    const User *old = caller->user;

    if (caller->claimed != NULL) {
        caller->claimed = user_by_old_password(self, caller->claimed);
    }
    if (old == NULL) {
        caller->has_tried_certificate = false;
        return;
    }

    caller->user =
        caller->by_certificate ? user_by_certificate(caller) : user_by_old_password(self, old);
    if (caller->user == NULL || !bytes_equal(caller->user->id, old->id)) {
        caller->user = NULL;
        caller->is_revoked = true;
        self->has_some_to_close = true;
    }
}

void authenticator_follow_map(struct authenticator *self, const Map *map)
{
    if (map == NULL || map->epoch == self->epoch) {
        return;
    }

    struct arena *old_arena = self->arena;
    self->arena = arena_create();
    self->epoch = map->epoch;
    self->access = map->access != NULL ? message_copy(map->access, self->arena)
                                       : message_create(&access__descriptor, self->arena);

    if (self->access->login_required && !self->login_required) {
        log_warning("requiring a login because another node does, although this one's file says "
                    "login = off; make the files agree");
    }
    if (!self->access->login_required && self->settings->login_required) {
        log_warning("other nodes may still serve clients without a login, until the coordinators "
                    "have heard that this one requires it");
    }
    self->login_required = self->settings->login_required || self->access->login_required;

    size_t position = 0;
    for (struct caller *each; (each = table_next(&self->callers, &position)) != NULL;) {
        follow(self, each);
    }
    arena_release(old_arena);
}

void authenticator_close_revoked(struct authenticator *self,
                                 bool (*is_owed_answer)(void *context, peer_id client),
                                 void *context)
{
    size_t position = 0;

    if (!self->has_some_to_close) {
        return;
    }
    self->has_some_to_close = false;
    for (struct caller *each; (each = table_next(&self->callers, &position)) != NULL;) {
        if (!each->is_revoked || each->is_closed) {
            continue;
        }
        if (is_owed_answer(context, each->peer)) {
            self->has_some_to_close = true;
        } else {
            each->is_closed = true;
            self->host->close(self->host, each->peer);
        }
    }
}

struct caller *caller_create(struct authenticator *authenticator, peer_id client)
{
    struct caller *self = memory_allocate(sizeof(*self));

    *self =
        (struct caller){.authenticator = authenticator, .peer = client, .verdict = PASSWORD_WRONG};
    table_put(&authenticator->callers, client, self);
    return self;
}

void caller_destroy(struct caller *self)
{
    table_remove(&self->authenticator->callers, self->peer);
    free(self);
}

static void become(struct caller *self, const User *user, bool by_certificate)
{
    struct host *host = self->authenticator->host;

    if ((user != NULL) != (self->user != NULL)) {
        host->set_logged_in(host, self->peer, user != NULL);
    }
    self->user = user;
    self->by_certificate = by_certificate;
}

const User *caller_user(struct caller *self)
{
    if (self->user != NULL || self->is_revoked) {
        return self->user;
    }
    if (!self->has_tried_certificate) {
        self->has_tried_certificate = true;
        become(self, user_by_certificate(self), true);
    }
    return self->user != NULL || self->authenticator->login_required ? self->user
                                                                     : &self->authenticator->anyone;
}

const char *caller_name(const struct caller *self)
{
    return self->user != NULL ? self->user->name : DEFAULT_USER;
}

bool caller_is_revoked(const struct caller *self)
{
    return self->is_revoked;
}

/* A name that is no user's is left out: it may be a password, typed in the wrong place. */
static void log_failure(struct authenticator *self, const User *claimed)
{
    uint64_t now_us = self->host->now_us(self->host);

    self->failures++;
    if (now_us >= self->log_failures_at_us) {
        log_warning("failed logins: %ju, the last %s%s", (uintmax_t)self->failures,
                    claimed != NULL ? "as " : "not as any user with a password",
                    claimed != NULL ? claimed->name : "");
        self->failures = 0;
        self->log_failures_at_us = now_us + FAILURES_LOGGED_EVERY_US;
    }
}

static void on_verdict(void *context, uint64_t client, enum password_verdict verdict)
{
    struct authenticator *authenticator = context;
    struct caller *self = table_get(&authenticator->callers, client);

    if (verdict == PASSWORD_WRONG) {
        log_failure(authenticator, self != NULL ? self->claimed : NULL);
    }
    if (self != NULL) {
        self->verdict = verdict;
        self->callback(self->context);
    }
}

bool caller_check_password(struct caller *self, Bytes name, Bytes password,
                           void (*callback)(void *context), void *context)
{
    struct authenticator *authenticator = self->authenticator;
    const User *user = user_named(authenticator->access, name);

    self->claimed = user != NULL && user->password != NULL ? user : NULL;
    self->callback = callback;
    self->context = context;

    /* Where a login is required there is an administrator, so the users have yet to arrive. */
    if (!has_users(authenticator)) {
        self->verdict = authenticator->login_required || authenticator_is_undecided(authenticator)
                            ? PASSWORD_UNCHECKED
                            : PASSWORD_WRONG;
        return false;
    }
    if (password.len > PASSWORD_MAX_BYTES) {
        self->verdict = PASSWORD_WRONG;
        return false;
    }

    struct password_check check = {
        .hash = self->claimed != NULL ? self->claimed->password : NULL,
        .password = password,
        .callback = on_verdict,
        .context = authenticator,
        .ticket = self->peer,
    };
    self->verdict = PASSWORD_UNCHECKED;
    return authenticator->host->check_password(authenticator->host, &check);
}

enum password_verdict caller_log_in(struct caller *self)
{
    enum password_verdict verdict = self->verdict;

    if (verdict == PASSWORD_RIGHT && (self->claimed == NULL || self->is_revoked)) {
        verdict = PASSWORD_WRONG;
    }
    if (verdict == PASSWORD_RIGHT) {
        become(self, self->claimed, false);
    }
    self->claimed = NULL;
    self->verdict = PASSWORD_WRONG;
    return verdict;
}

void caller_log_out(struct caller *self)
{
    become(self, self->is_revoked ? NULL : user_by_certificate(self), true);
}
