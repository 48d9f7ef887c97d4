/* A daemon's HTTP port. */
#include "status/monitor.h"

#include "base/memory.h"
#include "cluster/cluster_view.h"
#include "cluster/peers.h"
#include "status/http_auth.h"
#include "status/metrics.h"

struct monitor {
    struct monitored daemon;
    struct http_server *server;
    struct http_auth *gate;
    const struct pages *pages;
    void *pages_context;
};

/* Each daemon speaks for its node's worker too, but a kvd only while some worker has room. Disks
 * tend to fill together, and then a load balancer must keep its kvds, for reads and deletes. */
static bool has_full_disk(const struct cluster_view *cluster)
{
    const struct peers *peers = cluster_view_peers(cluster);
    peer_id own = cluster_view_self(cluster);
    bool worker_is_full = cluster_view_disk_is_full(cluster, peer_of(PEER_WORKERD, peer_node(own)));
    bool any_has_room = false;

    if (peer_kind(own) != PEER_KVD) {
        return worker_is_full || cluster_view_disk_is_full(cluster, own);
    }
    for (size_t i = 0; i < peers->count; i++) {
        const struct peer *peer = peers->all[i];
        any_has_room |= peer_kind(peer->id) == PEER_WORKERD && peer->up && !peer->disk_full;
    }
    return worker_is_full && any_has_room;
}

/* NULL if the daemon can do its job. Anyone may read this, so it names nothing.
 *
 * One shard without a leader is not enough: that would take every kvd out of a load balancer. */
static const char *find_ailment(const struct monitored *daemon)
{
    const struct cluster_view *cluster = daemon->logic->cluster(daemon->logic);

    if (!metrics_is_in_cluster(cluster)) {
        return "not in a cluster";
    }
    if (daemon->store != NULL && metrics_disk_is_stuck(daemon->store)) {
        return "disk stuck";
    }
    if (daemon->role == PEER_KVD &&
        metrics_unreachable_shards(cluster) == cluster_view_map(cluster)->n_shards) {
        return "no shard in reach";
    }
    return has_full_disk(cluster) ? "disk full" : NULL;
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
        http_auth_check(self->gate, request);
        return;
    }

    const char *ailment = find_ailment(&self->daemon);
    http_answer_line(request, ailment == NULL ? HTTP_STATUS_OK : HTTP_STATUS_UNAVAILABLE,
                     ailment == NULL ? "ok" : ailment);
}

struct monitor *monitor_create(struct loop *loop, const struct listener *listener,
                               struct monitored daemon, const struct pages *pages)
{
    struct monitor *self = memory_allocate(sizeof(*self));

    *self = (struct monitor){.daemon = daemon, .pages = pages};
    self->server = http_server_create(loop, listener, daemon.tls, on_request, self);
    self->gate = http_auth_create(&self->daemon, on_admitted, self);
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
    http_auth_destroy(self->gate);
    http_server_destroy(self->server);
    free(self);
}
