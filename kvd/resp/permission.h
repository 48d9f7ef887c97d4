/* Logins and rights for Redis clients, with Redis's own errors. */
#ifndef KVD_RESP_PERMISSION_H
#define KVD_RESP_PERMISSION_H

#include "kvd/resp/commands.h"

#define ERROR_NO_AUTH "NOAUTH Authentication required."

/* Whether the client may send a command of this size: before a login it gets little memory. */
bool permission_has_room(struct resp_client *client, size_t size_bytes);

/* Whether the command must stay in the input because it has a password and no verdict yet. The
 * check begins once it `is_next`. The callback gets the client, and sets its `password` to JUDGED.
 */
bool permission_awaits_password(struct resp_client *client, struct args args, bool is_next,
                                void (*callback)(void *client));

/* After each command that has left the input. */
void permission_note_taken(struct resp_client *client, size_t size_bytes);

/* Ends the login of such a command. Returns false after setting the call's error. */
bool permission_log_in(struct call *call, Bytes name);

/* Whether `name` is that of the user whom every client is while no login is required. */
bool permission_is_anyone(const struct resp_client *client, Bytes name);

/* For a call that has been admitted: sets its error unless the client may run it. For EXEC that is
 * decided anew for all that is queued and watched. */
void permission_check(struct call *call);

/* The same for a user, and a command on keys. Returns whether it may. */
bool permission_check_user(const User *user, struct call *call);

#endif
