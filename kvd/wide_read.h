/* Reads several shards at one instant, without a coordinator and without a journal write.
 *
 * It reads every shard, and then has each check that its keys are unchanged: if all are, the values
 * stood together between the two rounds. Keys that nobody has written lately need no check. After
 * two tries the first round reserves the keys, and after two more it leaves the request to a
 * coordinator, if one is up. */
#ifndef KVD_WIDE_READ_H
#define KVD_WIDE_READ_H

#include "kvd/rpc.h"

struct wide_read;

/* `model` stands for the whole request, and its callback gets the reply: OVER_BUDGET with a cost
 * for each part, or RETRY if the request needs locks. It and the split must stay in place until
 * then; the read lives in the arena. With Request.reserve, the first try reserves too. */
struct wide_read *wide_read_start(struct rpc_table *rpcs, struct host *host,
                                  const struct cluster_view *cluster, struct rpc *model,
                                  struct split *split, bool is_unchecked, struct arena *arena);

/* Whether the read has ended or not; if not, only when the table of RPCs is gone. */
void wide_read_release(struct wide_read *self);

#endif
