/* Makes keys, and signs certificates for them. */
#include "pki/issue.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>

#include "base/invariant.h"
#include "base/memory.h"

#define CLOCK_SKEW_S DAY_S

enum {
    SERIAL_BITS = 127
};

struct signer {
    X509 *certificate;
    EVP_PKEY *key;
};

static const char *const loopback_hosts[] = {"localhost", "127.0.0.1", "::1"};

struct certificate issue_terms(enum holder_role role, const char *cluster, const char *name,
                               time_t now, int64_t days)
{
    return (struct certificate){
        .role = role,
        .cluster = cluster,
        .name = name,
        .valid_from = now - CLOCK_SKEW_S,
        .valid_until = now + days * DAY_S,
    };
}

static bool set_serial(X509 *x509)
{
    BIGNUM *serial = BN_new();
    bool is_set = serial != NULL &&
                  BN_rand(serial, SERIAL_BITS, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) == 1 &&
                  BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(x509)) != NULL;

    BN_free(serial);
    return is_set;
}

static bool add_to_subject(X509 *x509, int part, const char *text)
{
    return X509_NAME_add_entry_by_NID(X509_get_subject_name(x509), part, MBSTRING_UTF8,
                                      (const unsigned char *)text, -1, -1, 0) == 1;
}

static bool set_subject(X509 *x509, const struct certificate *terms, struct arena *arena)
{
    const char *name = terms->name;

    if (terms->role == HOLDER_AUTHORITY) {
        uint8_t suffix[sizeof(uint32_t)];
        if (RAND_bytes(suffix, sizeof(suffix)) != 1) {
            return false;
        }
        name = arena_print(arena, "%s-%08x", name, bytes_read_u32(suffix));
    }
    return add_to_subject(x509, NID_organizationName, terms->cluster) &&
           add_to_subject(x509, NID_organizationalUnitName, holder_role_name(terms->role)) &&
           add_to_subject(x509, NID_commonName, name);
}

static bool set_validity(X509 *x509, const struct certificate *terms, const X509 *issuer)
{
    if (ASN1_TIME_set(X509_getm_notBefore(x509), terms->valid_from) == NULL ||
        ASN1_TIME_set(X509_getm_notAfter(x509), terms->valid_until) == NULL) {
        return false;
    }
    return ASN1_TIME_compare(X509_get0_notAfter(x509), X509_get0_notAfter(issuer)) <= 0 ||
           X509_set1_notAfter(x509, X509_get0_notAfter(issuer)) == 1;
}

static bool add_extension(X509 *x509, X509 *issuer, int kind, const char *value)
{
    X509V3_CTX context = {0};
    X509V3_set_ctx(&context, issuer, x509, NULL, NULL, 0);

    X509_EXTENSION *extension = X509V3_EXT_nconf_nid(NULL, &context, kind, value);
    bool added = extension != NULL && X509_add_ext(x509, extension, -1) == 1;
    X509_EXTENSION_free(extension);
    return added;
}

static bool add_usage(X509 *x509, X509 *issuer, enum holder_role role)
{
    if (role == HOLDER_AUTHORITY) {
        return add_extension(x509, issuer, NID_basic_constraints, "critical,CA:TRUE,pathlen:0") &&
               add_extension(x509, issuer, NID_key_usage, "critical,keyCertSign,cRLSign");
    }
    return add_extension(x509, issuer, NID_basic_constraints, "critical,CA:FALSE") &&
           add_extension(x509, issuer, NID_key_usage, "critical,digitalSignature") &&
           add_extension(x509, issuer, NID_ext_key_usage,
                         role == HOLDER_NODE ? "serverAuth,clientAuth" : "clientAuth") &&
           add_extension(x509, issuer, NID_authority_key_identifier, "keyid:always");
}

/* Not through OpenSSL's configuration syntax, in which a comma would start another name. */
static bool add_host(GENERAL_NAMES *names, const char *host)
{
    ASN1_OCTET_STRING *number = a2i_IPADDRESS(host);
    GENERAL_NAME *name =
        a2i_GENERAL_NAME(NULL, NULL, NULL, number != NULL ? GEN_IPADD : GEN_DNS, host, 0);
    ASN1_OCTET_STRING_free(number);
    if (name == NULL) {
        return false;
    }

    bool is_new = true;
    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++) {
        is_new = is_new && GENERAL_NAME_cmp(sk_GENERAL_NAME_value(names, i), name) != 0;
    }
    if (is_new && sk_GENERAL_NAME_push(names, name) > 0) {
        return true;
    }
    GENERAL_NAME_free(name);
    return !is_new;
}

static bool add_hosts(X509 *x509, const struct certificate *terms)
{
    GENERAL_NAMES *names = GENERAL_NAMES_new();
    bool added = names != NULL;

    for (size_t i = 0; added && i < terms->host_count; i++) {
        added = add_host(names, terms->hosts[i]);
    }
    for (size_t i = 0; added && i < COUNT_OF(loopback_hosts); i++) {
        added = add_host(names, loopback_hosts[i]);
    }
    added = added && X509_add1_ext_i2d(x509, NID_subject_alt_name, names, 0, 0) == 1;
    GENERAL_NAMES_free(names);
    return added;
}

static bool fill_and_sign(struct signer made, const struct certificate *terms, struct signer issuer,
                          struct arena *arena)
{
    X509 *x509 = made.certificate;

    return X509_set_version(x509, X509_VERSION_3) == 1 && set_serial(x509) &&
           set_subject(x509, terms, arena) &&
           X509_set_issuer_name(x509, X509_get_subject_name(issuer.certificate)) == 1 &&
           set_validity(x509, terms, issuer.certificate) && X509_set_pubkey(x509, made.key) == 1 &&
           add_extension(x509, issuer.certificate, NID_subject_key_identifier, "hash") &&
           add_usage(x509, issuer.certificate, terms->role) &&
           (terms->role != HOLDER_NODE || add_hosts(x509, terms)) &&
           X509_sign(x509, issuer.key, EVP_sha256()) > 0;
}

static const char *take_text(BIO *output, struct arena *arena)
{
    char *data = NULL;
    long size = BIO_get_mem_data(output, &data);
    const char *text = arena_print(arena, "%.*s", (int)size, data);

    BIO_reset(output);
    return text;
}

static bool encode(struct signer made, struct credential *issued, struct arena *arena)
{
    BIO *output = BIO_new(BIO_s_secmem());
    bool encoded = output != NULL && PEM_write_bio_X509(output, made.certificate) == 1;

    if (encoded) {
        issued->certificate = take_text(output, arena);
        encoded = PEM_write_bio_PrivateKey(output, made.key, NULL, NULL, 0, NULL, NULL) == 1;
        issued->key = take_text(output, arena);
    }
    BIO_free(output);
    return encoded;
}

static bool load_authority(const struct credential *authority, time_t valid_from,
                           struct signer *signer, struct error *error)
{
    BIO *input = BIO_new_mem_buf(authority->key, -1);
    signer->key = input != NULL ? PEM_read_bio_PrivateKey(input, NULL, NULL, "") : NULL;
    signer->certificate = certificate_decode(authority->certificate);
    BIO_free(input);

    if (signer->key == NULL || signer->certificate == NULL ||
        X509_check_ca(signer->certificate) == 0 ||
        X509_check_private_key(signer->certificate, signer->key) != 1) {
        return error_set(error, "expected an authority's certificate and its unencrypted key");
    }

    time_t now = valid_from + CLOCK_SKEW_S;
    return X509_cmp_time(X509_get0_notAfter(signer->certificate), &now) > 0 ||
           error_set(error, "the authority has expired, and must be replaced");
}

static bool make(const struct certificate *terms, const struct signer *authority,
                 struct credential *issued, struct arena *arena, struct error *error)
{
    struct signer made = {.certificate = X509_new(), .key = EVP_EC_gen("P-256")};
    bool is_made = made.certificate != NULL && made.key != NULL &&
                   fill_and_sign(made, terms, authority != NULL ? *authority : made, arena) &&
                   encode(made, issued, arena);

    if (!is_made) {
        const char *reason = ERR_reason_error_string(ERR_peek_last_error());
        error_set(error, "cannot make a certificate for %s: %s", terms->name,
                  reason != NULL ? reason : "OpenSSL gives no reason");
    }
    X509_free(made.certificate);
    EVP_PKEY_free(made.key);
    return is_made;
}

bool issue_credential(const struct certificate *terms, const struct credential *authority,
                      struct credential *issued, struct arena *arena, struct error *error)
{
    INVARIANT((authority == NULL) == (terms->role == HOLDER_AUTHORITY));

    struct signer signer = {0};
    bool is_issued = authority == NULL
                         ? make(terms, NULL, issued, arena, error)
                         : load_authority(authority, terms->valid_from, &signer, error) &&
                               make(terms, &signer, issued, arena, error);

    X509_free(signer.certificate);
    EVP_PKEY_free(signer.key);
    ERR_clear_error();
    return is_issued;
}
