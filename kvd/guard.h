/* Who each client is, in either protocol: logging in, and following the users as the map changes.
 */
#ifndef KVD_GUARD_H
#define KVD_GUARD_H

#include "access/rights.h"
#include "cluster/atlas.h"

#define DEFAULT_USER "default"
#define LOGIN_UNCHECKED_TEXT \
    "the login could not be checked: too many are waiting, or this node has no users yet"

struct guard;

struct guard *guard_create(const struct settings *settings, struct host *host);

/* After all its callers. */
void guard_destroy(struct guard *self);

/* Call it as soon as there is a new map. A caller keeps its user, with the new role and prefixes,
 * unless the user is gone or no longer accepts what it logged in with: then it is revoked. */
void guard_follow_map(struct guard *self, const Map *map);

/* Lets it say what a node without a map is waiting for. The atlas must outlive the guard. */
void guard_use_atlas(struct guard *self, const struct atlas *atlas);

/* Why a login is PASSWORD_UNCHECKED, or the guard is undecided. In the arena, or constant. */
const char *guard_explain_unchecked(const struct guard *self, struct arena *arena);

/* NULL until there is a map. */
const Access *guard_access(const struct guard *self);

bool guard_requires_login(const struct guard *self);

/* Whether there are users, or a login is required. */
bool guard_takes_logins(const struct guard *self);

/* Whether a login may be required, but there is no map yet to say so or to name the users. */
bool guard_is_undecided(const struct guard *self);

/* Closes the connections of revoked callers, except those for which `is_owed_answer` is true. */
void guard_close_revoked(struct guard *self, bool (*is_owed_answer)(void *context, peer_id client),
                         void *context);

/* One connection. It may outlive that, for the commands that came before the close. */
struct caller;

struct caller *caller_create(struct guard *guard, peer_id client);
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
