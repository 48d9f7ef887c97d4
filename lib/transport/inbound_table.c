/* The connections that a daemon has accepted, by their peers. */
#include "transport/inbound_table.h"

#include "base/memory.h"
#include "transport/inbound_connection.h"

struct inbound_table {
    struct lobby lobby;
};

struct inbound_table *inbound_table_create(const struct link_context *shared, struct mesh *mesh,
                                           size_t max_served, size_t max_connections)
{
    struct inbound_table *self = memory_allocate(sizeof(*self));

    self->lobby = (struct lobby){.shared = shared, .mesh = mesh};
    upload_queue_init(&self->lobby.uploads);
    capacity_init(&self->lobby.capacity, max_served, max_connections);
    return self;
}

void inbound_table_destroy(struct inbound_table *self)
{
    table_release(&self->lobby.by_peer);
    free(self);
}

void inbound_table_accept(void *owner, int descriptor, const struct sockaddr *from)
{
    inbound_arrive(&((struct inbound_table *)owner)->lobby, descriptor, from);
}

uint64_t inbound_table_end_turn(struct inbound_table *self)
{
    return inbound_resume_uploads(&self->lobby);
}

static struct inbound *find(const struct inbound_table *self, peer_id peer)
{
    return table_get(&self->lobby.by_peer, peer);
}

struct connection *inbound_table_connection(const struct inbound_table *self, peer_id peer)
{
    const struct inbound *inbound = find(self, peer);

    return inbound != NULL ? inbound_socket(inbound) : NULL;
}

struct connection *inbound_table_answer(struct inbound_table *self, peer_id peer)
{
    struct inbound *inbound = find(self, peer);

    if (inbound == NULL) {
        return NULL;
    }
    inbound_note_answer(inbound);
    return inbound_socket(inbound);
}

void inbound_table_finish(struct inbound_table *self, peer_id peer)
{
    struct inbound *inbound = find(self, peer);

    if (inbound != NULL) {
        inbound_finish(inbound);
    }
}

void inbound_table_set_logged_in(struct inbound_table *self, peer_id client, bool logged_in)
{
    struct inbound *inbound = find(self, client);

    if (inbound != NULL) {
        inbound_set_logged_in(inbound, logged_in);
    }
}

void inbound_table_follow_login_rule(struct inbound_table *self)
{
    size_t position = 0;

    for (struct inbound *each; (each = table_next(&self->lobby.by_peer, &position)) != NULL;) {
        inbound_follow_login_rule(each);
    }
}
