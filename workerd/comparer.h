/* A leader's comparison of one slice of a shard's rows among its voters.
 *
 * The leader names the last entry of its log. No replica can have applied anything later when the
 * question leaves, so each can digest the slice just as it applies that entry. Nothing is written
 * and nothing is pinned, however busy or large the shard is. */
#ifndef WORKERD_COMPARER_H
#define WORKERD_COMPARER_H

#include "workerd/digester.h"

struct comparer;

/* Who gets the report, which has the request's `call` and is valid during the callback. */
struct comparison_client {
    void (*callback)(void *context, peer_id asker, const VerifyReport *report);
    void *context;
    peer_id asker;
};

struct comparer *comparer_create(struct host *host, struct groups *groups,
                                 struct digester *digester);

/* Calls no callbacks. */
void comparer_destroy(struct comparer *self);

/* The request is not validated yet. The callback comes exactly once, possibly from within this
 * call. A replica that differs from a majority is sent CONDEMN. */
void comparer_start(struct comparer *self, const VerifyReq *request,
                    struct comparison_client client);

void comparer_on_digest(struct comparer *self, const struct envelope *envelope);

/* Before groups_end_turn(). Returns the next deadline. */
uint64_t comparer_end_turn(struct comparer *self);

#endif
