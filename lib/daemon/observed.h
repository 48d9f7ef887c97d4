/* The parts of a running daemon that its HTTP port looks at. */
#ifndef DAEMON_OBSERVED_H
#define DAEMON_OBSERVED_H

#include "cluster/host.h"
#include "daemon/config.h"
#include "net/http.h"
#include "store/store.h"

struct observed {
    enum peer_kind role;
    const struct config *config;
    struct host *host;
    struct logic *logic;
    const struct store *store;     /* NULL for kvd */
    const struct tls_context *tls; /* NULL without [tls] */
    uint64_t started_wall_us;
};

/* Answers 503, with what a daemon that has no map is waiting for. */
void observed_answer_not_joined(const struct observed *self, struct evhttp_request *request);

#endif
