/* The model's commands on hashes, whose fields are the first few small letters. */
#ifndef SIM_REDIS_MODEL_HASHES_H
#define SIM_REDIS_MODEL_HASHES_H

#include "tests/sim/redis/model_commands.h"

/* The key holds a hash, or is absent. */
struct model_reply model_hset(struct model_txn *txn, struct model_args args);
struct model_reply model_hdel(struct model_txn *txn, struct model_args args);
struct model_reply model_hget(struct model_txn *txn, struct model_args args);

/* HGETALL and HLEN. */
struct model_reply model_hgetall(struct model_txn *txn, struct model_args args);

#endif
