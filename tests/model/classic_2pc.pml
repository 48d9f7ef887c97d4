/* Textbook two-phase commit with cooperative termination, on the same replicated shards. The
 * decision is the coordinator's own, and it may abort on a timeout. Nothing is ever forgotten. */
#include "world.pml"

#define asked(s) (arrives(VOTE_REQ, s) || arrives(DECISION_REQ, s))

active [SHARDS] proctype participant()
{
    byte s = _pid - FIRST_SHARD_PID;

    do
    :: d_step { arrives(VOTE_REQ, s) && latest[s] == NONE && has_room(s) -> propose(s, READY) }
    :: d_step { asked(s) && latest[s] == NONE && has_room(s) -> propose(s, ABORT) }

    :: d_step { answer(asked(s) && stored[s] == READY, SAYS_READY, s) }
    :: d_step { answer(asked(s) && stored[s] == COMMIT, SAYS_COMMIT, s) }
    :: d_step { answer(asked(s) && stored[s] == ABORT, SAYS_ABORT, s) }

    /* If all the others are READY too, it can only wait: the coordinator may have aborted. */
    :: d_step { broadcast(stored[s] == READY, DECISION_REQ) }
    :: d_step {
        (arrives(GLOBAL_COMMIT, s) || heard(SAYS_COMMIT)) && latest[s] == READY && has_room(s) ->
        propose(s, COMMIT)
    }
    :: d_step {
        (arrives(GLOBAL_ABORT, s) || heard(SAYS_ABORT)) && latest[s] == READY && has_room(s) ->
        propose(s, ABORT)
    }
    od
}

mtype decision = NONE;

active proctype coordinator()
{
    do
    :: d_step { broadcast(coordinator_up && decision == NONE, VOTE_REQ) }
    :: d_step {
        coordinator_up && decision == NONE && heard(SAYS_READY) == ALL ->
        decision = COMMIT; committed = true
    }
    :: d_step { coordinator_up && decision == NONE -> decision = ABORT; aborted = true }
    :: d_step { broadcast(coordinator_up && decision == COMMIT, GLOBAL_COMMIT) }
    :: d_step { broadcast(coordinator_up && decision == ABORT, GLOBAL_ABORT) }
    od
}
