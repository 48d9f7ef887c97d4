/* Passes a client's PAGE-REQ to the worker that has the pin, and the page back. */
#include "kvd/page_relay.h"

#include "base/memory.h"

/* A backup asks for one page at a time, and a page can hold the largest value. */
enum {
    PENDING_RPCS_MAX = 4
};

#define PATIENCE_US (5 * SECOND_US)

struct pending_rpc {
    uint64_t call;
    peer_id client;
    uint64_t client_call;
    struct route route;
    uint64_t give_up_at_us;
};

struct page_relay {
    struct host *host;
    struct cluster_view *cluster;
    struct pending_rpc pending_rpcs[PENDING_RPCS_MAX];
    size_t pending_rpc_count;
};

struct page_relay *page_relay_create(struct host *host, struct cluster_view *cluster)
{
    struct page_relay *self = memory_zeroed(1, sizeof(*self));

    self->host = host;
    self->cluster = cluster;
    return self;
}

void page_relay_destroy(struct page_relay *self)
{
    free(self);
}

static void tell_error(struct page_relay *self, const struct pending_rpc *pending,
                       const char *error)
{
    Page page = PAGE__INIT;

    page.call = pending->client_call;
    page.error = (char *)error;
    self->host->send(self->host, pending->client, MESSAGE_PAGE, &page);
}

static void on_page_req(struct page_relay *self, const struct envelope *envelope)
{
    PageReq *request = envelope->body;
    struct pending_rpc pending = {
        .call = self->host->random(self->host),
        .client = envelope->from,
        .client_call = request->call,
        .route = cluster_view_route_to(self->cluster, peer_of(PEER_WORKERD, request->node)),
        .give_up_at_us = self->host->now_us(self->host) + PATIENCE_US,
    };

    if (request->from.len > KEY_MAX_BYTES) {
        tell_error(self, &pending, "the request names no valid key to start from");
    } else if (pending.route.peer == PEER_NONE) {
        tell_error(self, &pending, "its workerd is down or out of reach");
    } else if (self->pending_rpc_count == PENDING_RPCS_MAX ||
               self->host->backlog(self->host, pending.client) > HOST_BACKLOG_BYTES) {
        tell_error(self, &pending, "too many pages are under way");
    } else {
        self->pending_rpcs[self->pending_rpc_count++] = pending;
        request->call = pending.call;
        self->host->send(self->host, pending.route.peer, MESSAGE_PAGE_REQ, request);
    }
}

static void on_page(struct page_relay *self, Page *page)
{
    for (size_t i = 0; i < self->pending_rpc_count; i++) {
        if (self->pending_rpcs[i].call == page->call) {
            page->call = self->pending_rpcs[i].client_call;
            self->host->send(self->host, self->pending_rpcs[i].client, MESSAGE_PAGE, page);
            self->pending_rpcs[i] = self->pending_rpcs[--self->pending_rpc_count];
            return;
        }
    }
}

void page_relay_receive(struct page_relay *self, const struct envelope *envelope)
{
    if (envelope->type == MESSAGE_PAGE_REQ) {
        on_page_req(self, envelope);
    } else {
        on_page(self, envelope->body);
    }
}

uint64_t page_relay_end_turn(struct page_relay *self)
{
    uint64_t deadline_us = NEVER;

    for (size_t i = self->pending_rpc_count; i-- > 0;) {
        struct pending_rpc *pending = &self->pending_rpcs[i];

        if (self->host->now_us(self->host) >= pending->give_up_at_us ||
            !route_equal(pending->route,
                         cluster_view_route_to(self->cluster, pending->route.peer))) {
            tell_error(self, pending, "its workerd did not answer");
            *pending = self->pending_rpcs[--self->pending_rpc_count];
        } else {
            deadline_us = min_u64(deadline_us, pending->give_up_at_us);
        }
    }
    return deadline_us;
}
