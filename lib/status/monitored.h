/* The parts of a running daemon that its HTTP port looks at. */
#ifndef STATUS_MONITORED_H
#define STATUS_MONITORED_H

#include "cluster/host.h"
#include "config/config.h"
#include "net/http.h"
#include "store/store.h"

struct monitored {
    enum peer_kind role;
    const struct config *config;
    struct host *host;
    struct logic *logic;
    const struct store *store;     /* NULL for kvd */
    const struct tls_context *tls; /* NULL without [tls] */
    uint64_t started_wall_us;
};

/* Answers 503, with what a daemon that has no map is waiting for. */
void monitored_answer_not_joined(const struct monitored *self, struct evhttp_request *request);

#endif
