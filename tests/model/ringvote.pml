/* The commit protocol, with termination and forgetting (docs/internals/commit.md, lib/commit).
 * Each #ifdef takes out one rule; check.py shows which property then breaks. */
#include "world.pml"

#define asked(s) (arrives(VOTE_REQ, s) || arrives(DECISION_REQ, s))
#define told_to_abort(s) (arrives(GLOBAL_ABORT, s) || arrives(GLOBAL_ABORT_TOO_OLD, s))
#define told(s) (arrives(GLOBAL_COMMIT, s) || told_to_abort(s))
#define no_record(s) (latest[s] == NONE && !admitted[s])

#ifdef NO_FENCE
#define may_begin(s) no_record(s)
#else
#define may_begin(s) (no_record(s) && !latest_fence[s])
#endif

#if defined(NO_FENCE)
#define too_old(s) false
#elif defined(TOO_OLD_BEFORE_REPLICATED)
#define too_old(s) (no_record(s) && latest_fence[s])
#elif defined(TOO_OLD_WHILE_IN_INIT)
#define too_old(s) (latest[s] == NONE && stored[s] == NONE && stored_fence[s])
#else
#define too_old(s) (no_record(s) && stored[s] == NONE && stored_fence[s])
#endif

/* Which record each answer is taken from. */
#ifdef YES_BEFORE_REPLICATED
#define has_yes(s) (latest[s] == READY)
#elif defined(CHECK_ONLY_SHARD_KEEPS_NO_VOTE)
#define has_yes(s) (stored[s] == READY || (s == 0 && admitted[s]))
#else
#define has_yes(s) (stored[s] == READY)
#endif

#ifdef NO_BEFORE_REPLICATED
#define has_no(s) (latest[s] == ABORT)
#else
#define has_no(s) (stored[s] == ABORT)
#endif

#ifdef ACK_BEFORE_REPLICATED
#define has_outcome(s) is_outcome(latest[s])
#else
#define has_outcome(s) is_outcome(stored[s])
#endif

active [SHARDS] proctype participant()
{
    byte s = _pid - FIRST_SHARD_PID;

    do
    /* Voting. Once admitted, a transaction votes even if the fence rises while it waits. */
    :: d_step { arrives(VOTE_REQ, s) && may_begin(s) -> admitted[s] = true }
    :: d_step { admitted[s] && has_room(s) -> propose(s, READY) }
    :: d_step { admitted[s] && has_room(s) -> propose(s, ABORT) }

    /* A shard that has not voted refuses for good when it is asked for the outcome or told it. */
    :: d_step {
        (arrives(DECISION_REQ, s) || told_to_abort(s)) && (may_begin(s) || admitted[s]) &&
        has_room(s) -> propose(s, ABORT)
    }

    :: d_step { answer(asked(s) && has_yes(s), SAYS_READY, s) }
    :: d_step { answer(asked(s) && has_no(s), SAYS_ABORT, s) }
    :: d_step { answer(asked(s) && stored[s] == COMMIT, SAYS_COMMIT, s) }
    :: d_step { answer(asked(s) && too_old(s), SAYS_TOO_OLD, s) }

    /* The outcome. */
    :: d_step { arrives(GLOBAL_COMMIT, s) && latest[s] == READY && has_room(s) -> propose(s, COMMIT) }
    :: d_step { told_to_abort(s) && latest[s] == READY && has_room(s) -> propose(s, ABORT) }
#ifdef TOO_OLD_OVERRIDES_OUTCOME
    :: d_step { told_to_abort(s) && latest[s] == COMMIT && has_room(s) -> propose(s, ABORT) }
#endif
    :: d_step { answer(told(s) && (has_outcome(s) || too_old(s)), ACK, s) }

    /* Forgetting: this transaction, or at any moment a later one of the same origin. */
    :: d_step { arrives(FORGET, s) && is_outcome(latest[s]) && has_room(s) -> propose(s, FORGOTTEN) }
    :: d_step { !calm && !latest_fence[s] && has_room(s) -> propose(s, FENCED) }
    od
}

#ifdef NO_TAKEOVER
#define someone_drives (coordinator_up || locked != 0)
#elif defined(NO_TERMINATION)
#define someone_drives coordinator_up
#else
#define someone_drives (coordinator_up || recorded != 0)
#endif

/* All drivers at once: the coordinator, each of its restarts, and each worker with a record. A
 * driver acts only on answers, and may have heard any of them, so it needs no state here. A worker
 * may find its record overdue at any moment: no timeout is trusted. */
active proctype drivers()
{
    do
    :: d_step { broadcast(coordinator_up && !calm, VOTE_REQ) }
    :: d_step { broadcast(someone_drives, DECISION_REQ) }

    :: d_step {
        broadcast(someone_drives && (heard(SAYS_READY) == ALL || heard(SAYS_COMMIT)), GLOBAL_COMMIT);
        committed = true
    }
    :: d_step { broadcast(someone_drives && heard(SAYS_ABORT), GLOBAL_ABORT); aborted = true }
#ifdef ABORT_ON_TIMEOUT
    :: d_step { broadcast(coordinator_up && !committed, GLOBAL_ABORT); aborted = true }
#endif

    /* Either that shard will never vote, or all have the outcome. The client is told neither. */
#ifndef TOO_OLD_IGNORED
    :: d_step {
        broadcast(someone_drives && heard(SAYS_TOO_OLD), GLOBAL_ABORT_TOO_OLD);
#ifdef TOO_OLD_REPORTED_AS_ABORTED
        aborted = true
#endif
    }
#endif

#ifdef FORGET_BEFORE_ALL_ACKS
    :: d_step { broadcast(someone_drives && heard(ACK), FORGET) }
#else
    :: d_step { broadcast(someone_drives && heard(ACK) == ALL, FORGET) }
#endif
    od
}
