/* Takes the time of each piece to the slow log and the history of latency. */
#ifndef KVD_RESP_TIMING_H
#define KVD_RESP_TIMING_H

#include "kvd/resp/piece.h"

/* The steps from `first` up to `end` have been answered together, and this took so long. */
void timing_note(const struct batch_call *first, const struct batch_call *end,
                 uint64_t duration_us);

#endif
