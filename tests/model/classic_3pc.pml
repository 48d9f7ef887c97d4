/* Textbook three-phase commit, on the same replicated shards. Whoever cannot be reached is taken
 * for dead, and those who remain decide among themselves. Nothing is ever forgotten. */
#include "world.pml"

#define undecided(s) (latest[s] == READY || latest[s] == PRECOMMIT)

/* The side of the partition that shard s is on: 0 with the coordinator, 1 away from it. */
#define side(s) ((cut_off >> (s)) & 1)

/* What the termination protocol has decided on each side. It is modelled as one step that cannot
 * fail, after which its members ignore the coordinator: that flatters the protocol. */
mtype verdict[SHARDS] = NONE;

#define obeys(kind, s) (arrives(kind, s) && verdict[s] == NONE && has_room(s))

inline terminate(s)
{
    result = ABORT;
    for (peer : 0 .. SHARDS - 1) {
        if
        :: side(peer) == side(s) &&
           (stored[peer] == PRECOMMIT || stored[peer] == COMMIT || verdict[peer] == COMMIT) ->
            result = COMMIT
        :: else
        fi
    }
    for (peer : 0 .. SHARDS - 1) {
        verdict[peer] = (side(peer) == side(s) && verdict[peer] == NONE -> result : verdict[peer])
    }
    peer = 0;
    result = 0
}

active [SHARDS] proctype participant()
{
    byte s = _pid - FIRST_SHARD_PID;
    byte peer;
    mtype result;

    do
    :: d_step { obeys(VOTE_REQ, s) && latest[s] == NONE -> propose(s, READY) }
    :: d_step { obeys(VOTE_REQ, s) && latest[s] == NONE -> propose(s, ABORT) }
    :: d_step { obeys(GLOBAL_PRECOMMIT, s) && latest[s] == READY -> propose(s, PRECOMMIT) }
    :: d_step { obeys(GLOBAL_COMMIT, s) && undecided(s) -> propose(s, COMMIT) }
    :: d_step { obeys(GLOBAL_ABORT, s) && undecided(s) -> propose(s, ABORT) }

    :: d_step { answer(stored[s] == READY, SAYS_READY, s) }
    :: d_step { answer(stored[s] == PRECOMMIT, SAYS_PRECOMMIT, s) }

    :: d_step {
        (!coordinator_up || side(s) == 1) && undecided(s) && verdict[s] == NONE -> terminate(s)
    }
    :: d_step { verdict[s] != NONE && undecided(s) && has_room(s) -> propose(s, verdict[s]) }
    od
}

mtype phase = NONE;

active proctype coordinator()
{
    do
    :: d_step { broadcast(coordinator_up && phase == NONE, VOTE_REQ) }
    :: d_step { coordinator_up && phase == NONE && heard(SAYS_READY) == ALL -> phase = PRECOMMIT }
    :: d_step { coordinator_up && phase == NONE -> phase = ABORT; aborted = true }

    :: d_step { broadcast(coordinator_up && phase == PRECOMMIT, GLOBAL_PRECOMMIT) }
    :: d_step {
        coordinator_up && phase == PRECOMMIT && (heard(SAYS_PRECOMMIT) | cut_off) == ALL ->
        phase = COMMIT; committed = true
    }

    :: d_step { broadcast(coordinator_up && phase == COMMIT, GLOBAL_COMMIT) }
    :: d_step { broadcast(coordinator_up && phase == ABORT, GLOBAL_ABORT) }
    od
}
