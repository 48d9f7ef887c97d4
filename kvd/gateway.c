/* The logic of kvd: joins the two client protocols to the router and the cluster view. */
#include "kvd/gateway.h"

#include "base/memory.h"
#include "kvd/authorize.h"
#include "kvd/barrier.h"
#include "kvd/blocker.h"
#include "kvd/native_server.h"
#include "kvd/pubsub/pubsub.h"
#include "kvd/relay_kinds.h"
#include "kvd/resp/server.h"
#include "status/survey.h"

struct gateway {
    struct logic logic;
    struct host *host;
    struct cluster_view *cluster;
    struct router *router;
    struct blocker *blocker;
    struct authenticator *authenticator;
    struct authorizer *authorizer;
    struct native_server *native;
    struct resp_server *resp;
    struct pubsub *pubsub; /* the Redis server's */
    struct relay *admin;
    struct barrier *barrier;
    struct relay *pages;
};

/* A removed node's view is out of date. Its client asks elsewhere once the connection ends. */
static bool must_ask_elsewhere(const struct gateway *self, const struct envelope *envelope)
{
    return (envelope->type == MESSAGE_ADMIN_REQ || envelope->type == MESSAGE_STATUS_REQ) &&
           map_cache_is_removed(cluster_view_map_cache(self->cluster));
}

static const struct cluster_view *cluster_view_of(struct logic *logic)
{
    return ((struct gateway *)logic)->cluster;
}

static DaemonReport *make_report(struct logic *logic, struct arena *arena)
{
    struct gateway *self = (struct gateway *)logic;
    DaemonReport *report = message_create(&daemon_report__descriptor, arena);

    report->node = peer_node(cluster_view_self(self->cluster));
    report->role = HELLO__ROLE__KVD;
    report->operations = self->host->counters[COUNTER_OPERATIONS];
    report->blocked_clients = blocker_waiting_count(self->blocker);
    return report;
}

static void receive(struct logic *logic, const struct envelope *envelope)
{
    struct gateway *self = (struct gateway *)logic;
    const User *user = NULL;

    if (peer_kind(envelope->from) == PEER_CLIENT) {
        user = authorizer_admit(self->authorizer, envelope);
        if (user == NULL) {
            return;
        }
    } else if (pubsub_receive(self->pubsub, envelope)) {
        return;
    }

    if (must_ask_elsewhere(self, envelope)) {
        self->host->close(self->host, envelope->from);
    } else if (envelope->type == MESSAGE_ADMIN_REQ || envelope->type == MESSAGE_ADMIN_REPLY) {
        relay_receive(self->admin, envelope);
    } else if (envelope->type == MESSAGE_BACKUP_REQ || envelope->type == MESSAGE_BARRIER_ACK) {
        barrier_receive(self->barrier, envelope);
    } else if (envelope->type == MESSAGE_PAGE_REQ || envelope->type == MESSAGE_PAGE) {
        relay_receive(self->pages, envelope);
    } else if (peer_kind(envelope->from) == PEER_CLIENT ||
               envelope->type == MESSAGE_DAEMON_REPORT || envelope->type == MESSAGE_VERIFY_REPORT) {
        native_server_receive(self->native, envelope, user);
    } else if (envelope->type == MESSAGE_REPLY) {
        router_on_reply(self->router, envelope);
    } else if (envelope->type == MESSAGE_WAKE) {
        blocker_on_wake(self->blocker, envelope);
    } else if (envelope->type == MESSAGE_STATUS_REQ) {
        survey_answer(self->host, envelope, make_report(logic, envelope->arena));
    } else {
        cluster_view_receive(self->cluster, envelope);
        authenticator_follow_map(self->authenticator, cluster_view_map(self->cluster));
    }
}

static void receive_bytes(struct logic *logic, peer_id client, Bytes bytes)
{
    resp_server_receive(((struct gateway *)logic)->resp, client, bytes);
}

static void link_changed(struct logic *logic, peer_id peer, bool up)
{
    struct gateway *self = (struct gateway *)logic;

    if (peer_kind(peer) == PEER_CLIENT) {
        authorizer_on_close(self->authorizer, peer);
        native_server_on_close(self->native, peer);
        resp_server_on_close(self->resp, peer);
        relay_drop_client(self->admin, peer);
    } else {
        cluster_view_link_changed(self->cluster, peer, up);
    }
}

static void save_new_map(struct gateway *self)
{
    const Map *map = cluster_view_take_new_map(self->cluster);

    if (map != NULL) {
        struct buffer packed = {0};
        message_append(map, &packed);
        self->host->save_map(self->host, buffer_bytes(&packed));
        buffer_release(&packed);
    }
}

/* One who revokes its own login still hears whether that worked. */
static bool is_owed_answer(void *admin, peer_id client)
{
    return relay_is_serving(admin, client);
}

/* The router's timeouts let clients go on, and what they then submit has deadlines of its own. */
static uint64_t end_turn(struct logic *logic)
{
    struct gateway *self = (struct gateway *)logic;

    save_new_map(self);
    uint64_t deadline_us = cluster_view_end_turn(self->cluster);
    pubsub_review(self->pubsub);
    router_end_turn(self->router);
    blocker_go_on(self->blocker);
    deadline_us = min_u64(deadline_us, native_server_end_turn(self->native));
    deadline_us = min_u64(deadline_us, resp_server_end_turn(self->resp));
    deadline_us = min_u64(deadline_us, relay_end_turn(self->admin));
    authenticator_close_revoked(self->authenticator, is_owed_answer, self->admin);
    deadline_us = min_u64(deadline_us, barrier_end_turn(self->barrier));
    deadline_us = min_u64(deadline_us, relay_end_turn(self->pages));
    deadline_us = min_u64(deadline_us, pubsub_end_turn(self->pubsub));
    deadline_us = min_u64(deadline_us, blocker_end_turn(self->blocker));
    return min_u64(deadline_us, router_deadline_us(self->router));
}

static bool stop(struct logic *logic)
{
    struct gateway *self = (struct gateway *)logic;

    return router_is_idle(self->router) && broker_client_is_idle(&self->pubsub->broker);
}

static void destroy(struct logic *logic)
{
    struct gateway *self = (struct gateway *)logic;

    router_destroy(self->router);
    native_server_destroy(self->native);
    resp_server_destroy(self->resp);
    blocker_destroy(self->blocker);
    relay_destroy(self->admin);
    authorizer_destroy(self->authorizer);
    authenticator_destroy(self->authenticator);
    barrier_destroy(self->barrier);
    relay_destroy(self->pages);
    cluster_view_destroy(self->cluster);
    free(self);
}

struct logic *gateway_create(const struct settings *settings, struct host *host)
{
    struct gateway *self = memory_allocate(sizeof(*self));
    struct arena *arena = arena_create();

    self->logic = (struct logic){
        .receive = receive,
        .link_changed = link_changed,
        .receive_bytes = receive_bytes,
        .end_turn = end_turn,
        .stop = stop,
        .destroy = destroy,
        .report = make_report,
        .cluster = cluster_view_of,
    };
    self->host = host;
    self->cluster = cluster_view_create(settings, host, PEER_KVD, 0, host->load_map(host, arena));
    self->router = router_create(settings, host, self->cluster);
    self->blocker = blocker_create(settings, host, self->cluster, self->router);
    self->authenticator = authenticator_create(settings, host);
    authenticator_use_map_cache(self->authenticator, cluster_view_map_cache(self->cluster));
    authenticator_follow_map(self->authenticator, cluster_view_map(self->cluster));
    self->authorizer = authorizer_create(host, self->authenticator);
    self->native = native_server_create(settings, host, self->cluster, self->router, self->blocker,
                                        self->authorizer);
    self->resp = resp_server_create(settings, host, self->router, self->authenticator);
    resp_server_use_blocker(self->resp, self->blocker);
    resp_server_use_cluster(self->resp, self->cluster);
    self->pubsub = resp_server_pubsub(self->resp);
    self->pubsub->cluster = self->cluster;
    self->admin = relay_create(&admin_relay, settings, host, self->cluster);
    self->barrier = barrier_create(host, self->cluster);
    self->pages = relay_create(&page_relay, settings, host, self->cluster);
    arena_release(arena);
    return &self->logic;
}
