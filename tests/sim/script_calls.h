/* Sends some of the native jobs as calls of a script that does the same, and turns the replies
 * back. So all the checks of once-only and of honest errors hold for receipts too. */
#ifndef SIM_SCRIPT_CALLS_H
#define SIM_SCRIPT_CALLS_H

#include "proto/message.h"

/* NULL if the request is to go as it is. For one seed, the same operations get the same answer. */
Request *script_call_for(const Request *request, uint64_t seed, struct arena *arena);

/* For the reply to such a call. */
void script_call_undo(Reply *reply, struct arena *arena);

#endif
