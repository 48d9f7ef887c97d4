/* Users and maps for the tests of access. */
#include "tests/support/access_sample.h"

#include <stdlib.h>

User *sample_user(const char *name, User__Role role, const char *prefixes, struct arena *arena)
{
    User *user = message_create(&user__descriptor, arena);
    char *rest = NULL;

    user->name = arena_print(arena, "%s", name);
    user->role = role;
    user->id = bytes_of(arena_allocate(arena, USER_ID_BYTES), USER_ID_BYTES);
    arc4random_buf(user->id.data, USER_ID_BYTES);
    for (char *word = strtok_r(arena_print(arena, "%s", prefixes), " ", &rest); word != NULL;
         word = strtok_r(NULL, " ", &rest)) {
        ARENA_APPEND(arena, user->prefixes, user->n_prefixes, bytes_of_text(word));
    }
    return user;
}

Map *sample_access_map(struct arena *arena)
{
    Map *map = message_create(&map__descriptor, arena);

    map->epoch = 1;
    access_require_login(map, "admin", arena);
    return map;
}

bool sample_change(Map *map, AdminRequest__Kind kind, User *user, struct arena *arena,
                   struct error *reason)
{
    AdminRequest request = ADMIN_REQUEST__INIT;

    request.kind = kind;
    request.user = user;
    request.sets_prefixes = user->n_prefixes > 0;
    request.sets_certificates = user->only_listed_certificates;
    map->epoch++;
    return user_change_apply(map, &request, arena, reason);
}
