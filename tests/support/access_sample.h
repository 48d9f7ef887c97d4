/* Users and maps for the tests of access. */
#ifndef TESTS_SUPPORT_ACCESS_SAMPLE_H
#define TESTS_SUPPORT_ACCESS_SAMPLE_H

#include "access/user_changes.h"

/* With an id that no other has. `prefixes` has spaces between them, and may be "". */
User *sample_user(const char *name, User__Role role, const char *prefixes, struct arena *arena);

/* Requires a login, and has only the administrator "admin". */
Map *sample_access_map(struct arena *arena);

/* Applies a request that sets whatever `user` has, and gives the map a new epoch. */
bool sample_change(Map *map, AdminRequest__Kind kind, User *user, struct arena *arena,
                   struct error *reason);

#endif
