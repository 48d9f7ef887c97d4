/* Passes a client's PAGE-REQ to the worker that has the pin, and the page back. */
#include "kvd/page_relay.h"

#include "base/memory.h"

/* A backup asks for one page at a time, and a page can hold the largest value. */
enum {
    ERRANDS_MAX = 4
};

#define PATIENCE_US (5 * SECOND_US)

struct errand {
    uint64_t call;
    peer_id client;
    uint64_t client_call;
    struct route route;
    uint64_t give_up_at_us;
};

struct page_relay {
    struct host *host;
    struct roster *roster;
    struct errand errands[ERRANDS_MAX];
    size_t errand_count;
};

struct page_relay *page_relay_create(struct host *host, struct roster *roster)
{
    struct page_relay *self = memory_zeroed(1, sizeof(*self));

    self->host = host;
    self->roster = roster;
    return self;
}

void page_relay_destroy(struct page_relay *self)
{
    free(self);
}

static void tell_obstacle(struct page_relay *self, const struct errand *errand,
                          const char *obstacle)
{
    Page page = PAGE__INIT;

    page.call = errand->client_call;
    page.obstacle = (char *)obstacle;
    self->host->send(self->host, errand->client, MESSAGE_PAGE, &page);
}

static void on_page_req(struct page_relay *self, const struct envelope *envelope)
{
    PageReq *request = envelope->body;
    struct errand errand = {
        .call = self->host->random(self->host),
        .client = envelope->from,
        .client_call = request->call,
        .route = roster_route_to(self->roster, peer_of(PEER_WORKERD, request->node)),
        .give_up_at_us = self->host->now_us(self->host) + PATIENCE_US,
    };

    if (request->from.len > KEY_MAX_BYTES) {
        tell_obstacle(self, &errand, "the request names no valid key to start from");
    } else if (errand.route.peer == PEER_NONE) {
        tell_obstacle(self, &errand, "its workerd is down or out of reach");
    } else if (self->errand_count == ERRANDS_MAX ||
               self->host->backlog(self->host, errand.client) > HOST_BACKLOG_BYTES) {
        tell_obstacle(self, &errand, "too many pages are under way");
    } else {
        self->errands[self->errand_count++] = errand;
        request->call = errand.call;
        self->host->send(self->host, errand.route.peer, MESSAGE_PAGE_REQ, request);
    }
}

static void on_page(struct page_relay *self, Page *page)
{
    for (size_t i = 0; i < self->errand_count; i++) {
        if (self->errands[i].call == page->call) {
            page->call = self->errands[i].client_call;
            self->host->send(self->host, self->errands[i].client, MESSAGE_PAGE, page);
            self->errands[i] = self->errands[--self->errand_count];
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

    for (size_t i = self->errand_count; i-- > 0;) {
        struct errand *errand = &self->errands[i];

        if (self->host->now_us(self->host) >= errand->give_up_at_us ||
            !route_equal(errand->route, roster_route_to(self->roster, errand->route.peer))) {
            tell_obstacle(self, errand, "its workerd did not answer");
            *errand = self->errands[--self->errand_count];
        } else {
            deadline_us = min_u64(deadline_us, errand->give_up_at_us);
        }
    }
    return deadline_us;
}
