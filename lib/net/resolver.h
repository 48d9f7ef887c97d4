/* Looks up host names as every other program on the machine does, without blocking the loop. */
#ifndef NET_RESOLVER_H
#define NET_RESOLVER_H

#include <sys/queue.h>

#include "net/address.h"
#include "net/loop.h"

/* What the queries of one loop share. It must outlive them. */
struct resolver;

struct resolver *resolver_create(struct loop *loop);

/* Does not wait for the name servers. */
void resolver_destroy(struct resolver *self);

struct loop *resolver_loop(const struct resolver *self);

struct resolver_answer {
    const struct addrinfo *endpoints; /* without ports; NULL on failure */
    bool is_temporary;                /* the failure says nothing of the name: nobody answered */
    struct error failure;
};

/* The answer is valid during the call. */
typedef void resolver_answered(void *owner, const struct resolver_answer *answer);

/* The owner sets the first two fields, and zeroes the rest. */
struct resolver_query {
    resolver_answered *on_answer;
    void *owner;

    bool is_pending;
    LIST_ENTRY(resolver_query) entry;
};

/* Never calls back at once. Nothing is cached. The query must not be pending. */
void resolver_ask(struct resolver *self, const char *host, struct resolver_query *query);

/* Does nothing unless the query is pending. */
void resolver_cancel(struct resolver_query *query);

#endif
