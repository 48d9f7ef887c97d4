/* A host without a network: it shows each message that is sent to a function of the test's. */
#ifndef TESTS_SUPPORT_FAKE_HOST_H
#define TESTS_SUPPORT_FAKE_HOST_H

#include "base/prng.h"
#include "cluster/host.h"

/* What every fake host's wall clock shows when its monotonic clock is at 0. */
#define FAKE_WALL_US (1800000000 * SECOND_US)

struct fake_host {
    struct host host; /* first, so that its functions can cast */
    peer_id own;
    uint64_t now_us;
    struct prng prng;
    size_t sent[MESSAGE_TYPE_LIMIT];

    /* May be NULL. The message is valid during the call. */
    void (*on_send)(peer_id from, peer_id to, enum message_type type, const void *message);
};

struct fake_host fake_host_of(peer_id own);

#endif
