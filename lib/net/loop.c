/* The event loop, run a turn at a time, with one precise deadline.
 *
 * libevent's precise timers cost a timerfd_settime() in every turn. Our own timerfd is set only
 * when the deadline comes closer; when it recedes, the price is one early turn. */
#include "net/loop.h"

#include <errno.h>
#include <string.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "base/units.h"

#define MICROSECOND_NS 1000

/* Waking this long after the deadline means that the process was held up. */
#define LATE_US (10 * MILLISECOND_US)

/* The loop never sleeps for more than this part of the stall limit: sleep is not a stall. */
#define WAKES_PER_STALL_LIMIT 4

struct loop {
    struct event_base *base;
    int timer_descriptor;
    struct event *timer;
    uint64_t timer_due_us; /* NEVER while it is not set */
    uint64_t stall_limit_us;
    uint64_t awake_us; /* when the last wait ended */
};

uint64_t loop_now_us(void)
{
    struct timespec now;

    clock_gettime(CLOCK_BOOTTIME, &now);
    return (uint64_t)now.tv_sec * SECOND_US + (uint64_t)now.tv_nsec / MICROSECOND_NS;
}

/* The event is edge-triggered, so the descriptor need not be read. */
static void on_timer(int descriptor, short what, void *context)
{
    struct loop *self = context;

    (void)descriptor;
    (void)what;
    self->timer_due_us = NEVER;
}

static struct event_base *create_base(void)
{
    struct event_config *config = event_config_new();

    INVARIANT(config != NULL);
    event_config_require_features(config, EV_FEATURE_ET);
    event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV |
                                      EVENT_BASE_FLAG_NO_CACHE_TIME);

    struct event_base *base = event_base_new_with_config(config);
    event_config_free(config);
    return base;
}

struct loop *loop_create(uint64_t stall_limit_us, struct error *error)
{
    int timer_descriptor = timerfd_create(CLOCK_BOOTTIME, TFD_NONBLOCK | TFD_CLOEXEC);
    if (timer_descriptor < 0) {
        error_set(error, "cannot make a timer: %s", strerror(errno));
        return NULL;
    }

    struct event_base *base = create_base();
    if (base == NULL) {
        error_set(error, "cannot make an event loop: %s", strerror(errno));
        close(timer_descriptor);
        return NULL;
    }

    struct loop *self = memory_allocate(sizeof(*self));
    *self = (struct loop){
        .base = base,
        .timer_descriptor = timer_descriptor,
        .timer_due_us = NEVER,
        .stall_limit_us = stall_limit_us,
        .awake_us = loop_now_us(),
    };
    self->timer =
        loop_new_event(self, timer_descriptor, EV_READ | EV_PERSIST | EV_ET, on_timer, self);
    event_add(self->timer, NULL);
    return self;
}

void loop_destroy(struct loop *self)
{
    event_free(self->timer);
    close(self->timer_descriptor);
    event_base_free(self->base);
    free(self);
}

struct event_base *loop_base(const struct loop *self)
{
    return self->base;
}

struct event *loop_new_event(struct loop *self, int descriptor, short what,
                             event_callback_fn callback, void *context)
{
    struct event *event = event_new(self->base, descriptor, what, callback, context);

    INVARIANT(event != NULL);
    return event;
}

void loop_add_timed(struct event *event, uint64_t timeout_us)
{
    struct timeval timeout = {(time_t)(timeout_us / SECOND_US),
                              (suseconds_t)(timeout_us % SECOND_US)};

    event_add(event, &timeout);
}

static void wake_by(struct loop *self, uint64_t deadline_us, uint64_t now_us)
{
    if (deadline_us >= self->timer_due_us) {
        return;
    }

    uint64_t wait_us = deadline_us - now_us;
    struct itimerspec setting = {
        .it_value = {(time_t)(wait_us / SECOND_US), (long)(wait_us % SECOND_US) * MICROSECOND_NS},
    };
    int status = timerfd_settime(self->timer_descriptor, 0, &setting, NULL);
    INVARIANT(status == 0);
    self->timer_due_us = deadline_us;
}

static void run_callbacks(struct loop *self, int flags)
{
    int status = event_base_loop(self->base, EVLOOP_ONCE | flags);

    INVARIANT(status == 0);
}

bool loop_wait(struct loop *self, uint64_t deadline_us)
{
    uint64_t start_us = loop_now_us();
    uint64_t latest_us = self->awake_us + self->stall_limit_us / WAKES_PER_STALL_LIMIT;
    uint64_t wake_us = max_u64(start_us, min_u64(deadline_us, latest_us));

    if (wake_us > start_us) {
        wake_by(self, wake_us, start_us);
    }
    run_callbacks(self, wake_us > start_us ? 0 : EVLOOP_NONBLOCK);

    /* What came while the process was held up must be seen before any timeout is judged. */
    uint64_t now_us = loop_now_us();
    if (now_us > wake_us + LATE_US) {
        run_callbacks(self, EVLOOP_NONBLOCK);
        now_us = loop_now_us();
    }

    bool stalled = now_us - self->awake_us > self->stall_limit_us;
    self->awake_us = now_us;
    return !stalled;
}

bool loop_has_stalled(const struct loop *self)
{
    return loop_now_us() - self->awake_us > self->stall_limit_us;
}
