/* How a store stops: on a failure that it finds, and on a fault inside LMDB. */
#ifndef STORE_FATAL_HANDLER_H
#define STORE_FATAL_HANDLER_H

#include <setjmp.h>

#include "store/store.h"

struct fatal_handler {
    int directory_fd;
    char *directory;
    store_fatal *on_fatal;
    void *context;

    /* While the store opens, a failure is put in `error` and jumps here instead. */
    sigjmp_buf *way_back;
    struct store_error *error;
};

/* Damage leaves a marker in the directory first. */
__attribute__((format(printf, 4, 5))) _Noreturn void
fatal_handler_raise(const struct fatal_handler *self, enum store_failure failure, const char *file,
                    const char *format, ...);

/* LMDB trusts its pages, so a damaged one can make it fault. Between these two calls, a fault on
 * this thread counts as damage to `file`. Keep all other work outside: a bug must not pass for
 * damage. Faults elsewhere go to the handlers that were there before fatal_handler_install(). */
void fatal_handler_install(void);
void fatal_handler_arm(const struct fatal_handler *self, const char *file);
void fatal_handler_disarm(void);

#endif
