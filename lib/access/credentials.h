/* What a client can show in order to log in, as it passes between a daemon's logic and its host. */
#ifndef ACCESS_CREDENTIALS_H
#define ACCESS_CREDENTIALS_H

#include "proto/message.h"

enum {
    FINGERPRINT_BYTES = 32,
    PASSWORD_MAX_BYTES = 1024,
};

/* One that the cluster's authority has signed for a client. */
struct client_certificate {
    char user[NAME_MAX_BYTES + 1];
    uint8_t fingerprint[FINGERPRINT_BYTES];
};

enum password_verdict {
    PASSWORD_RIGHT,
    PASSWORD_WRONG,
    PASSWORD_UNCHECKED, /* too many others were waiting */
};

struct password_check {
    const PasswordHash *hash; /* NULL if there is no such user: wrong, after as long as any other */
    Bytes password;

    void (*callback)(void *context, uint64_t ticket, enum password_verdict verdict);
    void *context;
    uint64_t ticket;
};

#endif
