/* A worker's ends of the feeds of one purpose. */
#include "feed/feed_server.h"

#include "base/memory.h"

/* Nobody waits for a slow kvd. This is enough for all that one transaction can publish. */
#define BACKLOG_MAX_BYTES (2 * TRANSACTION_MAX_BYTES)

/* Longer than a kvd waits for the answer to a probe. */
#define SILENCE_US (5 * SECOND_US)

/* A kvd counts its sessions up from a random number, so one that is this close below is older. */
#define OLDER_SESSIONS (1U << 20)

static void end_session(struct feed_server *self, struct feed_session *session, bool tells)
{
    if (tells) {
        Feed frame = feed_frame(&session->feed, FEED__KIND__END);
        feed_send(&session->feed, &frame);
    }

    LIST_REMOVE(session, link);
    if (self->on_end != NULL) {
        self->on_end(self, session);
    }
    feed_release(&session->feed);
    free(session);
}

void feed_server_end_all(struct feed_server *self, bool tells)
{
    for (struct feed_session *each = LIST_FIRST(&self->sessions), *next; each; each = next) {
        next = LIST_NEXT(each, link);
        end_session(self, each, tells);
    }
}

static struct feed_session *session_of(const struct feed_server *self, peer_id kvd)
{
    struct feed_session *each = LIST_FIRST(&self->sessions);

    while (each != NULL && each->feed.peer != kvd) {
        each = LIST_NEXT(each, link);
    }
    return each;
}

/* NULL if the OPEN is to be ignored. */
static struct feed_session *open_session(struct feed_server *self, peer_id from, const Feed *frame)
{
    struct feed_session *session = session_of(self, from);
    struct route route = cluster_view_route_to(self->cluster, from);

    if (session != NULL && session->feed.session - frame->session < OLDER_SESSIONS) {
        return session->feed.session == frame->session ? session : NULL;
    }
    if (session != NULL) {
        end_session(self, session, true);
    }
    if (route.peer == PEER_NONE) {
        return NULL;
    }

    session = memory_zeroed(1, self->session_bytes);
    session->route = route;
    session->feed = (struct feed){
        .host = self->host,
        .peer = from,
        .purpose = frame->purpose,
        .session = frame->session,
        .token = self->host->random(self->host),
        .heard_us = self->host->now_us(self->host),
    };
    LIST_INSERT_HEAD(&self->sessions, session, link);
    return session;
}

void feed_server_receive(struct feed_server *self, peer_id from, const Feed *frame,
                         uint32_t *shards, size_t shard_count)
{
    if (frame->kind == FEED__KIND__OPEN) {
        struct feed_session *opened = open_session(self, from, frame);
        if (opened != NULL) {
            Feed answer = feed_frame(&opened->feed, FEED__KIND__OPEN);

            answer.shards = shards;
            answer.n_shards = shard_count;
            feed_send(&opened->feed, &answer);
        }
        return;
    }

    struct feed_session *session = session_of(self, from);
    bool is_known = session != NULL && session->feed.session == frame->session &&
                    session->feed.token == frame->token;
    if (is_known && frame->kind == FEED__KIND__END) {
        end_session(self, session, false);
    } else if (is_known) {
        feed_receive(&session->feed, frame);
    } else if (frame->kind != FEED__KIND__END) {
        Feed refusal = FEED__INIT;

        refusal.purpose = frame->purpose;
        refusal.kind = FEED__KIND__END;
        refusal.session = frame->session;
        refusal.token = frame->token;
        self->host->send(self->host, from, MESSAGE_FEED, &refusal);
    }
}

static bool is_lost(const struct feed_server *self, const struct feed_session *session)
{
    const struct feed *feed = &session->feed;

    return !route_equal(session->route, cluster_view_route_to(self->cluster, feed->peer)) ||
           self->host->now_us(self->host) > feed->heard_us + SILENCE_US ||
           feed_backlog(feed) > BACKLOG_MAX_BYTES;
}

uint64_t feed_server_end_turn(struct feed_server *self)
{
    uint64_t deadline_us = NEVER;

    for (struct feed_session *each = LIST_FIRST(&self->sessions), *next; each; each = next) {
        next = LIST_NEXT(each, link);
        if (is_lost(self, each)) {
            end_session(self, each, true);
        }
    }
    for (struct feed_session *each = LIST_FIRST(&self->sessions); each != NULL;
         each = LIST_NEXT(each, link)) {
        deadline_us = min_u64(deadline_us, feed_flush(&each->feed));
    }
    return deadline_us;
}
