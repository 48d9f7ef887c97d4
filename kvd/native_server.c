/* Clients that speak Ringvote's own protocol. */
#include "kvd/native_server.h"

#include <sys/queue.h>

#include "base/memory.h"
#include "base/table.h"
#include "command/op.h"
#include "kvd/narrow_scan.h"
#include "kvd/native_wait.h"
#include "kvd/relay_kinds.h"
#include "kvd/reply_release.h"
#include "status/survey.h"

/* A client's requests run side by side up to this number. The rest wait their turn, and while any
 * do, no more is read from it. */
enum {
    RUNNING_MAX = 1024
};

/* A client whose replies are large runs only as many requests as make up this much, so that it
 * cannot take the memory and the places in the router that all clients share. */
#define EXPECTED_MAX_BYTES (4 * MIB)

struct client {
    struct native_server *server;
    peer_id peer;
    bool closed;
    size_t running;
    size_t blocked_count; /* of those: calls that may wait, and so hold no reply for long */
    struct native_wait_list waits;
    size_t reply_bytes;      /* a recent high */
    uint64_t expected_bytes; /* see submission.h */
    STAILQ_HEAD(, question) waiting;
    TAILQ_ENTRY(client) link; /* in `stalled`, while any wait */
};

struct question {
    STAILQ_ENTRY(question) link;
    struct client *client;
    struct envelope envelope;
    const Bytes *scan_sequels;
    struct native_call *call; /* or NULL */
    bool is_blocked;
};

struct native_server {
    struct host *host;
    struct cluster_view *cluster;
    struct router *router;
    struct native_calls calls;
    struct survey *survey;
    struct relay *verify_relay;
    struct table clients; /* closed ones stay until their requests have ended */
    TAILQ_HEAD(, client) stalled;
};

static void on_surveyed(void *context, peer_id asker, ClusterReport *report)
{
    struct native_server *self = context;

    self->host->send(self->host, asker, MESSAGE_CLUSTER_REPORT, report);
}

struct native_server *native_server_create(const struct settings *settings, struct host *host,
                                           struct cluster_view *cluster, struct router *router,
                                           struct blocker *blocker,
                                           const struct authorizer *authorizer)
{
    struct native_server *self = memory_allocate(sizeof(*self));

    *self = (struct native_server){.host = host, .cluster = cluster, .router = router};
    self->calls = (struct native_calls){host, router, blocker, .authorizer = authorizer};
    self->survey = survey_create(host, cluster, on_surveyed, self);
    self->verify_relay = relay_create(&verify_relay, settings, host, cluster);
    TAILQ_INIT(&self->stalled);
    return self;
}

static void drop_waiting(struct client *client)
{
    struct question *question;

    while ((question = STAILQ_FIRST(&client->waiting)) != NULL) {
        STAILQ_REMOVE_HEAD(&client->waiting, link);
        arena_release(question->envelope.arena);
    }
}

void native_server_destroy(struct native_server *self)
{
    size_t position = 0;

    for (struct client *client; (client = table_next(&self->clients, &position)) != NULL;) {
        drop_waiting(client);
        native_waits_drop(&client->waits);
        free(client);
    }
    table_release(&self->clients);
    survey_destroy(self->survey);
    relay_destroy(self->verify_relay);
    free(self);
}

static void forget_if_done(struct client *client)
{
    if (client->closed && client->running == 0) {
        table_remove(&client->server->clients, client->peer);
        free(client);
    }
}

/* Takes out what is only for daemons. */
static void address_reply(Reply *reply, const Request *request)
{
    reply->call = request->call;
    reply->n_costs = 0;
    reply->hot_key = 0;
    if (reply->failure != NULL) {
        reply->failure->in_request = false;
    }
}

/* A client of the first release has no words for this failure, but shows a refusal's message. */
static void explain_wrong_type(Reply *reply, const Request *request, struct arena *arena)
{
    if (reply->status == REPLY__STATUS__FAILED && !request->knows_types &&
        reply->failure->reason == FAILURE__REASON__WRONG_TYPE) {
        reply->status = REPLY__STATUS__BAD_REQUEST;
        reply->message = (char *)failure_describe(reply->failure, arena);
        reply->failure = NULL;
    }
}

static void on_reply(void *context, Reply *reply, struct arena *arena)
{
    const struct question *question = context;
    struct client *client = question->client;
    struct host *host = client->server->host;

    /* A reply that was put together from several shards has its values in other arenas. */
    size_t size_bytes =
        max_u64(arena_size(arena), protobuf_c_message_get_packed_size(&reply->base));

    const Request *request = question->envelope.body;
    client->expected_bytes = submission_expect(client->expected_bytes, reply, request->n_ops);
    address_reply(reply, request);
    explain_wrong_type(reply, request, arena);
    narrow_scans_continue(question->scan_sequels, reply);
    if (!client->closed) {
        host->send(host, client->peer, MESSAGE_REPLY, reply);
    }
    client->reply_bytes = max_u64(size_bytes, client->reply_bytes / 2);
    client->blocked_count -= question->is_blocked;
    client->running--;
    forget_if_done(client);
}

static void refuse(struct native_server *self, const struct envelope *envelope,
                   Reply__Status status, const char *message)
{
    Reply reply = REPLY__INIT;

    reply.call = ((const Request *)envelope->body)->call;
    reply.status = status;
    reply.message = (char *)message;
    self->host->send(self->host, envelope->from, MESSAGE_REPLY, &reply);
}

/* Only a request with an id can have been sent by another way as well. */
static void submit(struct native_server *self, struct question *question)
{
    const struct envelope *envelope = &question->envelope;
    Request *request = envelope->body;

    if (request->id != NULL && cluster_view_has_just_thawed(self->cluster)) {
        refuse(self, envelope, REPLY__STATUS__UNAVAILABLE,
               "this node has just woken from a long pause");
        return;
    }
    for (size_t i = 0; i < request->n_ops; i++) {
        request->ops[i]->notes = NULL;
        if (op_is_internal(request->ops[i])) {
            refuse(self, envelope, REPLY__STATUS__BAD_REQUEST,
                   arena_print(envelope->arena, "operation %zu is of the unknown kind %d", i + 1,
                               (int)request->ops[i]->kind));
            return;
        }
        if (request->ops[i]->database == DATABASE_SYSTEM && request->restore == 0) {
            refuse(self, envelope, REPLY__STATUS__BAD_REQUEST,
                   "there is no database 16: the last is 15");
            return;
        }
    }

    struct submission submission = {request, envelope->arena, on_reply, question,
                                    .expected_bytes = question->client->expected_bytes};

    request->reserve = false;
    request->time_ms = 0;
    question->client->running++;
    if (question->call == NULL) {
        router_submit(self->router, &submission);
    } else if (native_wait_start(&self->calls, question->call, envelope->from, &submission,
                                 &question->client->waits)) {
        question->is_blocked = true;
        question->client->blocked_count++;
    } else {
        native_call_start(question->call, &submission);
    }
}

static void answer(struct native_server *self, struct question *question)
{
    const struct envelope *envelope = &question->envelope;

    if (envelope->type == MESSAGE_REQUEST) {
        submit(self, question);
    } else if (envelope->type == MESSAGE_VERIFY_REQ) {
        relay_receive(self->verify_relay, envelope);
    } else if (envelope->type == MESSAGE_ROUTES_REQ) {
        Routes *routes = survey_routes(self->cluster, envelope->arena);
        routes->call = ((const Question *)envelope->body)->call;
        self->host->send(self->host, envelope->from, MESSAGE_ROUTES, routes);
    } else if (envelope->type == MESSAGE_STATUS_REQ &&
               !survey_ask(self->survey, envelope->from,
                           ((const Question *)envelope->body)->call)) {
        self->host->close(self->host, envelope->from);
    }
}

static bool may_ask(const struct native_server *self, const struct question *question)
{
    const struct client *client = question->client;

    return !router_is_full(self->router, arena_size(question->envelope.arena)) &&
           client->running < RUNNING_MAX &&
           (client->running - client->blocked_count) * client->reply_bytes < EXPECTED_MAX_BYTES &&
           self->host->backlog(self->host, client->peer) <= HOST_BACKLOG_BYTES;
}

static struct client *client_for(struct native_server *self, peer_id peer)
{
    struct client *client = table_get(&self->clients, peer);

    if (client == NULL) {
        client = memory_allocate(sizeof(*client));

        /* Until its replies show otherwise, they are taken to be large. */
        *client = (struct client){.server = self, .peer = peer, .reply_bytes = MIB};
        STAILQ_INIT(&client->waiting);
        table_put(&self->clients, peer, client);
    }
    return client;
}

void native_server_receive(struct native_server *self, const struct envelope *envelope,
                           const User *user)
{
    if (envelope->type == MESSAGE_DAEMON_REPORT) {
        survey_on_report(self->survey, envelope);
        return;
    }
    if (envelope->type == MESSAGE_VERIFY_REPORT) {
        relay_receive(self->verify_relay, envelope);
        return;
    }

    if (envelope->type == MESSAGE_RELEASE) {
        reply_release_send(envelope->body, self->host, self->cluster);
        return;
    }

    struct client *client = client_for(self, envelope->from);
    struct question *question = arena_allocate(envelope->arena, sizeof(*question));
    *question = (struct question){.client = client, .envelope = *envelope};
    if (envelope->type == MESSAGE_REQUEST) {
        question->call = native_call_admit(&self->calls, envelope->body, user, envelope->arena);
        question->scan_sequels = narrow_scans(user, envelope->body, envelope->arena);
    }
    if (STAILQ_EMPTY(&client->waiting)) {
        if (may_ask(self, question)) {
            answer(self, question);
            return;
        }
        TAILQ_INSERT_TAIL(&self->stalled, client, link);
        self->host->set_reading(self->host, client->peer, false);
    }
    arena_retain(envelope->arena);
    STAILQ_INSERT_TAIL(&client->waiting, question, link);
}

void native_server_on_close(struct native_server *self, peer_id client)
{
    struct client *known = table_get(&self->clients, client);

    if (known == NULL) {
        return;
    }
    if (!STAILQ_EMPTY(&known->waiting)) {
        TAILQ_REMOVE(&self->stalled, known, link);
        drop_waiting(known);
    }
    known->closed = true;

    /* It must outlast the end of its last wait. */
    known->running++;
    native_waits_cancel(&known->waits);
    known->running--;
    forget_if_done(known);
}

static void resume(struct native_server *self, struct client *client)
{
    struct question *question;

    while ((question = STAILQ_FIRST(&client->waiting)) != NULL && may_ask(self, question)) {
        STAILQ_REMOVE_HEAD(&client->waiting, link);
        answer(self, question);
        arena_release(question->envelope.arena);
    }
    if (question == NULL) {
        TAILQ_REMOVE(&self->stalled, client, link);
        self->host->set_reading(self->host, client->peer, true);
    }
}

uint64_t native_server_end_turn(struct native_server *self)
{
    for (struct client *client = TAILQ_FIRST(&self->stalled), *next; client; client = next) {
        next = TAILQ_NEXT(client, link);
        resume(self, client);
    }
    return min_u64(survey_end_turn(self->survey), relay_end_turn(self->verify_relay));
}
