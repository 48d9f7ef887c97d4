/* The connections that a daemon has accepted, by their peers. */
#include "daemon/visitors.h"

#include "base/memory.h"
#include "daemon/visitor.h"

struct visitors {
    struct lobby lobby;
};

struct visitors *visitors_create(const struct wiring *wiring, struct mesh *mesh, size_t max_served,
                                 size_t max_connections)
{
    struct visitors *self = memory_allocate(sizeof(*self));

    self->lobby = (struct lobby){.wiring = wiring, .mesh = mesh};
    capacity_init(&self->lobby.capacity, max_served, max_connections);
    return self;
}

void visitors_destroy(struct visitors *self)
{
    table_release(&self->lobby.by_peer);
    free(self);
}

void visitors_accept(void *owner, int descriptor, const struct sockaddr *from)
{
    visitor_arrive(&((struct visitors *)owner)->lobby, descriptor, from);
}

static struct visitor *find(const struct visitors *self, peer_id peer)
{
    return table_get(&self->lobby.by_peer, peer);
}

struct connection *visitors_connection(const struct visitors *self, peer_id peer)
{
    const struct visitor *visitor = find(self, peer);

    return visitor != NULL ? visitor_connection(visitor) : NULL;
}

struct connection *visitors_answer(struct visitors *self, peer_id peer)
{
    struct visitor *visitor = find(self, peer);

    if (visitor == NULL) {
        return NULL;
    }
    visitor_note_answer(visitor);
    return visitor_connection(visitor);
}

void visitors_finish(struct visitors *self, peer_id peer)
{
    struct visitor *visitor = find(self, peer);

    if (visitor != NULL) {
        visitor_finish(visitor);
    }
}

void visitors_set_logged_in(struct visitors *self, peer_id client, bool logged_in)
{
    struct visitor *visitor = find(self, client);

    if (visitor != NULL) {
        visitor_set_logged_in(visitor, logged_in);
    }
}

void visitors_follow_login_rule(struct visitors *self)
{
    size_t position = 0;

    for (struct visitor *each; (each = table_next(&self->lobby.by_peer, &position)) != NULL;) {
        visitor_follow_login_rule(each);
    }
}
