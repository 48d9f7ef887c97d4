/* Reads several shards at one instant, without a coordinator and without a journal write.
 *
 * It reads every shard, and then has each check that its keys are unchanged: if all are, the values
 * stood together between the two rounds. After a few tries the first round reserves the keys. */
#ifndef KVD_WIDE_READ_H
#define KVD_WIDE_READ_H

#include "kvd/rpc.h"

struct wide_read;

/* `model` is a call for the whole request, whose callback gets the reply. It and the split must
 * stay in place until then; the read lives in the arena. */
struct wide_read *wide_read_start(struct rpc_table *rpcs, struct host *host, struct rpc *model,
                                  struct split *split, struct arena *arena);

/* Whether the read has ended or not; if not, only when the calls are gone. */
void wide_read_release(struct wide_read *self);

#endif
