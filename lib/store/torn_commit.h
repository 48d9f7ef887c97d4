/* Recovery from a power cut in the middle of a journal commit: see docs/internals/storage.md. */
#ifndef STORE_TORN_COMMIT_H
#define STORE_TORN_COMMIT_H

#include "store/environment.h"

/* Before LMDB opens the journal: goes back by one commit if the last is torn. Anything that a power
 * cut cannot explain is damage. It needs no room, and may itself be cut short. */
void torn_commit_recover(struct environment *file);

#endif
