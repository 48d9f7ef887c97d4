/* A daemon's HTTP port: /healthz, /metrics, and any pages of its own. */
#ifndef STATUS_MONITOR_H
#define STATUS_MONITOR_H

#include "net/http.h"
#include "status/monitored.h"

/* What a kind of daemon serves on all other paths, to those who may see its metrics. */
struct pages {
    void *(*create)(const struct monitored *daemon);
    http_handler *serve;

    /* Answers the requests that still wait. */
    void (*destroy)(void *context);
};

struct monitor;

/* Everything that the arguments point to must outlive the monitor. `pages` may be NULL. */
struct monitor *monitor_create(struct loop *loop, const struct listener *listener,
                               struct monitored daemon, const struct pages *pages);

/* The event loop must not run again. NULL is allowed. */
void monitor_destroy(struct monitor *self);

#endif
