/* Salted, slow hashes of passwords. */
#ifndef ACCESS_PASSWORD_H
#define ACCESS_PASSWORD_H

#include "access/credentials.h"
#include "base/error.h"

enum {
    PASSWORD_SALT_BYTES = 16,
    PASSWORD_HASH_BYTES = 32,
};

/* With today's costs, in the arena. `salt` is fresh and random. NULL if memory is short. */
PasswordHash *password_hash(Bytes password, const uint8_t salt[PASSWORD_SALT_BYTES],
                            struct arena *arena);

/* A record that no password matches, and that takes as long to check as one made today. */
PasswordHash password_decoy(void);

/* Whether the scheme is known, and the costs are neither trivial nor a way to tie a daemon up. */
bool password_hash_validate(const PasswordHash *hash, struct error *error);

/* Slow: never call it on an event loop. Any thread may. An invalid record matches nothing. */
enum password_verdict password_verify(const PasswordHash *hash, Bytes password);

#endif
