/* Reading the users of a map. */
#include "access/user.h"

#include <strings.h>

#include "base/memory.h"

static const char *const role_names[] = {
    [USER__ROLE__INVALID] = "unknown",
    [USER__ROLE__READ] = "read",
    [USER__ROLE__WRITE] = "write",
    [USER__ROLE__ADMIN] = "admin",
};

static int compare_name_to_user(const void *name, const void *user)
{
    return bytes_compare(*(const Bytes *)name, bytes_of_text((*(User *const *)user)->name));
}

User *user_named(const Access *access, Bytes name)
{
    if (access == NULL || access->n_users == 0) {
        return NULL;
    }

    User **found = bsearch(&name, access->users, access->n_users, sizeof(*access->users),
                           compare_name_to_user);
    return found != NULL ? *found : NULL;
}

User *user_of_certificate(const Access *access, const struct client_certificate *certificate)
{
    User *user = user_named(access, bytes_of_text(certificate->user));

    if (user == NULL || !user->only_listed_certificates) {
        return user;
    }
    for (size_t i = 0; i < user->n_certificates; i++) {
        if (bytes_equal(user->certificates[i],
                        bytes_of(certificate->fingerprint, FINGERPRINT_BYTES))) {
            return user;
        }
    }
    return NULL;
}

const char *user_role_name(User__Role role)
{
    return role_names[(size_t)role < COUNT_OF(role_names) ? role : USER__ROLE__INVALID];
}

User__Role user_role_named(const char *name)
{
    for (size_t role = USER__ROLE__READ; role < COUNT_OF(role_names); role++) {
        if (strcasecmp(role_names[role], name) == 0) {
            return (User__Role)role;
        }
    }
    return USER__ROLE__INVALID;
}

/* Built up and not pared down, so that a field of a later version stays behind too. */
static User *user_without_secrets(const User *user, struct arena *arena)
{
    User shown = USER__INIT;
    PasswordHash password = PASSWORD_HASH__INIT;

    shown.name = user->name;
    shown.role = user->role;
    shown.prefixes = user->prefixes;
    shown.n_prefixes = user->n_prefixes;
    shown.no_scripts = user->no_scripts;
    shown.only_listed_certificates = user->only_listed_certificates;
    shown.certificates = user->certificates;
    shown.n_certificates = user->n_certificates;
    if (user->password != NULL) {
        password.scheme = user->password->scheme;
        shown.password = &password;
    }
    return message_copy(&shown, arena);
}

Access *access_without_secrets(const Access *access, struct arena *arena)
{
    Access *shown = message_create(&access__descriptor, arena);

    shown->login_required = access != NULL && access->login_required;
    for (size_t i = 0; access != NULL && i < access->n_users; i++) {
        ARENA_APPEND(arena, shown->users, shown->n_users,
                     user_without_secrets(access->users[i], arena));
    }
    return shown;
}
