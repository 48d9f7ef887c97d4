/* Logins and rights for Redis clients, with Redis's own errors. */
#ifndef KVD_RESP_PERMISSION_H
#define KVD_RESP_PERMISSION_H

#include "kvd/resp/command.h"

#define ERROR_NO_AUTH "NOAUTH Authentication required."

struct credentials {
    Bytes name;
    Bytes password;
};

/* Whether the command is an AUTH, or a HELLO with one, whose password must first be checked. */
bool permission_find_credentials(const struct resp_client *client, struct args args,
                                 struct credentials *out);

/* Ends the login of such a command. Returns false after setting the call's error. */
bool permission_log_in(struct call *call, Bytes name);

/* Whether `name` is that of the user whom every client is while no login is required. */
bool permission_is_anyone(const struct resp_client *client, Bytes name);

/* For a call that has been admitted: sets its error unless the client may run it. For EXEC that is
 * decided anew for all that is queued and watched. */
void permission_check(struct call *call);

#endif
