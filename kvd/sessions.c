/* Ids for requests that come without one. */
#include "kvd/sessions.h"

static struct session *create_session(struct sessions *self, struct host *host)
{
    if (self->arena == NULL) {
        self->arena = arena_create();
    }

    struct session *session = arena_allocate(self->arena, sizeof(*session));
    *session = (struct session){.id = REQUEST_ID__INIT};
    bytes_write_u64(session->name, host->random(host));
    bytes_write_u64(session->name + sizeof(uint64_t), host->random(host));
    session->id.session = bytes_of(session->name, sizeof(session->name));
    return session;
}

struct session *sessions_borrow(struct sessions *self, struct host *host)
{
    struct session *session = self->idle != NULL ? self->idle : create_session(self, host);

    self->idle = session->next_idle;
    session->id.sequence++;
    return session;
}

void sessions_return(struct sessions *self, struct session *session)
{
    session->next_idle = self->idle;
    self->idle = session;
}

void sessions_release(struct sessions *self)
{
    arena_release(self->arena);
    *self = (struct sessions){0};
}
