/* Passes a client's PAGE-REQ to the worker that has the pin, and the page back. */
#ifndef KVD_PAGE_RELAY_H
#define KVD_PAGE_RELAY_H

#include "cluster/cluster_view.h"

struct page_relay;

struct page_relay *page_relay_create(struct host *host, struct cluster_view *cluster);
void page_relay_destroy(struct page_relay *self);

/* Takes PAGE-REQ and PAGE. */
void page_relay_receive(struct page_relay *self, const struct envelope *envelope);

uint64_t page_relay_end_turn(struct page_relay *self);

#endif
