/* Reading the users of a map. `access` may be NULL, as it is in a map without users. */
#ifndef ACCESS_USER_H
#define ACCESS_USER_H

#include "access/credentials.h"

enum {
    USERS_MAX = 1000,
    USER_ID_BYTES = 16,
    USER_PREFIXES_MAX = 16,
    USER_PREFIX_MAX_BYTES = 256,
    USER_CERTIFICATES_MAX = 8,
};

/* For all users together, packed: they travel with every map. */
#define ACCESS_MAX_BYTES (512 * KIB)

/* NULL if there is none. */
User *user_named(const Access *access, Bytes name);

/* The user that the certificate logs in as, or NULL. */
User *user_of_certificate(const Access *access, const struct client_certificate *certificate);

/* "read", "write" or "admin"; and back, in any case, or INVALID. */
const char *user_role_name(User__Role role);
User__Role user_role_named(const char *name);

/* A copy in the arena without ids, salts, hashes and removed names. */
Access *access_without_secrets(const Access *access, struct arena *arena);

#endif
