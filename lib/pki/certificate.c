/* Reads certificates from PEM text. */
#include "pki/certificate.h"

#include <arpa/inet.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

const char *holder_role_name(enum holder_role role)
{
    static const char *const names[] = {
        [HOLDER_AUTHORITY] = "authority",
        [HOLDER_NODE] = "node",
        [HOLDER_CLIENT] = "client",
        [HOLDER_OTHER] = "other",
    };
    return names[role];
}

static const char *text_of(const ASN1_STRING *string, struct arena *arena)
{
    unsigned char *utf8 = NULL;
    int length = ASN1_STRING_to_UTF8(&utf8, string);
    const char *text = length > 0 ? arena_print(arena, "%.*s", length, utf8) : "";

    OPENSSL_free(utf8);
    return text;
}

static const char *part_of(const X509_NAME *name, int part, struct arena *arena)
{
    int index = X509_NAME_get_index_by_NID(name, part, -1);

    return index < 0 ? ""
                     : text_of(X509_NAME_ENTRY_get_data(X509_NAME_get_entry(name, index)), arena);
}

static time_t time_of(const ASN1_TIME *time)
{
    struct tm parts;

    return ASN1_TIME_to_tm(time, &parts) == 1 ? timegm(&parts) : 0;
}

static enum holder_role role_of(X509 *x509, struct arena *arena)
{
    const char *unit = part_of(X509_get_subject_name(x509), NID_organizationalUnitName, arena);

    if (X509_check_ca(x509) != 0) {
        return HOLDER_AUTHORITY;
    }
    if (strcmp(unit, holder_role_name(HOLDER_NODE)) == 0) {
        return HOLDER_NODE;
    }
    return strcmp(unit, holder_role_name(HOLDER_CLIENT)) == 0 ? HOLDER_CLIENT : HOLDER_OTHER;
}

/* NULL for a name of any other kind. */
static const char *host_of(const GENERAL_NAME *name, struct arena *arena)
{
    if (name->type != GEN_IPADD) {
        return name->type == GEN_DNS ? text_of(name->d.dNSName, arena) : NULL;
    }

    size_t size = (size_t)ASN1_STRING_length(name->d.iPAddress);
    if (size != sizeof(struct in_addr) && size != sizeof(struct in6_addr)) {
        return NULL;
    }
    return inet_ntop(size == sizeof(struct in_addr) ? AF_INET : AF_INET6,
                     ASN1_STRING_get0_data(name->d.iPAddress),
                     arena_allocate(arena, INET6_ADDRSTRLEN), INET6_ADDRSTRLEN);
}

static struct certificate describe(X509 *x509, struct arena *arena)
{
    struct certificate result = {
        .role = role_of(x509, arena),
        .cluster = part_of(X509_get_subject_name(x509), NID_organizationName, arena),
        .name = part_of(X509_get_subject_name(x509), NID_commonName, arena),
        .valid_from = time_of(X509_get0_notBefore(x509)),
        .valid_until = time_of(X509_get0_notAfter(x509)),
        .issuer = part_of(X509_get_issuer_name(x509), NID_commonName, arena),
    };

    GENERAL_NAMES *names = X509_get_ext_d2i(x509, NID_subject_alt_name, NULL, NULL);
    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++) {
        const char *host = host_of(sk_GENERAL_NAME_value(names, i), arena);
        if (host != NULL) {
            ARENA_APPEND(arena, result.hosts, result.host_count, host);
        }
    }
    GENERAL_NAMES_free(names);
    return result;
}

/* With an empty passphrase, OpenSSL never asks for one. */
static X509 *read_next(BIO *input)
{
    return input != NULL ? PEM_read_bio_X509(input, NULL, NULL, "") : NULL;
}

bool certificates_read(const char *pem, struct certificate **certificates, size_t *count,
                       struct arena *arena, struct error *error)
{
    BIO *input = BIO_new_mem_buf(pem, -1);

    *certificates = NULL;
    *count = 0;
    for (X509 *x509 = read_next(input); x509 != NULL; x509 = read_next(input)) {
        ARENA_APPEND(arena, *certificates, *count, describe(x509, arena));
        X509_free(x509);
    }
    bool reached_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
    ERR_clear_error();
    BIO_free(input);

    if (!reached_end) {
        return error_set(error, "certificate %zu is damaged", *count + 1);
    }
    return *count > 0 || error_set(error, "expected a certificate in PEM form");
}

X509 *certificate_decode(const char *pem)
{
    BIO *input = BIO_new_mem_buf(pem, -1);
    X509 *x509 = read_next(input);

    BIO_free(input);
    return x509;
}

bool certificate_is_signed_by(const char *pem, const char *authority_pem)
{
    X509 *x509 = certificate_decode(pem);
    X509 *authority = certificate_decode(authority_pem);
    bool is_signed =
        x509 != NULL && authority != NULL && X509_verify(x509, X509_get0_pubkey(authority)) == 1;

    X509_free(x509);
    X509_free(authority);
    ERR_clear_error();
    return is_signed;
}
