/* How a store stops: on a failure that it finds, and on a fault inside LMDB. */
#include "store/fatal_handler.h"

#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/memory.h"
#include "store/directory.h"

static const int fault_signals[] = {SIGBUS, SIGSEGV, SIGFPE};
static struct sigaction earlier_actions[NSIG];

static _Thread_local const struct fatal_handler *volatile armed;
static _Thread_local const char *volatile armed_file;

void fatal_handler_raise(const struct fatal_handler *self, enum store_failure failure,
                         const char *file, const char *format, ...)
{
    struct error reason;
    va_list arguments;

    fatal_handler_disarm();
    va_start(arguments, format);
    vsnprintf(reason.text, sizeof(reason.text), format, arguments);
    va_end(arguments);
    error_wrap(&reason, "%s/%s%s", self->directory, file,
               failure == STORE_DAMAGED ? " is damaged" : "");

    if (failure == STORE_DAMAGED) {
        directory_mark_damaged(self->directory_fd, reason.text);
    }
    if (self->way_back != NULL) {
        *self->error = (struct store_error){failure, reason};
        siglongjmp(*self->way_back, 1);
    }
    self->on_fatal(self->context, failure, reason.text);
    abort();
}

static void on_fault(int number, siginfo_t *details, void *context)
{
    bool sent_by_a_process = details->si_code <= 0;

    (void)context;
    if (armed != NULL && !sent_by_a_process) {
        fatal_handler_raise(armed, STORE_DAMAGED, armed_file, "%s",
                            number == SIGBUS ? "a page is missing or unreadable"
                                             : "a page is malformed");
    }

    /* A real fault happens again on return, and then meets the earlier handler. */
    sigaction(number, &earlier_actions[number], NULL);
    if (sent_by_a_process) {
        raise(number);
    }
}

static void install_handlers(void)
{
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK};

    for (size_t i = 0; i < COUNT_OF(fault_signals); i++) {
        sigaction(fault_signals[i], &action, &earlier_actions[fault_signals[i]]);
    }
}

void fatal_handler_install(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, install_handlers);
}

void fatal_handler_arm(const struct fatal_handler *self, const char *file)
{
    armed_file = file;
    armed = self;
}

void fatal_handler_disarm(void)
{
    armed = NULL;
}
