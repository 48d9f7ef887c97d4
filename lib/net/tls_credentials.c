/* The CAs, the certificate and the key of one side, read from their files and checked. */
#include "net/tls_credentials.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <time.h>

#include "base/invariant.h"
#include "base/text_file.h"

#define PEM_LINE_MAX_BYTES (16 * KIB)
#define PEM_FILE_MAX_BYTES MIB

/* PEM is text, and may have been through an editor: OpenSSL alone takes no UTF-16, for one. */
static bool read_lines(struct text_file *file, const char *path, BIO *text, struct error *error)
{
    enum text_status status;
    Bytes line;

    while ((status = text_file_read_line(file, &line, error)) == TEXT_LINE) {
        if (BIO_ctrl_pending(text) > PEM_FILE_MAX_BYTES) {
            return error_set(error, "%s: expected a PEM file of at most 1 MiB", path);
        }

        const char *start = (const char *)line.data + strspn((const char *)line.data, " \t");
        if (*start != '\0') {
            BIO_puts(text, start);
            BIO_puts(text, "\n");
        }
    }
    return status == TEXT_END;
}

/* The text is wiped when it is freed. NULL on failure. */
static BIO *read_text(const char *path, struct error *error)
{
    struct text_file *file = text_file_open(path, PEM_LINE_MAX_BYTES, error);
    if (file == NULL) {
        return NULL;
    }

    BIO *text = BIO_new(BIO_s_secmem());
    INVARIANT(text != NULL);
    if (!read_lines(file, path, text, error)) {
        BIO_free(text);
        text = NULL;
    }
    text_file_close(file);
    return text;
}

/* Without this, OpenSSL would ask at the terminal. */
static int give_no_passphrase(char *passphrase, int size, int writing, void *context)
{
    (void)writing;
    (void)context;
    memset(passphrase, 0, (size_t)size);
    return -1;
}

static bool read_certificates(const char *path, STACK_OF(X509) * certificates, struct error *error)
{
    BIO *text = read_text(path, error);
    if (text == NULL) {
        return false;
    }

    for (X509 *each; (each = PEM_read_bio_X509(text, NULL, give_no_passphrase, NULL)) != NULL;) {
        int count = sk_X509_push(certificates, each);
        INVARIANT(count > 0);
    }
    BIO_free(text);

    /* A file that is half written must not pass for one with fewer certificates. */
    if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE) {
        return error_set(error, "%s: certificate %d is damaged or cut short; copy the file again",
                         path, sk_X509_num(certificates) + 1);
    }
    return sk_X509_num(certificates) > 0 ||
           error_set(error, "%s: expected a certificate in PEM form", path);
}

static bool read_authorities(const char *path, struct tls_credentials *self, struct error *error)
{
    if (!read_certificates(path, self->authorities, error)) {
        return false;
    }
    for (int i = 0; i < sk_X509_num(self->authorities); i++) {
        X509 *authority = sk_X509_value(self->authorities, i);

        if (X509_check_ca(authority) == 0 || !X509_STORE_add_cert(self->store, authority)) {
            return error_set(error, "%s: certificate %d is not an authority's; expected ca.pem",
                             path, i + 1);
        }
    }

    /* An authority in the file is trusted even if another, which is not there, has signed it. */
    X509_STORE_set_flags(self->store, X509_V_FLAG_PARTIAL_CHAIN);
    return true;
}

static uint64_t expiry_s(const X509 *certificate)
{
    struct tm date = {0};

    ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &date);
    time_t seconds = timegm(&date);
    return seconds > 0 ? (uint64_t)seconds : 1;
}

static bool read_own(const struct tls_options *options, struct tls_credentials *self,
                     struct error *error)
{
    if (!read_certificates(options->certificate, self->chain, error)) {
        return false;
    }
    self->certificate = sk_X509_shift(self->chain);
    self->expiry.certificate_s = expiry_s(self->certificate);

    BIO *text = read_text(options->key, error);
    if (text == NULL) {
        return false;
    }
    self->key = PEM_read_bio_PrivateKey(text, NULL, give_no_passphrase, NULL);
    BIO_free(text);

    if (self->key == NULL) {
        return error_set(error, "%s: expected a private key in PEM form, with no passphrase",
                         options->key);
    }
    return X509_check_private_key(self->certificate, self->key) == 1 ||
           error_set(error, "%s is not the key of the certificate in %s", options->key,
                     options->certificate);
}

static bool check_subject(const struct tls_options *options, const X509 *certificate,
                          struct error *error)
{
    struct tls_identity identity = tls_identity_of(certificate);

    if (identity.holder != TLS_NODE) {
        return error_set(error, "%s is not a node's certificate; expected O=%s, OU=node, CN=%s",
                         options->certificate, options->cluster_name, options->node_name);
    }
    if (strcmp(identity.name, options->node_name) != 0 ||
        strcmp(identity.cluster, options->cluster_name) != 0) {
        return error_set(error, "%s is for node %s of cluster %s, but this is %s of %s",
                         options->certificate, identity.name, identity.cluster, options->node_name,
                         options->cluster_name);
    }
    return true;
}

/* Judges our certificate as the other nodes will, and notes when its authority ends. */
static bool check_chain(const struct tls_options *options, struct tls_credentials *self,
                        int purpose, struct error *error)
{
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    bool ready = check != NULL &&
                 X509_STORE_CTX_init(check, self->store, self->certificate, self->chain) &&
                 X509_STORE_CTX_set_purpose(check, purpose);
    INVARIANT(ready);

    bool good = X509_verify_cert(check) == 1;
    self->verdict = X509_STORE_CTX_get_error(check);
    if (good) {
        const STACK_OF(X509) *chain = X509_STORE_CTX_get0_chain(check);

        self->expiry.authority_s = NEVER;
        for (int i = 1; i < sk_X509_num(chain); i++) {
            self->expiry.authority_s =
                min_u64(self->expiry.authority_s, expiry_s(sk_X509_value(chain, i)));
        }
    } else {
        error_set(error,
                  "%s is not valid under the authority in %s (%s); check the clock, or issue "
                  "another with `ringvote cert`",
                  options->certificate, options->authority,
                  X509_verify_cert_error_string(self->verdict));
    }
    X509_STORE_CTX_free(check);
    return good;
}

static bool read_all(const struct tls_options *options, struct tls_credentials *self,
                     struct error *error)
{
    if (!read_authorities(options->authority, self, error) ||
        (options->certificate != NULL && !read_own(options, self, error))) {
        return false;
    }
    return options->node_name == NULL ||
           (check_subject(options, self->certificate, error) &&
            check_chain(options, self, X509_PURPOSE_SSL_SERVER, error) &&
            check_chain(options, self, X509_PURPOSE_SSL_CLIENT, error));
}

static struct tls_credentials create_empty(void)
{
    struct tls_credentials empty = {
        .authorities = sk_X509_new_null(),
        .store = X509_STORE_new(),
        .chain = sk_X509_new_null(),
    };
    INVARIANT(empty.authorities != NULL && empty.store != NULL && empty.chain != NULL);
    return empty;
}

enum tls_dates tls_credentials_check_dates(const struct tls_options *options)
{
    struct tls_credentials credentials = create_empty();
    struct error ignored;

    read_all(options, &credentials, &ignored);
    int verdict = credentials.verdict;
    ERR_clear_error();
    tls_credentials_release(&credentials);

    if (verdict == X509_V_ERR_CERT_NOT_YET_VALID) {
        return TLS_DATES_TOO_EARLY;
    }
    return verdict == X509_V_ERR_CERT_HAS_EXPIRED ? TLS_DATES_TOO_LATE : TLS_DATES_NO_FAULT;
}

bool tls_credentials_read(const struct tls_options *options, struct tls_credentials *credentials,
                          struct error *error)
{
    *credentials = create_empty();

    bool good = read_all(options, credentials, error);
    ERR_clear_error();
    if (!good) {
        tls_credentials_release(credentials);
    }
    return good;
}

void tls_credentials_release(struct tls_credentials *self)
{
    sk_X509_pop_free(self->authorities, X509_free);
    X509_STORE_free(self->store);
    X509_free(self->certificate);
    sk_X509_pop_free(self->chain, X509_free);
    EVP_PKEY_free(self->key);
    *self = (struct tls_credentials){0};
}
