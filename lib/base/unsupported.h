/* Stops a daemon that has met a message or a record of a later version. */
#ifndef BASE_UNSUPPORTED_H
#define BASE_UNSUPPORTED_H

/* systemd does not restart a daemon that ends with this. */
enum {
    UNSUPPORTED_EXIT_STATUS = 2
};

/* Logs what was not understood, and what to do about it, and ends the process at once. That is as
 * safe as a crash, whereas skipping the thing would make this replica differ from the others. */
__attribute__((format(printf, 1, 2))) _Noreturn void unsupported_stop(const char *format, ...);

#endif
