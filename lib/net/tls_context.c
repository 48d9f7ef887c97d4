/* What all the TLS connections of a daemon or a client share. */
#include "net/tls_context.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "base/arena.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "net/tls_credentials.h"

/* The fastest come first. Handshakes run on the event loop, where P-384 costs many times more. */
#define KEY_EXCHANGE_GROUPS "X25519:P-256:P-384"
#define CIPHER_SUITES "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256"

/* What an unauthenticated peer can make us keep and check. */
#define CHAIN_MAX_BYTES (16 * KIB)
#define CHAIN_MAX_DEPTH 4

struct tls_context {
    struct tls_options options;
    struct arena *arena; /* holds their text */
    struct tls_credentials credentials;
    SSL_CTX *library;
};

static int reject(X509_STORE_CTX *check, int reason)
{
    X509_STORE_CTX_set_error(check, reason);
    return 0;
}

/* Addresses are not compared with the certificate: a node is known by its name, at any address. */
static int verify_other_end(X509_STORE_CTX *check, void *context)
{
    const struct tls_context *self = context;
    const SSL *ssl = X509_STORE_CTX_get_ex_data(check, SSL_get_ex_data_X509_STORE_CTX_idx());
    const char *cluster_name = self->options.cluster_name;

    if (X509_verify_cert(check) != 1) {
        return 0;
    }

    struct tls_identity identity = tls_identity_of(X509_STORE_CTX_get0_cert(check));
    if (!SSL_is_server(ssl) && identity.holder != TLS_NODE) {
        return reject(check, X509_V_ERR_INVALID_PURPOSE);
    }
    if (cluster_name != NULL && identity.cluster[0] != '\0' &&
        strcmp(identity.cluster, cluster_name) != 0) {
        return reject(check, X509_V_ERR_CERT_REJECTED);
    }
    return 1;
}

/* No session is resumed, so every connection is judged by the authorities of its own time. */
static SSL_CTX *create_library_context(struct tls_context *self, X509_STORE *store)
{
    SSL_CTX *library = SSL_CTX_new(TLS_method());
    bool ready = library != NULL && SSL_CTX_set_min_proto_version(library, TLS1_3_VERSION) &&
                 SSL_CTX_set_ciphersuites(library, CIPHER_SUITES) &&
                 SSL_CTX_set1_groups_list(library, KEY_EXCHANGE_GROUPS) &&
                 SSL_CTX_set_num_tickets(library, 0);
    INVARIANT(ready);

    SSL_CTX_set_session_cache_mode(library, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_options(library, SSL_OP_CIPHER_SERVER_PREFERENCE | SSL_OP_PRIORITIZE_CHACHA);
    SSL_CTX_set_mode(library, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_max_cert_list(library, CHAIN_MAX_BYTES);
    SSL_CTX_set_verify_depth(library, CHAIN_MAX_DEPTH);
    SSL_CTX_set1_cert_store(library, store);
    SSL_CTX_set_verify(library, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_cert_verify_callback(library, verify_other_end, self);
    return library;
}

bool tls_context_reload(struct tls_context *self, struct error *error)
{
    struct tls_credentials fresh;

    if (!tls_credentials_read(&self->options, &fresh, error)) {
        return false;
    }

    SSL_CTX *library = create_library_context(self, fresh.store);
    if (fresh.certificate != NULL &&
        !SSL_CTX_use_cert_and_key(library, fresh.certificate, fresh.key, fresh.chain, 1)) {
        const char *reason = ERR_reason_error_string(ERR_peek_last_error());

        error_set(error, "%s cannot be used: %s", self->options.certificate,
                  reason != NULL ? reason : "OpenSSL refuses it");
        ERR_clear_error();
        SSL_CTX_free(library);
        tls_credentials_release(&fresh);
        return false;
    }

    /* Open connections hold references of their own. */
    SSL_CTX_free(self->library);
    tls_credentials_release(&self->credentials);
    self->library = library;
    self->credentials = fresh;
    return true;
}

static const char *copy_if_set(const char *text, struct arena *arena)
{
    return text != NULL ? arena_print(arena, "%s", text) : NULL;
}

struct tls_context *tls_context_create(const struct tls_options *options, struct error *error)
{
    struct tls_context *self = memory_zeroed(1, sizeof(*self));

    self->arena = arena_create();
    self->options = (struct tls_options){
        .authority = copy_if_set(options->authority, self->arena),
        .certificate = copy_if_set(options->certificate, self->arena),
        .key = copy_if_set(options->key, self->arena),
        .cluster_name = copy_if_set(options->cluster_name, self->arena),
        .node_name = copy_if_set(options->node_name, self->arena),
    };
    if (!tls_context_reload(self, error)) {
        tls_context_destroy(self);
        return NULL;
    }
    return self;
}

void tls_context_destroy(struct tls_context *self)
{
    if (self != NULL) {
        SSL_CTX_free(self->library);
        tls_credentials_release(&self->credentials);
        arena_release(self->arena);
        free(self);
    }
}

struct tls_expiry tls_context_expiry(const struct tls_context *self)
{
    return self->credentials.expiry;
}

SSL *tls_context_new_ssl(const struct tls_context *self)
{
    SSL *ssl = SSL_new(self->library);

    INVARIANT(ssl != NULL);
    return ssl;
}

/* Keys are compared, so an authority whose certificate was only renewed is the same one. */
bool tls_context_still_trusts(const struct tls_context *self, const SSL *ssl)
{
    const STACK_OF(X509) *chain = SSL_get0_verified_chain(ssl);
    const STACK_OF(X509) *authorities = self->credentials.authorities;

    if (chain == NULL) {
        return true;
    }

    const X509 *anchor = sk_X509_value(chain, sk_X509_num(chain) - 1);
    for (int i = 0; i < sk_X509_num(authorities); i++) {
        if (ASN1_STRING_cmp(X509_get0_pubkey_bitstr(anchor),
                            X509_get0_pubkey_bitstr(sk_X509_value(authorities, i))) == 0) {
            return true;
        }
    }
    return false;
}
