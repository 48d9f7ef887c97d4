/* Salted, slow hashes of passwords, by OpenSSL's scrypt. */
#include "access/password.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>

enum {
    /* 32 MiB, and about a tenth of a second. */
    COST_LOG2 = 15,
    BLOCK_SIZE = 8,
    PARALLELISM = 1,

    /* Bounds on N * r * p, to which the time is proportional. Memory is 128 bytes for each N * r.
     */
    WORK_MIN = 1 << 17,
    WORK_MAX = 1 << 20,
    COST_LOG2_MAX = 20,
    FACTOR_MAX = 16,
};

#define MEMORY_MAX_BYTES (130 * MIB)

static bool derive(const PasswordHash *hash, Bytes password, uint8_t out[PASSWORD_HASH_BYTES])
{
    return EVP_PBE_scrypt((const char *)password.data, password.len, hash->salt.data,
                          hash->salt.len, (uint64_t)1 << hash->cost_log2, hash->block_size,
                          hash->parallelism, MEMORY_MAX_BYTES, out, PASSWORD_HASH_BYTES) == 1;
}

PasswordHash password_decoy(void)
{
    static const uint8_t zeros[PASSWORD_HASH_BYTES];
    PasswordHash hash = PASSWORD_HASH__INIT;

    hash.scheme = PASSWORD_HASH__SCHEME__SCRYPT;
    hash.cost_log2 = COST_LOG2;
    hash.block_size = BLOCK_SIZE;
    hash.parallelism = PARALLELISM;
    hash.salt = bytes_of(zeros, PASSWORD_SALT_BYTES);
    hash.hash = bytes_of(zeros, PASSWORD_HASH_BYTES);
    return hash;
}

PasswordHash *password_hash(Bytes password, const uint8_t salt[PASSWORD_SALT_BYTES],
                            struct arena *arena)
{
    PasswordHash hash = password_decoy();

    hash.salt = arena_copy_bytes(arena, bytes_of(salt, PASSWORD_SALT_BYTES));
    hash.hash.data = arena_allocate(arena, PASSWORD_HASH_BYTES);
    return derive(&hash, password, hash.hash.data) ? arena_copy(arena, &hash, sizeof(hash)) : NULL;
}

static bool costs_are_sane(const PasswordHash *hash)
{
    if (hash->cost_log2 > COST_LOG2_MAX || hash->block_size < 2 || hash->block_size > FACTOR_MAX ||
        hash->parallelism > FACTOR_MAX) {
        return false;
    }

    uint64_t work = (uint64_t)hash->block_size * hash->parallelism << hash->cost_log2;
    return work >= WORK_MIN && work <= WORK_MAX;
}

bool password_hash_validate(const PasswordHash *hash, struct error *error)
{
    if (hash->scheme != PASSWORD_HASH__SCHEME__SCRYPT) {
        return error_set(error, "this cluster does not know password scheme %d; upgrade it",
                         (int)hash->scheme);
    }
    if (hash->salt.len != PASSWORD_SALT_BYTES || hash->hash.len != PASSWORD_HASH_BYTES) {
        return error_set(error, "a password has a salt of %d bytes and a hash of %d",
                         PASSWORD_SALT_BYTES, PASSWORD_HASH_BYTES);
    }
    return costs_are_sane(hash) || error_set(error, "the password's hash is too cheap or too dear");
}

enum password_verdict password_verify(const PasswordHash *hash, Bytes password)
{
    uint8_t derived[PASSWORD_HASH_BYTES];
    struct error ignored;

    if (!password_hash_validate(hash, &ignored)) {
        return PASSWORD_WRONG;
    }
    if (!derive(hash, password, derived)) {
        return PASSWORD_UNCHECKED;
    }
    return CRYPTO_memcmp(derived, hash->hash.data, sizeof(derived)) == 0 ? PASSWORD_RIGHT
                                                                         : PASSWORD_WRONG;
}
