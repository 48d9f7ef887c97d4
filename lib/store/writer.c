/* What the store's two threads share: sleep, wake-up and stall detection. */
#include "store/writer.h"

#include <malloc.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <time.h>

#include "base/invariant.h"

#define LARGE_COMMIT_BYTES (2 * MIB)
#define QUIET_US (5 * SECOND_US)
#define SHED_WAIT_US (5 * MILLISECOND_US)

enum {
    MICROSECOND_NS = 1000
};

uint64_t writer_now_us(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND_US + (uint64_t)now.tv_nsec / MICROSECOND_NS;
}

void writer_init(struct writer *self)
{
    pthread_condattr_t attributes;

    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&self->work, &attributes);
    pthread_condattr_destroy(&attributes);

    pthread_mutex_init(&self->mutex, NULL);
    self->shed_at_us = NEVER;
}

void writer_start(struct writer *self, const char *name, void *(*run)(void *), void *context)
{
    sigset_t blocked;
    sigset_t earlier;

    /* Signals are for the event loop, except those that the thread causes itself. */
    sigfillset(&blocked);
    sigdelset(&blocked, SIGBUS);
    sigdelset(&blocked, SIGSEGV);
    sigdelset(&blocked, SIGFPE);

    pthread_sigmask(SIG_SETMASK, &blocked, &earlier);
    self->started = pthread_create(&self->thread, NULL, run, context) == 0;
    pthread_sigmask(SIG_SETMASK, &earlier, NULL);

    INVARIANT(self->started);
    pthread_setname_np(self->thread, name);
}

void writer_stop(struct writer *self)
{
    pthread_mutex_lock(&self->mutex);
    self->stopping = true;
    writer_unlock_and_wake(self);

    if (self->started) {
        pthread_join(self->thread, NULL);
    }
}

void writer_release(struct writer *self)
{
    pthread_cond_destroy(&self->work);
    pthread_mutex_destroy(&self->mutex);
}

void writer_sleep(struct writer *self, uint64_t deadline_us)
{
    struct timespec deadline = {(time_t)(deadline_us / SECOND_US),
                                (long)(deadline_us % SECOND_US * MICROSECOND_NS)};

    if (deadline_us == NEVER) {
        pthread_cond_wait(&self->work, &self->mutex);
    } else {
        pthread_cond_timedwait(&self->work, &self->mutex, &deadline);
    }
}

void writer_unlock_and_wake(struct writer *self)
{
    pthread_mutex_unlock(&self->mutex);
    pthread_cond_signal(&self->work);
}

void writer_wait_for_disk(struct writer *self)
{
    self->busy_since_us = writer_now_us();
}

void writer_end_wait(struct writer *self)
{
    self->busy_since_us = 0;
}

bool writer_commit(struct writer *self, struct environment *file, environment_change *change,
                   void *context, uint64_t dirty_bytes)
{
    writer_wait_for_disk(self);
    bool written = environment_write(file, change, context);
    writer_end_wait(self);

    if (dirty_bytes >= LARGE_COMMIT_BYTES) {
        self->shed_at_us = writer_now_us() + QUIET_US;
    }
    return written;
}

void writer_ask_to_shed_if_due(struct writer *self, int wake_fd)
{
    if (self->shed_at_us == NEVER || writer_now_us() < self->shed_at_us) {
        return;
    }

    pthread_mutex_lock(&self->mutex);
    self->shed_wanted = true;
    self->shed_done = false;
    eventfd_write(wake_fd, 1);
    writer_sleep(self, writer_now_us() + SHED_WAIT_US);
    self->shed_wanted = false;
    bool done = self->shed_done;
    pthread_mutex_unlock(&self->mutex);

    self->shed_at_us = done ? NEVER : writer_now_us() + QUIET_US;
    if (done) {
        malloc_trim(0);
    }
}

void writer_shed_if_asked(struct writer *self, struct environment *file)
{
    if (self->shed_wanted) {
        pthread_mutex_lock(&self->mutex);
        self->shed_done = self->shed_wanted && environment_shed_memory(file);
        self->shed_wanted = false;
        writer_unlock_and_wake(self);
    }
}

bool writer_is_stuck(const struct writer *self, uint64_t limit_us)
{
    uint64_t since_us = self->busy_since_us;

    return since_us != 0 && writer_now_us() - since_us > limit_us;
}
