/* Who each client is, in either protocol: logging in, and following the users as the map changes.
 */
#ifndef KVD_AUTHENTICATE_H
#define KVD_AUTHENTICATE_H

#include "access/rights.h"
#include "cluster/map_cache.h"

#define DEFAULT_USER "default"
#define LOGIN_UNCHECKED_TEXT \
    "the login could not be checked: too many are waiting, or this node has no users yet"

struct authenticator;

struct authenticator *authenticator_create(const struct settings *settings, struct host *host);

/* After all its callers. */
void authenticator_destroy(struct authenticator *self);

/* Call it as soon as there is a new map. A caller keeps its user, with the new role and prefixes,
 * unless the user is gone or no longer accepts what it logged in with: then it is revoked. */
void authenticator_follow_map(struct authenticator *self, const Map *map);

/* Lets its errors say what a node without a map is waiting for. `map_cache` must outlive it. */
void authenticator_use_map_cache(struct authenticator *self, const struct map_cache *map_cache);

/* Why a login is PASSWORD_UNCHECKED, or it is undecided. In the arena, or constant. */
const char *authenticator_explain_unchecked(const struct authenticator *self, struct arena *arena);

/* NULL until there is a map. */
const Access *authenticator_access(const struct authenticator *self);

bool authenticator_requires_login(const struct authenticator *self);

/* Whether there are users, or a login is required. */
bool authenticator_takes_logins(const struct authenticator *self);

/* Whether a login may be required, but there is no map yet to say so or to name the users. */
bool authenticator_is_undecided(const struct authenticator *self);

/* Closes the connections of revoked callers, except those for which `is_owed_answer` is true. */
void authenticator_close_revoked(struct authenticator *self,
                                 bool (*is_owed_answer)(void *context, peer_id client),
                                 void *context);

/* One connection. It may outlive that, for the commands that came before the close. */
struct caller;

struct caller *caller_create(struct authenticator *authenticator, peer_id client);
void caller_destroy(struct caller *self);

/* The user that it has logged in as, or that its certificate names. Failing that, NULL if a login
 * is required, and otherwise an administrator named "default". Valid until the next map. */
const User *caller_user(struct caller *self);

/* "default" for one that has not logged in, by a password or a certificate. */
const char *caller_name(const struct caller *self);

bool caller_is_revoked(const struct caller *self);

/* A login takes two steps, so that a command can still fail between them. The first returns true if
 * the callback is to come, and must not be taken again until then. The second gives the verdict,
 * once, and if that is RIGHT makes the caller that user. */
bool caller_check_password(struct caller *self, Bytes name, Bytes password,
                           void (*callback)(void *context), void *context);
enum password_verdict caller_log_in(struct caller *self);

/* Back to what a new connection would be. */
void caller_log_out(struct caller *self);

#endif
