/* A daemon's HTTP port. */
#include "daemon/monitor.h"

#include "base/memory.h"
#include "cluster/roster.h"
#include "daemon/http_gate.h"
#include "daemon/metrics.h"

/* Far longer than any flush that is merely slow. */
#define DISK_STUCK_US (10 * SECOND_US)

struct monitor {
    struct observed daemon;
    struct http_server *server;
    struct http_gate *gate;
    const struct pages *pages;
    void *pages_context;
};

/* NULL if the daemon can do its job. Anyone may read this, so it names nothing.
 *
 * One shard without a leader is not enough: that would take every kvd out of a load balancer. */
static const char *find_ailment(const struct observed *daemon)
{
    const struct roster *roster = daemon->logic->roster(daemon->logic);

    if (roster_self(roster) == PEER_NONE || atlas_is_removed(roster_atlas(roster))) {
        return "not in a cluster";
    }
    if (daemon->store != NULL && store_is_stuck(daemon->store, DISK_STUCK_US)) {
        return "disk stuck";
    }
    if (daemon->role == PEER_KVD &&
        metrics_unreachable_shards(roster) == roster_map(roster)->n_shards) {
        return "no shard in reach";
    }
    return NULL;
}

static void serve_metrics(const struct monitor *self, struct evhttp_request *request)
{
    struct buffer text = {0};

    metrics_write(&self->daemon, &text);
    http_answer(request, HTTP_STATUS_OK, METRICS_CONTENT_TYPE, buffer_bytes(&text));
    buffer_release(&text);
}

static void on_admitted(void *context, struct evhttp_request *request)
{
    const struct monitor *self = context;

    if (strcmp(http_path(request), "/metrics") == 0) {
        serve_metrics(self, request);
    } else if (self->pages != NULL) {
        self->pages->serve(self->pages_context, request);
    } else {
        http_answer_line(request, HTTP_STATUS_NOT_FOUND,
                         "This daemon serves /metrics and /healthz. The status page is on the "
                         "HTTP port of a coordinatord.");
    }
}

static void on_request(void *context, struct evhttp_request *request)
{
    const struct monitor *self = context;

    if (strcmp(http_path(request), "/healthz") != 0) {
        http_gate_check(self->gate, request);
        return;
    }

    const char *ailment = find_ailment(&self->daemon);
    http_answer_line(request, ailment == NULL ? HTTP_STATUS_OK : HTTP_STATUS_UNAVAILABLE,
                     ailment == NULL ? "ok" : ailment);
}

struct monitor *monitor_create(struct loop *loop, const struct listener *listener,
                               struct observed daemon, const struct pages *pages)
{
    struct monitor *self = memory_allocate(sizeof(*self));

    *self = (struct monitor){.daemon = daemon, .pages = pages};
    self->server = http_server_create(loop, listener, daemon.tls, on_request, self);
    self->gate = http_gate_create(&self->daemon, on_admitted, self);
    if (pages != NULL) {
        self->pages_context = pages->create(&self->daemon);
    }
    return self;
}

void monitor_destroy(struct monitor *self)
{
    if (self == NULL) {
        return;
    }
    if (self->pages != NULL) {
        self->pages->destroy(self->pages_context);
    }
    http_gate_destroy(self->gate);
    http_server_destroy(self->server);
    free(self);
}
