/* A Redis client. Other users check that the baton is neither lost nor doubled. */
#include "tests/sim/renamer.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "tests/sim/job.h"

struct renamer {
    struct surroundings around;
    unsigned replies_due; /* each is one line */
};

struct renamer *renamer_create(const struct surroundings *surroundings)
{
    struct renamer *self = memory_allocate(sizeof(*self));

    *self = (struct renamer){.around = *surroundings};
    return self;
}

void renamer_destroy(struct renamer *self)
{
    free(self);
}

/* Once round the families, with the text cut in two at any byte. */
static void send_commands(struct renamer *self, peer_id stream)
{
    unsigned families = self->around.shape->families;
    unsigned first = timeline_pick(self->around.timeline, families);
    struct buffer text = {0};

    for (unsigned i = first; i < first + families; i++) {
        buffer_print(&text, "RENAME {%u}%c {%u}%c\r\n", i % families, KEY_BATON, (i + 1) % families,
                     KEY_BATON);
    }

    size_t cut = 1 + timeline_pick(self->around.timeline, text.size - 1);
    streams_send_to_kvd(self->around.streams, stream, packet_of_bytes(bytes_of(text.data, cut)));
    streams_send_to_kvd(self->around.streams, stream,
                        packet_of_bytes(bytes_of(text.data + cut, text.size - cut)));
    buffer_release(&text);
}

static void count_replies(struct renamer *self, const struct packet *packet)
{
    for (size_t i = 0; i < packet->size; i++) {
        if (packet->data[i] == '\n') {
            INVARIANT(self->replies_due > 0);
            self->replies_due--;
        }
    }
    if (self->replies_due == 0) {
        streams_send_to_kvd(self->around.streams, packet->from, packet_of_link(PEER_NONE, false));
    }
}

static void receive(void *context, struct packet *packet)
{
    struct renamer *self = context;

    if (packet->kind == PACKET_LINK_UP) {
        send_commands(self, packet->from);
    } else if (packet->kind == PACKET_LINK_DOWN) {
        self->replies_due = 0;
    } else {
        count_replies(self, packet);
    }
    free(packet);
}

void renamer_stir(struct renamer *self)
{
    if (renamer_is_idle(self)) {
        self->replies_due = self->around.shape->families;
        streams_dial(self->around.streams,
                     timeline_pick(self->around.timeline, self->around.shape->nodes), receive,
                     self);
    }
}

bool renamer_is_idle(const struct renamer *self)
{
    return self->replies_due == 0;
}
