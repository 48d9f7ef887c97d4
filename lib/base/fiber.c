/* A fiber is a thread that takes turns with its caller: sanitizers and debuggers understand those.
 */
#include "base/fiber.h"

#include <pthread.h>
#include <semaphore.h>
#include <signal.h>

#include "base/memory.h"
#include "base/units.h"

#define STACK_BYTES (16 * MIB)

struct fiber {
    void (*function)(void *context);
    void *context;
    pthread_t thread;
    sem_t own_turn;
    sem_t callers_turn;
    bool has_ended;
};

static void await(sem_t *turn)
{
    while (sem_wait(turn) != 0) {
        /* A signal came. */
    }
}

static void *run(void *context)
{
    struct fiber *self = context;

    await(&self->own_turn);
    self->function(self->context);
    self->has_ended = true;
    sem_post(&self->callers_turn);
    return NULL;
}

static void destroy(struct fiber *self)
{
    sem_destroy(&self->own_turn);
    sem_destroy(&self->callers_turn);
    free(self);
}

struct fiber *fiber_create(void (*function)(void *context), void *context)
{
    struct fiber *self = memory_allocate(sizeof(*self));
    pthread_attr_t attributes;
    sigset_t signals;

    *self = (struct fiber){.function = function, .context = context};
    sem_init(&self->own_turn, 0, 0);
    sem_init(&self->callers_turn, 0, 0);
    sigfillset(&signals);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    pthread_attr_setsigmask_np(&attributes, &signals);

    int failure = pthread_create(&self->thread, &attributes, run, self);
    pthread_attr_destroy(&attributes);
    if (failure != 0) {
        destroy(self);
        return NULL;
    }
    return self;
}

bool fiber_resume(struct fiber *self)
{
    sem_post(&self->own_turn);
    await(&self->callers_turn);
    if (!self->has_ended) {
        return false;
    }
    pthread_join(self->thread, NULL);
    destroy(self);
    return true;
}

void fiber_pause(struct fiber *self)
{
    sem_post(&self->callers_turn);
    await(&self->own_turn);
}
