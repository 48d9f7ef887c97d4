/* The identity in a certificate. */
#include "net/tls_identity.h"

#include <openssl/x509.h>
#include <stdbool.h>
#include <string.h>

/* An absent field is empty. One that is repeated, too long or has a NUL in it could be read as
 * another name than its issuer meant, so it spoils the whole subject. */
static bool read_field(const X509_NAME *subject, int field, char text[static NAME_MAX_BYTES + 1])
{
    int position = X509_NAME_get_index_by_NID(subject, field, -1);

    text[0] = '\0';
    if (position < 0) {
        return true;
    }
    if (X509_NAME_get_index_by_NID(subject, field, position) >= 0) {
        return false;
    }

    unsigned char *value = NULL;
    int length = ASN1_STRING_to_UTF8(
        &value, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, position)));
    bool fits = length > 0 && length <= NAME_MAX_BYTES && memchr(value, 0, (size_t)length) == NULL;
    if (fits) {
        memcpy(text, value, (size_t)length);
        text[length] = '\0';
    }
    OPENSSL_free(value);
    return fits;
}

struct tls_identity tls_identity_of(const X509 *certificate)
{
    const struct tls_identity anonymous = {.holder = TLS_ANONYMOUS};
    struct tls_identity identity = anonymous;
    char unit[NAME_MAX_BYTES + 1];

    if (certificate == NULL) {
        return anonymous;
    }

    const X509_NAME *subject = X509_get_subject_name(certificate);
    if (!read_field(subject, NID_organizationName, identity.cluster) ||
        !read_field(subject, NID_organizationalUnitName, unit) ||
        !read_field(subject, NID_commonName, identity.name) || identity.name[0] == '\0' ||
        X509_digest(certificate, EVP_sha256(), identity.fingerprint, NULL) != 1) {
        return anonymous;
    }

    if (strcmp(unit, "client") == 0) {
        identity.holder = TLS_CLIENT;
    } else if (strcmp(unit, "node") == 0 && identity.cluster[0] != '\0') {
        identity.holder = TLS_NODE;
    }
    return identity.holder != TLS_ANONYMOUS ? identity : anonymous;
}
