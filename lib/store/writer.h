/* What the store's two threads share: sleep, wake-up and stall detection. */
#ifndef STORE_WRITER_H
#define STORE_WRITER_H

#include <stdatomic.h>

#include "store/environment.h"

struct writer {
    pthread_t thread;
    bool started;

    pthread_mutex_t mutex; /* guards `stopping` and the owner's queue */
    pthread_cond_t work;
    bool stopping;

    _Atomic uint64_t busy_since_us; /* 0 between writes */

    /* Giving back the memory of a large commit. */
    uint64_t shed_at_us; /* or NEVER */
    _Atomic bool shed_wanted;
    bool shed_done; /* under the mutex */
};

uint64_t writer_now_us(void);

void writer_init(struct writer *self);
void writer_start(struct writer *self, const char *name, void *(*run)(void *), void *context);

/* Waits for the thread, if it was started. The mutex stays usable until writer_release(). */
void writer_stop(struct writer *self);
void writer_release(struct writer *self);

/* With the mutex held: sleeps until woken, or until the deadline, which may be NEVER. */
void writer_sleep(struct writer *self, uint64_t deadline_us);

/* Gives up the mutex, and wakes the thread. */
void writer_unlock_and_wake(struct writer *self);

/* From here until the end of the wait, or of the next commit, the watchdog is looking. */
void writer_wait_for_disk(struct writer *self);
void writer_end_wait(struct writer *self);

/* As environment_write(), under the watchdog's eye. `dirty_bytes` is about the memory it takes. */
bool writer_commit(struct writer *self, struct environment *file, environment_change *change,
                   void *context, uint64_t dirty_bytes);

/* Giving back the memory of a large commit, once things have been quiet since, takes both threads:
 * the writer asks through `wake_fd`, and the readers' thread does it while the writer sleeps. */
void writer_ask_to_shed_if_due(struct writer *self, int wake_fd);
void writer_shed_if_asked(struct writer *self, struct environment *file);

bool writer_is_stuck(const struct writer *self, uint64_t limit_us);

#endif
