/* The client's logic: carries each call to a kvd, again if need be, and reports how it ended.
 *
 * A call is either waiting, or has one attempt out on one link. Every attempt at a write has the
 * same id, so it is applied once however many arrive. */
#include "client/core.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "base/table.h"
#include "client/call.h"
#include "client/links.h"
#include "client/reply_check.h"
#include "client/routes.h"
#include "command/op.h"
#include "command/sessions.h"

#define WAITING_CHECK_US (10 * MILLISECOND_US)

enum {
    OP_OVERHEAD_BYTES = 128
};

TAILQ_HEAD(call_queue, call);

struct client_core {
    struct client_host *host;
    struct links links;
    struct route_cache routes;
    struct sessions sessions;
    struct prng prng;

    struct call_queue waiting;
    struct call_queue sent;
    struct table attempts; /* number -> call, for those sent */
    uint64_t last_number;
    uint64_t next_expiry_us; /* no call's deadline is earlier */
};

struct client_core *client_core_create(struct client_host *host, const char *const *servers,
                                       size_t server_count)
{
    struct client_core *self = memory_zeroed(1, sizeof(*self));

    INVARIANT(server_count > 0);
    self->host = host;
    self->prng.state = host->random(host);
    self->next_expiry_us = NEVER;

    uint64_t high = host->random(host);
    sessions_init(&self->sessions, high, host->random(host));
    links_init(&self->links, host, servers, server_count);
    TAILQ_INIT(&self->waiting);
    TAILQ_INIT(&self->sent);
    return self;
}

void client_core_destroy(struct client_core *self)
{
    TAILQ_CONCAT(&self->waiting, &self->sent, queue);
    for (struct call *call = TAILQ_FIRST(&self->waiting), *next = NULL; call != NULL; call = next) {
        next = TAILQ_NEXT(call, queue);
        arena_release(call->arena);
    }

    table_release(&self->attempts);
    sessions_release(&self->sessions);
    route_cache_release(&self->routes);
    links_release(&self->links);
    free(self);
}

static void add_call(struct client_core *self, struct call start, uint32_t timeout_ms)
{
    struct call *call = call_create(&start, timeout_ms, self->host->now_us(self->host));

    self->next_expiry_us = min_u64(self->next_expiry_us, call->deadline_us);
    TAILQ_INSERT_TAIL(&self->waiting, call, queue);
}

void client_core_submit(struct client_core *self, Request *request, struct arena *arena,
                        client_callback *callback, void *context)
{
    struct call call = {
        .type = MESSAGE_REQUEST,
        .message = request,
        .request = request,
        .arena = arena,
        .callback = callback,
        .context = context,
        .writes = ops_write(request->ops, request->n_ops),
    };

    for (size_t i = 0; i < request->n_ops; i++) {
        call.size_bytes +=
            OP_OVERHEAD_BYTES + request->ops[i]->key.len + request->ops[i]->value.len;
    }
    if (call.writes && request->id == NULL) {
        call.session_shard =
            request->n_ops == 1 ? route_cache_shard(&self->routes, request) : SESSIONS_ANY_SHARD;
        request->id = sessions_borrow(&self->sessions, call.session_shard, arena);
        call.borrows_session = true;
    }

    struct error error;
    if (!request_validate(request, SHARDS_MAX, &error)) {
        call.is_invalid = true;
        call.problem = arena_print(arena, "%s", error.text);
    }
    add_call(self, call, request->timeout_ms);
}

void client_core_ask(struct client_core *self, enum message_type type, void *question,
                     uint32_t timeout_ms, struct arena *arena, client_callback *callback,
                     void *context)
{
    struct call call = {
        .type = type,
        .message = question,
        .writes = type == MESSAGE_ADMIN_REQ,
        .arena = arena,
        .callback = callback,
        .context = context,
    };

    INVARIANT(type != MESSAGE_REQUEST && call_number_in(question) != NULL);
    add_call(self, call, timeout_ms);
}

/* Stops waiting for the call's attempt. An answer that still comes is ignored. */
static void withdraw(struct client_core *self, struct call *call)
{
    if (call->deadline_us == NEVER) {
        call_stop_waiting(call, self->host->now_us(self->host));
        self->next_expiry_us = min_u64(self->next_expiry_us, call->deadline_us);
    }
    table_remove(&self->attempts, call->number);
    link_remove_call(call->link, call->size_bytes);
    call->link = NULL;
    TAILQ_REMOVE(&self->sent, call, queue);
    TAILQ_INSERT_TAIL(&self->waiting, call, queue);
}

static void lose_attempt(struct client_core *self, struct call *call, const char *reason)
{
    call->in_doubt = true;
    call->problem = arena_print(call->arena, "no answer came from the kvd at %s (%s)",
                                call->link->address, reason);
    withdraw(self, call);
}

static void finish(struct client_core *self, struct call *call, struct client_outcome outcome)
{
    /* A later request of the session would replace the saved reply, which a token or a straggling
     * attempt may still need. */
    if (call->request != NULL && call->borrows_session && !call->in_doubt) {
        sessions_return(&self->sessions, call->session_shard, call->request->id);
    }

    TAILQ_REMOVE(&self->waiting, call, queue);
    call->callback(call->context, &outcome);
    arena_release(call->arena);
}

/* Ends a call that has no answer, with the most that can honestly be said. */
static void finish_unanswered(struct client_core *self, struct call *call)
{
    if (call->link != NULL) {
        lose_attempt(self, call, "the time ran out");
    }
    if (call->problem == NULL) {
        struct error error;
        links_explain(&self->links, &error);
        call->problem = arena_print(call->arena, "%s", error.text);
    }

    Reply *reply = call_unanswered_reply(call);
    finish(self, call, (struct client_outcome){MESSAGE_REPLY, reply, call->arena});
}

static void expire_calls(struct client_core *self, uint64_t now_us)
{
    struct call_queue *queues[] = {&self->waiting, &self->sent};

    self->next_expiry_us = NEVER;
    for (size_t i = 0; i < COUNT_OF(queues); i++) {
        for (struct call *call = TAILQ_FIRST(queues[i]), *next = NULL; call != NULL; call = next) {
            next = TAILQ_NEXT(call, queue);
            if (now_us >= call->deadline_us) {
                finish_unanswered(self, call);
            } else {
                self->next_expiry_us = min_u64(self->next_expiry_us, call->deadline_us);
            }
        }
    }
}

void client_core_give_up(struct client_core *self)
{
    expire_calls(self, NEVER);
}

static void on_refused(struct client_core *self, struct call *call, const char *problem)
{
    route_cache_doubt(&self->routes);
    call->problem = arena_print(call->arena, "%s", problem);
    if (!call_pause(call, &self->prng, self->host->now_us(self->host))) {
        finish_unanswered(self, call);
    }
}

/* The id was made up here and no token tells of it, so nobody can ask for this reply again. */
static void release_reply(struct client_core *self, const struct call *call, const Reply *reply,
                          link_id link)
{
    Release release = RELEASE__INIT;

    if (call->borrows_session && reply->status == REPLY__STATUS__DONE &&
        reply->n_large_shards > 0) {
        release.id = call->request->id;
        release.shards = reply->large_shards;
        release.n_shards = reply->n_large_shards;
        self->host->send(self->host, link, MESSAGE_RELEASE, &release);
    }
}

static void on_reply(struct client_core *self, struct call *call, link_id link, Reply *reply,
                     struct arena *arena)
{
    struct error error;

    if (reply->redirected) {
        route_cache_doubt(&self->routes);
    }

    if (!reply_validate(reply, call->request, &error)) {
        call->in_doubt = true;
        on_refused(self, call, error.text);
    } else if (reply->status == REPLY__STATUS__UNKNOWN && reply->applied) {
        call->in_doubt = true; /* the caller gets a token, so the session must not go on */
        finish(self, call, (struct client_outcome){MESSAGE_REPLY, reply, arena});
    } else if (reply->status == REPLY__STATUS__UNKNOWN) {
        call->in_doubt = true;
        on_refused(self, call, reply->message);
    } else if (reply->status == REPLY__STATUS__UNAVAILABLE) {
        on_refused(self, call, reply->message);
    } else if (call->writes && call->in_doubt && !reply_settles_all_attempts(reply)) {
        call->problem = arena_print(call->arena, "%s, and a repeat was refused (%s)", call->problem,
                                    reply->failure != NULL ? failure_text(reply->failure->reason)
                                                           : reply->message);
        finish_unanswered(self, call);
    } else {
        release_reply(self, call, reply, link);
        finish(self, call, (struct client_outcome){MESSAGE_REPLY, reply, arena});
    }
}

static bool says_waiting(const Reply *reply)
{
    return reply->status == REPLY__STATUS__WAITING && reply->n_results == 1;
}

void client_core_on_message(struct client_core *self, link_id id, enum message_type type,
                            void *message, struct arena *arena)
{
    struct link *link = links_find(&self->links, id);
    if (link == NULL) {
        return;
    }
    link_on_heard(link, self->host->now_us(self->host));

    const uint64_t *number =
        type == MESSAGE_REPLY ? &((Reply *)message)->call : call_number_in(message);
    struct call *call = number != NULL ? table_get(&self->attempts, *number) : NULL;

    bool is_answer =
        call != NULL && call->link == link && (call->request == NULL || type == MESSAGE_REPLY);
    if (is_answer && call->request != NULL && says_waiting(message)) {
        call_note_waiting(call, (uint64_t)((Reply *)message)->results[0]->number,
                          self->host->now_us(self->host));
    } else if (is_answer) {
        call->next_position = links_position(&self->links, link) + 1;
        withdraw(self, call);
        if (call->request != NULL) {
            on_reply(self, call, id, message, arena);
        } else if (type == MESSAGE_REPLY && call->writes && call->in_doubt) {
            finish_unanswered(self, call);
        } else {
            finish(self, call, (struct client_outcome){type, message, arena});
        }
    }

    if (type == MESSAGE_ROUTES && route_cache_adopt(&self->routes, message, arena)) {
        links_learn(&self->links, ((Routes *)message)->map);
    }
}

void client_core_on_opened(struct client_core *self, link_id id, uint64_t cluster_id, uint32_t node)
{
    struct link *link = links_find(&self->links, id);

    if (link != NULL) {
        links_on_opened(&self->links, link, cluster_id, node, self->host->now_us(self->host));
    }
}

void client_core_on_denied(struct client_core *self, const char *reason)
{
    if (links_have_open(&self->links)) {
        return;
    }
    for (struct call *call = TAILQ_FIRST(&self->waiting); call; call = TAILQ_NEXT(call, queue)) {
        if (!call->is_invalid) {
            call->is_denied = true;
            call->problem = arena_print(call->arena, "%s", reason);
        }
    }
}

void client_core_on_mismatch(struct client_core *self, link_id id)
{
    struct link *link = links_find(&self->links, id);

    if (link != NULL) {
        link_on_mismatch(link, self->host->now_us(self->host));
    }
}

/* They end at the next turn. One kvd's denial is final only once the others have been tried, as its
 * map may be old. */
static void give_up_hopeless_calls(struct client_core *self)
{
    for (struct call *call = TAILQ_FIRST(&self->waiting); call; call = TAILQ_NEXT(call, queue)) {
        if (!call->is_invalid && links_all_mismatch_since(&self->links, call->started_us)) {
            call->is_denied = true;
            call->problem = NULL; /* the links explain it */
        }
        if (call->is_denied && links_all_failed_since(&self->links, call->started_us)) {
            call->deadline_us = 0;
            self->next_expiry_us = 0;
        }
    }
}

void client_core_on_progress(struct client_core *self, link_id id)
{
    struct link *link = links_find(&self->links, id);

    if (link != NULL) {
        link_on_heard(link, self->host->now_us(self->host));
    }
}

void client_core_on_closed(struct client_core *self, link_id id, const char *reason)
{
    struct link *link = links_find(&self->links, id);
    if (link == NULL) {
        return;
    }

    for (struct call *call = TAILQ_FIRST(&self->sent), *next = NULL; call != NULL; call = next) {
        next = TAILQ_NEXT(call, queue);
        if (call->link == link) {
            lose_attempt(self, call, reason);
        }
    }
    link_on_closed(link, reason, self->host->now_us(self->host));
    give_up_hopeless_calls(self);
}

static struct link *choose_link(struct client_core *self, const struct call *call, uint64_t now_us)
{
    if (call->refusals > 0) {
        return links_choose_from(&self->links, call->next_position, now_us);
    }
    if (call->request == NULL) {
        return links_choose(&self->links, 0, now_us);
    }

    uint32_t node = route_cache_node(&self->routes, call->request, call->writes, &self->prng);
    return links_choose(&self->links, node, now_us);
}

static void send_attempt(struct client_core *self, struct call *call, struct link *link,
                         uint64_t now_us)
{
    bool is_first = call->number == 0;

    call_begin_attempt(call, ++self->last_number, now_us);
    call->link = link;
    link_add_call(link, call->size_bytes, now_us);
    table_put(&self->attempts, call->number, call);
    TAILQ_REMOVE(&self->waiting, call, queue);
    TAILQ_INSERT_TAIL(&self->sent, call, queue);

    self->host->send(self->host, link->id, call->type, call->message);

    if (is_first && call->request != NULL && route_cache_should_ask(&self->routes, now_us)) {
        Question question = QUESTION__INIT;
        self->host->send(self->host, link->id, MESSAGE_ROUTES_REQ, &question);
    }
}

static void send_waiting(struct client_core *self, uint64_t now_us)
{
    for (struct call *call = TAILQ_FIRST(&self->waiting), *next = NULL; call != NULL; call = next) {
        next = TAILQ_NEXT(call, queue);

        struct link *link = call_is_due(call, now_us) ? choose_link(self, call, now_us) : NULL;
        if (link != NULL) {
            send_attempt(self, call, link, now_us);
        }
    }
}

/* Returns when the links must next be checked. */
static uint64_t close_dead_links(struct client_core *self, uint64_t now_us)
{
    uint64_t deadline_us = NEVER;
    const char *reason = NULL;
    const struct link *link = NULL;

    while ((link = links_check(&self->links, now_us, &reason, &deadline_us)) != NULL) {
        self->host->close(self->host, link->id);
        client_core_on_closed(self, link->id, reason);
    }
    return deadline_us;
}

uint64_t client_core_end_turn(struct client_core *self)
{
    uint64_t now_us = self->host->now_us(self->host);

    if (now_us >= self->next_expiry_us) {
        expire_calls(self, now_us);
    }
    send_waiting(self, now_us);

    uint64_t deadline_us = close_dead_links(self, now_us);
    if (!TAILQ_EMPTY(&self->waiting)) {
        deadline_us = min_u64(deadline_us, now_us + WAITING_CHECK_US);
    } else if (TAILQ_EMPTY(&self->sent)) {
        self->next_expiry_us = NEVER;
    }
    return max_u64(now_us, min_u64(deadline_us, self->next_expiry_us));
}
