/* The RESP clients and their event loop. A round trip costs one send() and one recv(). */
#include "cli/commands/bench/resp_load.h"

#include <errno.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/units.h"
#include "cli/commands/bench/resp_task.h"
#include "client/driver.h"
#include "net/address.h"
#include "net/stream.h"

enum {
    READ_BYTES = STREAM_READ_MIN_BYTES,
    EVENTS_MAX = 256,
};

enum caller_state {
    CALLER_CLOSED,
    CALLER_GREETING,
    CALLER_READY,
};

struct caller {
    enum caller_state state;
    struct stream stream;
    size_t endpoint;
    size_t failures;
    bool awaits_login; /* while greeting: AUTH's reply comes first */
    struct buffer input;
    struct buffer output;
    size_t sent_bytes;
    uint64_t asked_us;

    struct task *tasks; /* those in flight are from `answered` up to `task_count` */
    size_t task_count;
    size_t answered;
    struct resp_step step;
    struct error step_error;
};

struct resp_load {
    const struct resp_target *target;
    const struct trial_plan *plan;
    struct trial *trial;
    int epoll;
    struct caller *callers;
    size_t ready_count;
    size_t in_flight;
    bool has_started;
    bool is_unreachable; /* some client has failed at every endpoint */
    struct error latest_failure;
};

bool resp_target_resolve(struct resp_target *self, const char *servers, struct arena *arena,
                         struct error *error)
{
    static const char separators[] = ", \t";
    char *rest = NULL;

    for (char *text = strtok_r(arena_print(arena, "%s", servers), separators, &rest); text != NULL;
         text = strtok_r(NULL, separators, &rest)) {
        struct address address;
        struct addrinfo *found =
            address_parse(text, &address, error) ? address_resolve(&address, error) : NULL;
        if (found == NULL) {
            return false;
        }

        for (const struct addrinfo *each = found; each != NULL; each = each->ai_next) {
            struct endpoint endpoint = {.size = each->ai_addrlen};
            memcpy(&endpoint.address, each->ai_addr, each->ai_addrlen);
            ARENA_APPEND(arena, self->endpoints, self->endpoint_count, endpoint);
        }
        freeaddrinfo(found);
    }
    return self->endpoint_count > 0 || error_set(error, "no server is named");
}

/* Each task in flight counts as an error. The next tick connects again. */
static void hang_up(struct resp_load *self, struct caller *caller, const char *reason)
{
    const struct endpoint *endpoint = &self->target->endpoints[caller->endpoint];
    error_set(&self->latest_failure, "%s: %s",
              address_of_socket((const struct sockaddr *)&endpoint->address).text, reason);

    for (; caller->answered < caller->task_count; caller->answered++) {
        trial_end_step(self->trial, &caller->tasks[caller->answered],
                       (struct step_outcome){.error = self->latest_failure.text});
        self->in_flight--;
    }

    if (caller->stream.descriptor >= 0) {
        stream_close(&caller->stream);
    }
    self->ready_count -= caller->state == CALLER_READY ? 1 : 0;
    self->is_unreachable |= ++caller->failures >= self->target->endpoint_count;

    caller->state = CALLER_CLOSED;
    caller->endpoint = (caller->endpoint + 1) % self->target->endpoint_count;
    caller->input.size = 0;
    caller->output.size = 0;
    caller->sent_bytes = 0;
    caller->step = (struct resp_step){0};
}

static void flush(struct resp_load *self, struct caller *caller)
{
    size_t size = 0;

    do {
        Bytes rest = buffer_bytes(&caller->output);
        if (caller->sent_bytes > 0) {
            rest = bytes_of(rest.data + caller->sent_bytes, rest.len - caller->sent_bytes);
        }
        if (caller->state == CALLER_CLOSED || !stream_wants_room(&caller->stream, rest.len)) {
            return;
        }
        if (stream_write(&caller->stream, rest, &size) == STREAM_FAILED) {
            hang_up(self, caller, caller->stream.problem);
            return;
        }
        caller->sent_bytes += size;
    } while (size > 0 && caller->sent_bytes < caller->output.size);

    if (caller->sent_bytes == caller->output.size) {
        caller->output.size = 0;
        caller->sent_bytes = 0;
    }
}

static void dial(struct resp_load *self, struct caller *caller)
{
    const struct endpoint *endpoint = &self->target->endpoints[caller->endpoint];
    const struct sockaddr *address = (const struct sockaddr *)&endpoint->address;
    struct epoll_event interest = {.events = EPOLLIN | EPOLLOUT | EPOLLET, .data.ptr = caller};
    int descriptor = socket(address->sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    caller->stream = (struct stream){.descriptor = descriptor};
    if (descriptor < 0 ||
        (connect(descriptor, address, endpoint->size) != 0 && errno != EINPROGRESS) ||
        epoll_ctl(self->epoll, EPOLL_CTL_ADD, descriptor, &interest) != 0) {
        hang_up(self, caller, strerror(errno));
        return;
    }

    caller->stream = stream_open(descriptor);
    stream_dial_tls(&caller->stream, self->target->tls);
    stream_expect_traffic(&caller->stream);
    caller->state = CALLER_GREETING;
    caller->asked_us = driver_now_us();

    const Login *login = self->target->login;
    caller->awaits_login = login->name.len > 0;
    if (caller->awaits_login) {
        resp_task_write_login(login->name, login->password, &caller->output);
    }
    resp_task_write_greeting(self->plan->read, self->plan->workload->kind, &caller->output);
}

/* WAIT holds up the commands behind it, so only the last write of a pipeline has one. */
static bool waits_after(const struct resp_load *self, const struct caller *caller,
                        const struct task *task)
{
    const struct task *end = caller->tasks + caller->task_count;

    if (!self->target->waits) {
        return false;
    }
    for (const struct task *later = task + 1; later < end; later++) {
        if (!later->is_reading) {
            return false;
        }
    }
    return true;
}

static void write_step(struct resp_load *self, struct caller *caller, const struct task *task)
{
    resp_task_write(task, self->plan->dataset, waits_after(self, caller, task), &caller->output);
    caller->asked_us = driver_now_us();
}

static void start_tasks(struct resp_load *self, struct caller *caller)
{
    caller->answered = 0;
    caller->task_count = 0;

    while (caller->task_count < self->plan->pipeline &&
           trial_next(self->trial, &caller->tasks[caller->task_count])) {
        caller->task_count++;
    }
    for (size_t i = 0; i < caller->task_count; i++) {
        write_step(self, caller, &caller->tasks[i]);
    }
    self->in_flight += caller->task_count;
}

static void on_reply(struct resp_load *self, struct caller *caller, const struct resp_reply *reply)
{
    if (caller->state == CALLER_GREETING) {
        if (!resp_task_check(reply, &caller->step_error)) {
            hang_up(self, caller, caller->step_error.text);
            return;
        }
        if (caller->awaits_login) {
            caller->awaits_login = false;
            return;
        }
        caller->state = CALLER_READY;
        self->ready_count++;
        return;
    }
    if (caller->answered == caller->task_count) {
        hang_up(self, caller, "it sent a reply to no command");
        return;
    }

    struct task *task = &caller->tasks[caller->answered];
    if (!resp_task_take(task, waits_after(self, caller, task), reply, &caller->step,
                        &caller->step_error)) {
        return;
    }

    if (trial_end_step(self->trial, task, caller->step.outcome)) {
        write_step(self, caller, task);
    } else {
        caller->answered++;
        self->in_flight--;
    }
    caller->step = (struct resp_step){0};
}

static void take_replies(struct resp_load *self, struct caller *caller)
{
    Bytes rest = buffer_bytes(&caller->input);

    while (caller->state != CALLER_CLOSED) {
        struct resp_reply reply;
        enum resp_reading reading = resp_reply_read(&rest, &reply);

        if (reading == RESP_COMPLETE) {
            on_reply(self, caller, &reply);
        } else if (reading == RESP_BROKEN) {
            hang_up(self, caller, "its reply is not one that a Redis server would give");
        } else {
            memmove(caller->input.data, rest.data, rest.len);
            caller->input.size = rest.len;
            return;
        }
    }
}

/* A short read has emptied the socket, which saves the call that would say so. */
static void receive(struct resp_load *self, struct caller *caller)
{
    struct stream *stream = &caller->stream;

    for (bool more = true; more && caller->state != CALLER_CLOSED; more = stream->read_was_full) {
        size_t size = 0;
        enum stream_status status =
            stream_read(stream, buffer_reserve(&caller->input, READ_BYTES), READ_BYTES, &size);

        if (status == STREAM_MOVED) {
            caller->input.size += size;
            take_replies(self, caller);
        } else if (status != STREAM_BLOCKED) {
            hang_up(self, caller,
                    status == STREAM_ENDED ? "it closed the connection" : stream->problem);
        }
    }
}

static void keep_busy(struct resp_load *self, struct caller *caller)
{
    if (self->has_started && caller->state == CALLER_READY &&
        caller->answered == caller->task_count) {
        start_tasks(self, caller);
    }
    flush(self, caller);
}

static void tick(struct resp_load *self)
{
    uint64_t now_us = driver_now_us();

    for (size_t i = 0; i < self->plan->clients; i++) {
        struct caller *caller = &self->callers[i];
        bool is_waiting = caller->state == CALLER_GREETING || caller->answered < caller->task_count;

        if (caller->state == CALLER_CLOSED) {
            dial(self, caller);
        } else if (is_waiting && now_us > caller->asked_us + self->target->timeout_us) {
            hang_up(self, caller, "it did not answer in time");
        }
    }
}

static void serve_until(struct resp_load *self, bool (*is_done)(const struct resp_load *))
{
    uint64_t tick_due_us = 0;

    while (!is_done(self)) {
        if (driver_now_us() >= tick_due_us) {
            tick(self);
            tick_due_us = driver_now_us() + TRIAL_TICK_MS * MILLISECOND_US;
        }

        struct epoll_event events[EVENTS_MAX];
        int count = epoll_wait(self->epoll, events, EVENTS_MAX, TRIAL_TICK_MS);
        for (int i = 0; i < count; i++) {
            if (events[i].events != EPOLLOUT) {
                receive(self, events[i].data.ptr);
            }
            keep_busy(self, events[i].data.ptr);
        }

        if (self->has_started) {
            trial_tick(self->trial);
        }
    }
}

static bool has_dialled(const struct resp_load *self)
{
    return self->ready_count == self->plan->clients || self->is_unreachable;
}

static bool has_ended(const struct resp_load *self)
{
    return self->in_flight == 0 && !trial_is_open(self->trial);
}

static bool run(struct resp_load *self, struct error *error)
{
    serve_until(self, has_dialled);
    if (self->is_unreachable) {
        return error_set(error, "no server takes the clients: %s", self->latest_failure.text);
    }

    self->has_started = true;
    trial_start(self->trial);
    for (size_t i = 0; i < self->plan->clients; i++) {
        keep_busy(self, &self->callers[i]);
    }
    serve_until(self, has_ended);
    return true;
}

bool resp_load_run(const struct resp_target *target, const struct trial_plan *plan,
                   struct trial *trial, struct error *error)
{
    struct resp_load self = {.target = target, .plan = plan, .trial = trial};

    self.epoll = epoll_create1(EPOLL_CLOEXEC);
    if (self.epoll < 0) {
        return error_set(error, "cannot wait for sockets: %s", strerror(errno));
    }

    self.callers = memory_zeroed(plan->clients, sizeof(*self.callers));
    for (size_t i = 0; i < plan->clients; i++) {
        self.callers[i].endpoint = i % target->endpoint_count;
        self.callers[i].tasks = memory_zeroed(plan->pipeline, sizeof(struct task));
    }

    bool ran = run(&self, error);

    for (size_t i = 0; i < plan->clients; i++) {
        if (self.callers[i].state != CALLER_CLOSED) {
            stream_close(&self.callers[i].stream);
        }
        buffer_release(&self.callers[i].input);
        buffer_release(&self.callers[i].output);
        free(self.callers[i].tasks);
    }
    free(self.callers);
    close(self.epoll);
    return ran;
}
