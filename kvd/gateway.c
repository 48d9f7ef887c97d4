/* The logic of kvd: joins the two client protocols to the router and the roster. */
#include "kvd/gateway.h"

#include "base/memory.h"
#include "cluster/survey.h"
#include "kvd/admin.h"
#include "kvd/barrier.h"
#include "kvd/door.h"
#include "kvd/native.h"
#include "kvd/page_relay.h"
#include "kvd/resp/server.h"

struct gateway {
    struct logic logic;
    struct host *host;
    struct roster *roster;
    struct router *router;
    struct guard *guard;
    struct door *door;
    struct native_server *native;
    struct resp_server *resp;
    struct admin_relay *admin;
    struct barrier *barrier;
    struct page_relay *pages;
};

/* A removed node's view is out of date. Its client asks elsewhere once the connection ends. */
static bool must_ask_elsewhere(const struct gateway *self, const struct envelope *envelope)
{
    return (envelope->type == MESSAGE_ADMIN_REQ || envelope->type == MESSAGE_STATUS_REQ) &&
           atlas_is_removed(roster_atlas(self->roster));
}

static const struct roster *roster_of(struct logic *logic)
{
    return ((struct gateway *)logic)->roster;
}

static DaemonReport *make_report(struct logic *logic, struct arena *arena)
{
    struct gateway *self = (struct gateway *)logic;
    DaemonReport *report = message_create(&daemon_report__descriptor, arena);

    report->node = peer_node(roster_self(self->roster));
    report->role = HELLO__ROLE__KVD;
    report->operations = self->host->counters[COUNTER_OPERATIONS];
    return report;
}

static void receive(struct logic *logic, const struct envelope *envelope)
{
    struct gateway *self = (struct gateway *)logic;
    const User *user = NULL;

    if (peer_kind(envelope->from) == PEER_CLIENT) {
        user = door_admit(self->door, envelope);
        if (user == NULL) {
            return;
        }
    }

    if (must_ask_elsewhere(self, envelope)) {
        self->host->close(self->host, envelope->from);
    } else if (envelope->type == MESSAGE_ADMIN_REQ || envelope->type == MESSAGE_ADMIN_REPLY) {
        admin_relay_receive(self->admin, envelope);
    } else if (envelope->type == MESSAGE_BACKUP_REQ || envelope->type == MESSAGE_BARRIER_ACK) {
        barrier_receive(self->barrier, envelope);
    } else if (envelope->type == MESSAGE_PAGE_REQ || envelope->type == MESSAGE_PAGE) {
        page_relay_receive(self->pages, envelope);
    } else if (peer_kind(envelope->from) == PEER_CLIENT ||
               envelope->type == MESSAGE_DAEMON_REPORT || envelope->type == MESSAGE_VERIFY_REPORT) {
        native_server_receive(self->native, envelope, user);
    } else if (envelope->type == MESSAGE_REPLY) {
        router_on_reply(self->router, envelope);
    } else if (envelope->type == MESSAGE_STATUS_REQ) {
        survey_answer(self->host, envelope, make_report(logic, envelope->arena));
    } else {
        roster_receive(self->roster, envelope);
        guard_follow_map(self->guard, roster_map(self->roster));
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
        door_on_close(self->door, peer);
        native_server_on_close(self->native, peer);
        resp_server_on_close(self->resp, peer);
        admin_relay_on_close(self->admin, peer);
    } else {
        roster_link_changed(self->roster, peer, up);
    }
}

static void save_new_map(struct gateway *self)
{
    const Map *map = roster_take_new_map(self->roster);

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
    return admin_relay_is_serving(admin, client);
}

/* The router's timeouts let clients go on, and what they then submit has deadlines of its own. */
static uint64_t end_turn(struct logic *logic)
{
    struct gateway *self = (struct gateway *)logic;

    save_new_map(self);
    uint64_t deadline_us = roster_end_turn(self->roster);
    router_end_turn(self->router);
    deadline_us = min_u64(deadline_us, native_server_end_turn(self->native));
    deadline_us = min_u64(deadline_us, resp_server_end_turn(self->resp));
    deadline_us = min_u64(deadline_us, admin_relay_end_turn(self->admin));
    guard_close_revoked(self->guard, is_owed_answer, self->admin);
    deadline_us = min_u64(deadline_us, barrier_end_turn(self->barrier));
    deadline_us = min_u64(deadline_us, page_relay_end_turn(self->pages));
    return min_u64(deadline_us, router_deadline_us(self->router));
}

static bool stop(struct logic *logic)
{
    return router_is_idle(((struct gateway *)logic)->router);
}

static void destroy(struct logic *logic)
{
    struct gateway *self = (struct gateway *)logic;

    router_destroy(self->router);
    native_server_destroy(self->native);
    resp_server_destroy(self->resp);
    admin_relay_destroy(self->admin);
    door_destroy(self->door);
    guard_destroy(self->guard);
    barrier_destroy(self->barrier);
    page_relay_destroy(self->pages);
    roster_destroy(self->roster);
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
        .roster = roster_of,
    };
    self->host = host;
    self->roster = roster_create(settings, host, PEER_KVD, 0, host->load_map(host, arena));
    self->router = router_create(settings, host, self->roster);
    self->guard = guard_create(settings, host);
    guard_use_atlas(self->guard, roster_atlas(self->roster));
    guard_follow_map(self->guard, roster_map(self->roster));
    self->door = door_create(host, self->guard);
    self->native = native_server_create(host, self->roster, self->router);
    self->resp = resp_server_create(settings, host, self->router, self->guard);
    self->admin = admin_relay_create(settings, host, self->roster);
    self->barrier = barrier_create(host, self->roster);
    self->pages = page_relay_create(host, self->roster);
    arena_release(arena);
    return &self->logic;
}
