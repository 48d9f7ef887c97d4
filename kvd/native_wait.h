/* A native client's call that may wait, such as BLPOP.
 *
 * A call that takes something must do so once, through however many kvds it comes. So it first
 * reads its receipt, each try carries one, and when its time is up a last try leaves one for sure.
 */
#ifndef KVD_NATIVE_WAIT_H
#define KVD_NATIVE_WAIT_H

#include <sys/queue.h>

#include "kvd/native_call.h"

struct native_wait;

LIST_HEAD(native_wait_list, native_wait);

/* In place of native_call_start(). Returns false, having done nothing, if the call does not wait.
 * Otherwise it is in the list until its callback comes, which is never from within this. */
bool native_wait_start(struct native_calls *calls, struct native_call *call, peer_id client,
                       const struct submission *submission, struct native_wait_list *list);

/* For a client that has gone. Each callback still comes, and perhaps at once. */
void native_waits_cancel(struct native_wait_list *list);

/* After router_destroy(). No callback comes. */
void native_waits_drop(struct native_wait_list *list);

#endif
