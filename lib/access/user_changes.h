/* What an administrator's request does to the users of a map. */
#ifndef ACCESS_USER_CHANGES_H
#define ACCESS_USER_CHANGES_H

#include "access/user.h"
#include "base/error.h"

bool user_change_is_kind(AdminRequest__Kind kind);

/* For a request of such a kind. Gives the map new users, in the arena, or leaves it as it is and
 * gives the reason. A request whose state is reached already succeeds. */
bool user_change_apply(Map *map, const AdminRequest *request, struct arena *arena,
                       struct error *reason);

/* Also if the name has been added again, and for every name once too many were removed. */
bool user_was_removed(const Access *access, const char *name);

/* Makes the whole cluster require a login. If it has no administrator, `first_admin` becomes one,
 * with no password. */
void access_require_login(Map *map, const char *first_admin, struct arena *arena);

#endif
