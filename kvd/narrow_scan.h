/* Restricts a native client's scans to its user's prefixes. Each page is from one prefix, and the
 * last page of one leads on to the next, so the client needs to know nothing of them. */
#ifndef KVD_NARROW_SCAN_H
#define KVD_NARROW_SCAN_H

#include "access/rights.h"

/* For a request that user_may_run() has passed. Returns, for each operation, where its scan goes on
 * after this prefix; NULL if there is nothing of the kind. */
Bytes *narrow_scans(const User *user, Request *request, struct arena *arena);

/* `sequels` is what narrow_scans() returned for the reply's request. */
void narrow_scans_continue(const Bytes *sequels, Reply *reply);

#endif
