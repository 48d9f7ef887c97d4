/* A transaction as the rest of the library sees it: operations in, a reply out. */
#ifndef CLIENT_TXN_H
#define CLIENT_TXN_H

#include "client/ringvote.h"
#include "proto/message.h"

static inline Bytes bytes_from_public(struct rv_bytes bytes)
{
    return bytes_of(bytes.data, bytes.size);
}

static inline struct rv_bytes bytes_to_public(Bytes bytes)
{
    return (struct rv_bytes){bytes.len > 0 ? (const void *)bytes.data : "", bytes.len};
}

/* Adds an operation of any kind, with copies of the key and value. The caller may set the rest. */
Op *txn_append(struct rv_txn *self, Op__Kind kind, Bytes key, Bytes value);

/* Roughly the memory that its operations take. */
size_t txn_size(const struct rv_txn *self);

/* The client's note on a transaction from its submission until that is reported; NULL otherwise. */
struct flight *txn_flight(const struct rv_txn *self);
void txn_set_flight(struct rv_txn *self, struct flight *flight);

/* Drops the last outcome, and returns the request for a new run. That lives in `arena`, and stays
 * valid even if the transaction is destroyed. `timeout_ms` is used unless it has its own. */
Request *txn_begin(struct rv_txn *self, uint32_t timeout_ms, struct arena *arena);

/* Takes a reply as the core gives it, and retains its arena. */
void txn_end(struct rv_txn *self, const Request *request, const Reply *reply, struct arena *arena);

/* Gives it an outcome without running it, and returns the status. The message is copied. */
enum rv_status txn_refuse(struct rv_txn *self, enum rv_status status, const char *message);

/* Whether the token is one that no run can be made with. */
bool txn_has_empty_token(const struct rv_txn *self);

/* One operation's result as it came. The status is RV_OK. */
const Result *txn_raw_result(const struct rv_txn *self, size_t position);

#endif
