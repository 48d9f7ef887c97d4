/* Checks passwords on a thread of its own, one at a time, so that the event loop never waits.
 *
 * It remembers a quick digest of each password that was right, so a client with many connections
 * pays for one slow hash. A wrong password always costs one. */
#ifndef TRANSPORT_PASSWORD_CHECKER_H
#define TRANSPORT_PASSWORD_CHECKER_H

#include "access/credentials.h"
#include "net/loop.h"

enum {
    PASSWORD_CHECKS_MAX = 4096
};

struct password_checker;

/* A check that has waited in the queue for longer than `wait_max_us` ends as UNCHECKED. */
struct password_checker *password_checker_create(struct loop *loop, uint64_t wait_max_us);

/* Waits for the hash that is under way, and calls no callbacks. */
void password_checker_destroy(struct password_checker *self);

/* Copies what it needs. Returns false if too many are waiting. Otherwise the callback comes exactly
 * once, from the event loop, and never from within this call. */
bool password_checker_submit(struct password_checker *self, const struct password_check *check);

/* How many slow hashes it has begun. */
uint64_t password_checker_hash_count(const struct password_checker *self);

#endif
