/* What a user may do. A NULL user is a client that has to log in and has not. */
#ifndef ACCESS_RIGHTS_H
#define ACCESS_RIGHTS_H

#include "access/user.h"
#include "base/error.h"

/* Each role has the rights up to the one of its own name. */
enum right {
    RIGHT_UNCLASSIFIED, /* missing from its table: only administrators have it */
    RIGHT_OPEN,         /* even before a login */
    RIGHT_READ,
    RIGHT_WRITE,
    RIGHT_ADMIN,
};

bool user_has_right(const User *user, enum right right);

/* Whether the key is under one of the user's prefixes, or the user has none. */
bool user_reaches_key(const User *user, Bytes key);

/* What a client needs in order to send this. The contents of REQUEST and ADMIN-REQ may need more.
 */
enum right message_right(enum message_type type);

/* The errors are sentences for the client. `body` is unpacked, but need not be valid. */
bool user_may_send(const User *user, enum message_type type, const void *body, struct error *error);

/* The operations need not be valid. A scan passes if it overlaps the user's prefixes, and must then
 * be kept to user_scan_prefixes(). */
bool user_may_run(const User *user, Op *const *ops, size_t count, struct error *error);

/* The parts of a scan of `prefix` that the user may see, in order. Returns how many there are. They
 * point into the arguments. */
size_t user_scan_prefixes(const User *user, Bytes prefix, Bytes parts[USER_PREFIXES_MAX]);

#endif
