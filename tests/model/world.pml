/* What the three protocols share: one transaction, its shards, the network, the faults, and the
 * properties. A run has a time of faults, and then a calm in which the transaction must end. */

#ifndef SHARDS
#define SHARDS 2
#endif
#ifndef UNREPLICATED_MAX /* changes that a leader may have under way */
#define UNREPLICATED_MAX 2
#endif

#define BIT(s) (1 << (s))
#define ALL (BIT(SHARDS) - 1)

/* ---- Shards. Raft is assumed: a change counts once replicated, and until then may be lost. */

mtype = { NONE, READY, PRECOMMIT, COMMIT, ABORT, FORGOTTEN, FENCED };

chan unreplicated[SHARDS] = [UNREPLICATED_MAX] of { mtype };
mtype stored[SHARDS] = NONE; /* the replicated record */
mtype latest[SHARDS] = NONE; /* the record as the leader sees it, unreplicated changes included */
bool stored_fence[SHARDS];   /* the fence is at or past this transaction */
bool latest_fence[SHARDS];
bool admitted[SHARDS];       /* INIT, which is only in the leader's memory */
byte locked;                 /* sets of shards: those that have a replicated yes and no outcome */
byte recorded;               /* those that have any replicated record */

#define has_room(s) (len(unreplicated[s]) < UNREPLICATED_MAX)
#define is_outcome(record) (record == COMMIT || record == ABORT)

/* ---- What has ever happened. Only the properties read these. */

byte voted_yes;
byte applied;
bool applied_twice;
bool committed; /* at some shard, or in a reply to the client */
bool aborted;

inline propose(s, change)
{
    unreplicated[s] ! change;
    if
    :: change == FENCED -> latest_fence[s] = true
    :: change == FORGOTTEN -> latest[s] = NONE; latest_fence[s] = true
    :: else -> latest[s] = change; admitted[s] = false
    fi
}

active [SHARDS] proctype replication()
{
    byte s = _pid;
    mtype change;

    do
    :: d_step {
        unreplicated[s] ? change;
        if
        :: change == FENCED -> stored_fence[s] = true
        :: change == FORGOTTEN -> stored[s] = NONE; stored_fence[s] = true
        :: else -> stored[s] = change
        fi;
        if
        :: change == READY -> voted_yes = voted_yes | BIT(s)
        :: change == ABORT -> aborted = true
        :: change == COMMIT ->
            committed = true;
            applied_twice = applied_twice || (applied & BIT(s));
            applied = applied | BIT(s)
        :: else
        fi;
        recorded = (stored[s] != NONE -> (recorded | BIT(s)) : (recorded & ~BIT(s)));
        locked = (stored[s] == NONE || is_outcome(stored[s]) -> (locked & ~BIT(s))
                                                              : (locked | BIT(s)));
        change = 0
    }
    od
}

/* ---- The network. A message once sent stays there, to arrive at any time, any number of times or
 * never: that is loss, delay, reordering and duplication. Each entry is the set of shards that
 * such a message has gone to or come from. */

#define VOTE_REQ 0
#define DECISION_REQ 1
#define GLOBAL_PRECOMMIT 2
#define GLOBAL_COMMIT 3
#define GLOBAL_ABORT 4
#define GLOBAL_ABORT_TOO_OLD 5
#define FORGET 6
#define SAYS_READY 7 /* VOTE-COMMIT, or DECISION(READY) */
#define SAYS_PRECOMMIT 8
#define SAYS_COMMIT 9
#define SAYS_ABORT 10 /* VOTE-ABORT, or DECISION(ABORT) */
#define SAYS_TOO_OLD 11
#define ACK 12
#define MESSAGE_KINDS 13

byte sent[MESSAGE_KINDS];
byte cut_off; /* the shards on the far side of a partition */

#define heard(kind) (sent[kind] & ~cut_off)
#define arrives(kind, s) (heard(kind) & BIT(s))

/* These block if they would add nothing, so that no run idles for ever while work is left. */
#define broadcast(condition, kind) (condition) && sent[kind] != ALL -> sent[kind] = ALL
#define answer(condition, kind, s) \
    (condition) && !(sent[kind] & BIT(s)) -> sent[kind] = sent[kind] | BIT(s)

/* ---- Faults, in any order and number. */

bool coordinator_up = true;
bool calm;

active [SHARDS] proctype leader_change()
{
    byte s = _pid - SHARDS;

    do
    :: d_step {
        !calm;
        do
        :: len(unreplicated[s]) > 0 -> unreplicated[s] ? _
        :: else -> break
        od;
#ifdef FAILOVER_LOSES_FENCE
        stored_fence[s] = false;
#endif
#ifdef FAILOVER_LOSES_VOTE
        stored[s] = (stored[s] == READY -> NONE : stored[s]);
#endif
        latest[s] = stored[s];
        latest_fence[s] = stored_fence[s];
        admitted[s] = false
    }
    od
}

active proctype faults()
{
    byte kind;

    do
#ifndef COORDINATOR_SURVIVES
    :: coordinator_up = false /* for good */
#endif
#ifndef NO_PARTITION
    :: cut_off = BIT(SHARDS - 1) - cut_off
#endif
    /* The calm owes nothing to luck: every message under way is lost as it begins. */
    :: d_step {
        for (kind : 0 .. MESSAGE_KINDS - 1) {
            sent[kind] = 0
        }
        cut_off = 0;
        calm = true
    }; break
    od
}

/* ---- Properties. */

#define FIRST_SHARD_PID (2 * SHARDS + 1)

ltl agreement { [] !(committed && aborted) }
ltl unanimity { [] (committed -> voted_yes == ALL) }
ltl once { [] !applied_twice }
ltl not_blocking { [] (calm -> <> [] (locked == 0 && (committed -> applied == ALL))) }
ltl nothing_kept { [] (calm -> <> [] (recorded == 0)) }

/* This one must be false: a protocol that never commits would have all the others. */
ltl never_commits { [] (applied != ALL) }
