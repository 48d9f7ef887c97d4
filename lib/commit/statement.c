/* What a participant has told a coordinator. */
#include "commit/statement.h"

struct statement statement_in(const struct envelope *envelope)
{
    const Vote *vote = envelope->body;
    const Decision *decision = envelope->body;
    const TxnNote *ack = envelope->body;

    switch (envelope->type) {
    case MESSAGE_VOTE_COMMIT:
        return (struct statement){vote->txn, vote->shard, DECISION__STATE__READY};
    case MESSAGE_VOTE_ABORT:
        return (struct statement){vote->txn, vote->shard, DECISION__STATE__ABORT};
    case MESSAGE_ACK:
        return (struct statement){ack->txn, ack->shard, DECISION__STATE__INVALID};
    default:
        if (decision->state < DECISION__STATE__READY ||
            decision->state > DECISION__STATE__TOO_OLD) {
            return (struct statement){0};
        }
        return (struct statement){decision->txn, decision->shard, decision->state};
    }
}

/* A DECISION gives no reason: it answers a DECISION-REQ, so it counts with the refusals. */
enum counter statement_abort_counter(const struct envelope *envelope)
{
    const Vote *vote = envelope->body;

    switch (envelope->type == MESSAGE_VOTE_ABORT ? vote->reason : VOTE__REASON__REFUSED) {
    case VOTE__REASON__FAILED:
        return COUNTER_ABORTS_FAILED;
    case VOTE__REASON__OVER_BUDGET:
    case VOTE__REASON__LATE:
    case VOTE__REASON__EXCLUDED:
        return COUNTER_ABORTS_ADJUSTED;
    case VOTE__REASON__CONFLICT:
        return COUNTER_ABORTS_CONFLICT;
    case VOTE__REASON__REPEATED:
    case VOTE__REASON__SUPERSEDED:
        return COUNTER_ABORTS_REPEATED;
    default:
        return COUNTER_ABORTS_REFUSED;
    }
}
