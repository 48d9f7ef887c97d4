/* Buffered connections on the event loop. */
#include "net/connection.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "base/units.h"
#include "net/outbox.h"

/* The most that is read in one turn, so that no sender keeps the others waiting. */
#define READ_BYTES (64 * KIB)
#define TRUSTED_READ_BYTES MIB

/* While finishing: how long the output may stand still, and how long the other side has to close.
 * Closing first, with input unread, would send a reset that can overtake our last words. */
#define DRAIN_TIMEOUT_US (10 * SECOND_US)
#define LINGER_US SECOND_US

const char connection_over_budget[] =
    "clients together hold more than client_memory_bytes, and this one held the most for longest";

enum state {
    STATE_OPEN,
    STATE_FINISHING,
    STATE_CLOSED,
};

struct connection {
    struct connection_pool *pool;
    const struct connection_handlers *handlers;
    void *owner;
    struct stream stream;
    enum state state;
    const char *close_reason;
    bool trusted;
    connection_not_tls *on_not_tls;

    struct event *readable;
    struct buffer input;
    bool reading;
    bool input_held; /* the owner stopped reading before it had been offered all of `input` */
    bool input_ended;

    struct event *writable;
    struct outbox output;
    bool write_blocked;
    bool flush_due;

    struct event *timer;
    struct budget_account account;
    TAILQ_ENTRY(connection) entry; /* in `open` or `closed` */
    TAILQ_ENTRY(connection) flush_entry;
};

struct connection_pool {
    struct loop *loop;
    struct budget budget;
    TAILQ_HEAD(, connection) open, closed, to_flush;
    uint8_t read_buffer[TRUSTED_READ_BYTES];
};

void connection_close(struct connection *self, const char *reason)
{
    struct connection_pool *pool = self->pool;

    if (self->state == STATE_CLOSED) {
        return;
    }
    self->state = STATE_CLOSED;
    self->close_reason = reason;

    event_del(self->readable);
    event_del(self->writable);
    event_del(self->timer);
    stream_close(&self->stream);

    buffer_release(&self->input);
    outbox_release(&self->output);
    budget_update(&pool->budget, &self->account, 0, 0);

    if (self->flush_due) {
        TAILQ_REMOVE(&pool->to_flush, self, flush_entry);
    }
    TAILQ_REMOVE(&pool->open, self, entry);
    TAILQ_INSERT_TAIL(&pool->closed, self, entry);
}

/* May close any connection that is not trusted, this one included. */
static void account_for_buffers(struct connection *self)
{
    struct budget *budget = &self->pool->budget;
    size_t held_bytes = self->trusted ? 0
                                      : self->input.size + self->output.buffer.size +
                                            stream_held_bytes(&self->stream);

    if (held_bytes == self->account.held_bytes) {
        return;
    }

    uint64_t now_us = loop_now_us();
    budget_update(budget, &self->account, held_bytes, now_us);
    for (struct connection *worst; (worst = budget_worst_holder(budget, now_us)) != NULL;) {
        connection_close(worst, connection_over_budget);
    }
}

static void flush_at_end_of_turn(struct connection *self)
{
    if (!self->flush_due && !self->write_blocked) {
        self->flush_due = true;
        TAILQ_INSERT_TAIL(&self->pool->to_flush, self, flush_entry);
    }
}

/* Returns what the owner has left over. */
static Bytes offer(struct connection *self, Bytes input)
{
    while (input.len > 0 && self->reading && self->state == STATE_OPEN) {
        size_t used = self->handlers->on_input(self->owner, input);

        if (used == 0) {
            break;
        }
        input = bytes_of(input.data + used, input.len - used);
    }
    return input;
}

static void take_input(struct connection *self, Bytes fresh)
{
    /* The buffer is ours for the moment: a handler may close the connection under us. */
    struct buffer earlier = self->input;

    self->input = (struct buffer){0};
    if (earlier.size > 0) {
        buffer_append(&earlier, fresh);
    }

    Bytes rest = offer(self, earlier.size > 0 ? buffer_bytes(&earlier) : fresh);
    if (self->state == STATE_OPEN && rest.len > 0) {
        if (rest.len == earlier.size) {
            self->input = earlier;
            earlier = (struct buffer){0};
        } else {
            buffer_append(&self->input, rest);
        }
    }
    buffer_release(&earlier);

    self->input_held = !self->reading && self->input.size > 0;
    account_for_buffers(self);
}

static void end_input(struct connection *self)
{
    self->input_ended = true;
    event_del(self->readable);
    buffer_release(&self->input);
    account_for_buffers(self);

    if (self->state == STATE_OPEN) {
        self->handlers->on_input_end(self->owner);
    } else if (connection_unsent_bytes(self) == 0) {
        connection_close(self, "finished");
    }
}

static void read_once(struct connection *self)
{
    uint8_t *to = self->pool->read_buffer;
    size_t room = self->trusted ? TRUSTED_READ_BYTES : READ_BYTES;
    size_t size = 0;
    enum stream_status status = stream_read(&self->stream, to, room, &size);

    if (status == STREAM_FAILED) {
        connection_close(self, self->stream.problem);
    } else if (status == STREAM_NOT_TLS) {
        self->on_not_tls(self->owner, to[0]);
        connection_finish(self);
    } else if (status == STREAM_ENDED) {
        end_input(self);
    } else if (status == STREAM_MOVED && !loop_has_stalled(self->pool->loop)) {
        take_input(self, bytes_of(to, size));
    }
}

/* TLS can leave work that no socket shows: its own records, output that waited for the handshake,
 * and an end that came with the last bytes. */
static void follow_up_tls(struct connection *self)
{
    if (stream_wants_room(&self->stream, connection_unsent_bytes(self))) {
        flush_at_end_of_turn(self);
    }
    if (self->reading && !self->input_ended && stream_has_ended(&self->stream)) {
        event_active(self->readable, EV_READ, 0);
    }
    account_for_buffers(self);
}

static void on_readable(int descriptor, short what, void *context)
{
    struct connection *self = context;

    (void)descriptor;
    (void)what;
    if (!self->reading) {
        /* Left until now, because most pauses end before more input comes. */
        event_del(self->readable);
    } else if (!self->input_held) {
        read_once(self);
    } else if (!loop_has_stalled(self->pool->loop)) {
        take_input(self, bytes_of(NULL, 0));
    }

    if (self->stream.session != NULL && !loop_has_stalled(self->pool->loop)) {
        follow_up_tls(self);
    }
}

static void on_writable(int descriptor, short what, void *context)
{
    struct connection *self = context;

    (void)descriptor;
    (void)what;
    self->write_blocked = false;
    flush_at_end_of_turn(self);
}

static void on_timer(int descriptor, short what, void *context)
{
    struct connection *self = context;

    (void)descriptor;
    (void)what;
    if (self->state == STATE_OPEN) {
        self->handlers->on_timeout(self->owner);
    } else {
        connection_close(self, "finished");
    }
}

struct connection *connection_pool_add(struct connection_pool *pool, int descriptor,
                                       const struct connection_handlers *handlers, void *owner)
{
    struct connection *self = memory_allocate(sizeof(*self));

    *self = (struct connection){
        .pool = pool,
        .handlers = handlers,
        .owner = owner,
        .stream = stream_open(descriptor),
        .reading = true,
        .readable = loop_new_event(pool->loop, descriptor, EV_READ | EV_PERSIST, on_readable, self),
        .writable = loop_new_event(pool->loop, descriptor, EV_WRITE, on_writable, self),
        .timer = loop_new_event(pool->loop, -1, 0, on_timer, self),
        .account = {.holder = self},
    };
    TAILQ_INSERT_TAIL(&pool->open, self, entry);
    event_add(self->readable, NULL);
    return self;
}

void connection_accept_tls(struct connection *self, const struct tls_context *tls,
                           connection_not_tls *on_not_tls)
{
    self->on_not_tls = on_not_tls;
    stream_accept_tls(&self->stream, tls);
}

void connection_dial_tls(struct connection *self, const struct tls_context *tls)
{
    stream_dial_tls(&self->stream, tls);
    flush_at_end_of_turn(self);
}

const struct tls_identity *connection_identity(const struct connection *self)
{
    return stream_identity(&self->stream);
}

void connection_hand_over(struct connection *self, const struct connection_handlers *handlers,
                          void *owner)
{
    self->handlers = handlers;
    self->owner = owner;
}

void connection_abandon(struct connection *self)
{
    INVARIANT(self->state != STATE_OPEN);
    self->handlers = NULL;
}

void connection_trust(struct connection *self)
{
    self->trusted = true;
    self->output.keeps_buffer = true;
    stream_watch_closely(&self->stream);
    stream_expect_traffic(&self->stream);
    account_for_buffers(self);
}

struct buffer *connection_output(struct connection *self)
{
    return self->state == STATE_OPEN ? &self->output.buffer : NULL;
}

void connection_commit(struct connection *self)
{
    flush_at_end_of_turn(self);
    account_for_buffers(self);
}

void connection_when_written(struct connection *self, void (*callback)(void *), void *context)
{
    outbox_when_written(&self->output, callback, context);
}

size_t connection_unsent_bytes(const struct connection *self)
{
    return outbox_waiting_bytes(&self->output) + stream_unsent_bytes(&self->stream);
}

const struct stream *connection_stream(const struct connection *self)
{
    return &self->stream;
}

void connection_set_reading(struct connection *self, bool reading)
{
    bool resumes = reading && !self->reading;

    if (self->state != STATE_OPEN) {
        return;
    }
    self->reading = reading;
    if (resumes && !self->input_ended) {
        event_add(self->readable, NULL);
        if (self->input_held || stream_has_ended(&self->stream)) {
            event_active(self->readable, EV_READ, 0);
        }
    }
}

void connection_set_timeout(struct connection *self, uint64_t timeout_us)
{
    if (self->state != STATE_OPEN) {
        return;
    }
    if (timeout_us == NEVER) {
        event_del(self->timer);
    } else {
        loop_add_timed(self->timer, timeout_us);
    }
}

void connection_finish(struct connection *self)
{
    if (stream_is_shaking_hands(&self->stream)) {
        connection_close(self, "finished");
    }
    if (self->state != STATE_OPEN) {
        return;
    }
    connection_set_reading(self, true);
    connection_set_timeout(self, DRAIN_TIMEOUT_US);
    self->state = STATE_FINISHING;
    flush_at_end_of_turn(self);
}

static void write_once(struct connection *self)
{
    size_t unsent_bytes = connection_unsent_bytes(self);

    if (!outbox_write(&self->output, &self->stream)) {
        connection_close(self, self->stream.problem);
        return;
    }
    if (stream_wants_room(&self->stream, outbox_waiting_bytes(&self->output))) {
        self->write_blocked = true;
        event_add(self->writable, NULL);
        if (connection_unsent_bytes(self) < unsent_bytes) {
            self->account.moved_us = loop_now_us();
        }
    }
    account_for_buffers(self);
}

static void go_on_finishing(struct connection *self)
{
    if (connection_unsent_bytes(self) > 0) {
        loop_add_timed(self->timer, DRAIN_TIMEOUT_US);
    } else if (self->input_ended) {
        stream_end(&self->stream);
        connection_close(self, "finished");
    } else {
        stream_end(&self->stream);
        loop_add_timed(self->timer, LINGER_US);
    }
}

bool connection_pool_flush(struct connection_pool *self, size_t backlog_mark_bytes)
{
    bool relieved = false;

    while (!TAILQ_EMPTY(&self->to_flush) && !loop_has_stalled(self->loop)) {
        struct connection *connection = TAILQ_FIRST(&self->to_flush);
        size_t backlog = connection_unsent_bytes(connection);

        TAILQ_REMOVE(&self->to_flush, connection, flush_entry);
        connection->flush_due = false;
        if (backlog > 0) {
            write_once(connection);
        }
        if (connection->state == STATE_FINISHING) {
            go_on_finishing(connection);
        }
        relieved |= backlog >= backlog_mark_bytes &&
                    connection_unsent_bytes(connection) <= backlog_mark_bytes;
    }
    return relieved || !TAILQ_EMPTY(&self->closed);
}

void connection_pool_reap(struct connection_pool *self)
{
    struct connection *next = NULL;

    for (struct connection *each = TAILQ_FIRST(&self->closed); each != NULL; each = next) {
        if (each->handlers != NULL) {
            each->handlers->on_close(each->owner, each->close_reason);
        }

        next = TAILQ_NEXT(each, entry);
        TAILQ_REMOVE(&self->closed, each, entry);
        event_free(each->readable);
        event_free(each->writable);
        event_free(each->timer);
        free(each);
    }
}

void connection_pool_close_all(struct connection_pool *self, const char *reason)
{
    while (!TAILQ_EMPTY(&self->open)) {
        connection_close(TAILQ_FIRST(&self->open), reason);
    }
}

size_t connection_pool_review(struct connection_pool *self)
{
    struct connection *next = NULL;
    size_t count = 0;

    for (struct connection *each = TAILQ_FIRST(&self->open); each != NULL; each = next) {
        const char *problem = stream_review(&each->stream);

        next = TAILQ_NEXT(each, entry);
        if (problem != NULL) {
            connection_close(each, problem);
            count++;
        }
    }
    return count;
}

const struct budget *connection_pool_budget(const struct connection_pool *self)
{
    return &self->budget;
}

struct connection_pool *connection_pool_create(struct loop *loop, size_t budget_bytes)
{
    struct connection_pool *self = memory_zeroed(1, sizeof(*self));

    self->loop = loop;
    self->budget.limit_bytes = budget_bytes;
    TAILQ_INIT(&self->open);
    TAILQ_INIT(&self->closed);
    TAILQ_INIT(&self->to_flush);
    return self;
}

void connection_pool_destroy(struct connection_pool *self)
{
    INVARIANT(TAILQ_EMPTY(&self->open) && TAILQ_EMPTY(&self->closed));
    free(self);
}
