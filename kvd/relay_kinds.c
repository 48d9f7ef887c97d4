/* Where each kind of forwarded request goes, and what its client is told if that fails. */
#include "kvd/relay_kinds.h"

#include "access/user.h"
#include "kvd/diagnosis.h"
#include "ring/map.h"

#define ADMIN_REQUEST_MAX_BYTES (64 * KIB)
#define ADMIN_RESEND_US SECOND_US

/* Twice what a leader waits for its replicas. */
#define VERIFY_TIMEOUT_US SECOND_US

#define PAGE_TIMEOUT_US (5 * SECOND_US)

static void start_timeout(struct pending_rpc *rpc, uint64_t timeout_us)
{
    rpc->give_up_at_us = rpc->host->now_us(rpc->host) + timeout_us;
}

/* The three fail_ functions return false, for the hooks to pass on. */
static bool fail_admin(const struct pending_rpc *rpc, AdminReply__Status status,
                       const char *message)
{
    AdminReply reply = ADMIN_REPLY__INIT;

    reply.status = status;
    reply.message = (char *)message;
    pending_rpc_answer(rpc, &reply);
    return false;
}

static bool admit_admin(struct pending_rpc *rpc, const struct envelope *envelope, bool is_full)
{
    const AdminRequest *request = rpc->request;
    size_t users_bytes = request->kind == ADMIN_REQUEST__KIND__USERS_RESTORE ? ACCESS_MAX_BYTES : 0;

    if (envelope->size_bytes > ADMIN_REQUEST_MAX_BYTES + users_bytes) {
        return fail_admin(rpc, ADMIN_REPLY__STATUS__INVALID, "the request is larger than 64 KiB");
    }
    if (is_full) {
        return fail_admin(rpc, ADMIN_REPLY__STATUS__UNAVAILABLE, "too many changes are waiting");
    }

    start_timeout(rpc, request->timeout_ms != 0
                           ? min_u64(request->timeout_ms, TIMEOUT_MAX_MS) * MILLISECOND_US
                           : rpc->settings->request_timeout_us);
    return true;
}

static struct route route_of_admin(const struct pending_rpc *rpc)
{
    const AdminRequest *request = rpc->request;
    uint32_t rescuer = member_node(request->directory_rescuer);

    return rescuer != 0 ? cluster_view_route_to(rpc->cluster, peer_of(PEER_COORDINATORD, rescuer))
                        : cluster_view_directory_leader(rpc->cluster);
}

static bool review_admin(struct pending_rpc *rpc, uint64_t now_us)
{
    if (now_us >= rpc->give_up_at_us && rpc->sent_count == 0) {
        return fail_admin(rpc, ADMIN_REPLY__STATUS__UNAVAILABLE,
                          "the directory has no leader: a majority of the coordinators must be up");
    }
    if (now_us >= rpc->give_up_at_us) {
        return fail_admin(rpc, ADMIN_REPLY__STATUS__UNKNOWN,
                          "the directory's leader did not answer in time");
    }

    struct route route = route_of_admin(rpc);
    if (!route_equal(route, rpc->route) || now_us >= rpc->resend_at_us) {
        rpc->route = route;
        rpc->resend_at_us = now_us + ADMIN_RESEND_US;
        if (route.peer != PEER_NONE) {
            pending_rpc_send(rpc);
        }
    }
    return true;
}

/* The refusal of a repeat does not say what became of the earlier attempts. */
static void amend_admin_reply(const struct pending_rpc *rpc, void *message)
{
    AdminReply *reply = message;

    if (reply->status != ADMIN_REPLY__STATUS__DONE && rpc->sent_count > 1) {
        reply->status = ADMIN_REPLY__STATUS__UNKNOWN;
    }
}

const struct relay_kind admin_relay = {
    .request_type = MESSAGE_ADMIN_REQ,
    .reply_type = MESSAGE_ADMIN_REPLY,
    .request_call_offset = offsetof(AdminRequest, call),
    .reply_call_offset = offsetof(AdminReply, call),
    .pending_max = 64,
    .resends = true,
    .admit = admit_admin,
    .review = review_admin,
    .amend_reply = amend_admin_reply,
};

static bool fail_verify(const struct pending_rpc *rpc, const char *error)
{
    VerifyReport report = VERIFY_REPORT__INIT;

    report.error = (char *)error;
    pending_rpc_answer(rpc, &report);
    return false;
}

static bool admit_verify(struct pending_rpc *rpc, const struct envelope *envelope, bool is_full)
{
    const VerifyReq *request = rpc->request;
    const Map *map = cluster_view_map(rpc->cluster);

    if (map == NULL || request->shard >= map->n_shards) {
        return fail_verify(rpc, "this node knows of no such shard");
    }

    rpc->route = cluster_view_shard_leader(rpc->cluster, request->shard);
    if (rpc->route.peer == PEER_NONE) {
        return fail_verify(rpc, diagnose_shard(rpc->cluster, request->shard, envelope->arena));
    }
    if (is_full) {
        return fail_verify(rpc, "this node is busy with other comparisons");
    }

    start_timeout(rpc, VERIFY_TIMEOUT_US);
    pending_rpc_send(rpc);
    return true;
}

/* A change of leader does not end the wait, since the old one may still report. */
static bool review_verify(struct pending_rpc *rpc, uint64_t now_us)
{
    if (now_us >= rpc->give_up_at_us || !cluster_view_is_up(rpc->cluster, rpc->route.peer)) {
        return fail_verify(rpc, "its leader did not answer");
    }
    return true;
}

const struct relay_kind verify_relay = {
    .request_type = MESSAGE_VERIFY_REQ,
    .reply_type = MESSAGE_VERIFY_REPORT,
    .request_call_offset = offsetof(VerifyReq, call),
    .reply_call_offset = offsetof(VerifyReport, call),
    .pending_max = 16,
    .admit = admit_verify,
    .review = review_verify,
};

static bool fail_page(const struct pending_rpc *rpc, const char *error)
{
    Page page = PAGE__INIT;

    page.error = (char *)error;
    pending_rpc_answer(rpc, &page);
    return false;
}

static bool admit_page(struct pending_rpc *rpc, const struct envelope *envelope, bool is_full)
{
    const PageReq *request = envelope->body;

    if (request->from.len > KEY_MAX_BYTES || request->database > DATABASE_SYSTEM) {
        return fail_page(rpc, "the request names no valid key to start from");
    }

    rpc->route = cluster_view_route_to(rpc->cluster, peer_of(PEER_WORKERD, request->node));
    if (rpc->route.peer == PEER_NONE) {
        return fail_page(rpc, "its workerd is down or out of reach");
    }
    if (is_full || rpc->host->backlog(rpc->host, rpc->client) > HOST_BACKLOG_BYTES) {
        return fail_page(rpc, "too many pages are under way");
    }

    start_timeout(rpc, PAGE_TIMEOUT_US);
    pending_rpc_send(rpc);
    return true;
}

static bool review_page(struct pending_rpc *rpc, uint64_t now_us)
{
    if (now_us >= rpc->give_up_at_us ||
        !route_equal(rpc->route, cluster_view_route_to(rpc->cluster, rpc->route.peer))) {
        return fail_page(rpc, "its workerd did not answer");
    }
    return true;
}

const struct relay_kind page_relay = {
    .request_type = MESSAGE_PAGE_REQ,
    .reply_type = MESSAGE_PAGE,
    .request_call_offset = offsetof(PageReq, call),
    .reply_call_offset = offsetof(Page, call),
    .pending_max = 4, /* a backup asks for one page at a time, which can hold the largest value */
    .admit = admit_page,
    .review = review_page,
};
