/* The warnings about certificates and CAs that are about to expire. */
#include "status/health.h"

#include "cluster/cert_expiry.h"

static uint64_t expires_s(const struct node_health *node, bool of_authority)
{
    return of_authority ? node->expiry.authority_s : node->expiry.certificate_s;
}

/* Nodes' certificates are as a rule issued together, so one sentence covers them all. */
static const char *warning_of(const struct health *self, bool of_authority, uint64_t now_s,
                              struct arena *arena)
{
    const struct node_health *first = NULL;
    size_t count = 0;

    for (size_t i = 0; i < self->map->n_nodes; i++) {
        const struct node_health *node = &self->nodes[i];

        if (cert_expiry_is_near(expires_s(node, of_authority), now_s)) {
            count++;
            if (first == NULL || expires_s(node, of_authority) < expires_s(first, of_authority)) {
                first = node;
            }
        }
    }
    if (first == NULL) {
        return NULL;
    }

    const char *phrase = cert_expiry_phrase(expires_s(first, of_authority), now_s, arena);
    if (of_authority) {
        return arena_print(arena,
                           "The authority that signed the certificate of %s %s. Replace it: see "
                           "`ringvote cert ca-add --help`.",
                           first->node->name, phrase);
    }
    return arena_print(
        arena, "The certificate of %s %s%s. Run `ringvote cert renew`, copy the files, and reload.",
        first->node->name, phrase,
        count > 1
            ? arena_print(arena, ", and %zu more within %d days", count - 1, EXPIRY_WARNING_DAYS)
            : "");
}

struct warnings health_expiry_warnings(const struct health *self, uint64_t now_s,
                                       struct arena *arena)
{
    const char *authority = warning_of(self, true, now_s, arena);
    const char *certificate = warning_of(self, false, now_s, arena);
    struct warnings warnings = {0};

    if (authority != NULL) {
        ARENA_APPEND(arena, warnings.each, warnings.count, authority);
    }
    if (certificate != NULL) {
        ARENA_APPEND(arena, warnings.each, warnings.count, certificate);
    }
    return warnings;
}
