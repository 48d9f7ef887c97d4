ringvote(1) "Ringvote" "Ringvote Manual"

# NAME

ringvote - use and operate a sharded, replicated, transactional key-value store

# SYNOPSIS

*ringvote* _COMMAND_ [_ARGUMENT_...] [_OPTION_...]

*ringvote* *--help* | *--version*

# DESCRIPTION

*ringvote* reads and writes the keys of a Ringvote cluster, sets clusters up, and operates them. Any
set of keys can change in one strictly serializable transaction.

Options follow the command, in any position, as *--name* _value_ or *--name*=_value_, until *--*. A
negative number is an argument. Results go to standard output, and messages to standard error.

# CLIENT OPTIONS

Every command that calls a cluster takes these.

@CLIENT_OPTIONS@

@COMMANDS@

# EXIT STATUS

*0*
	Done.

*1*
	Key not found, condition failed, or a check found a fault; nothing changed.

*2*
	Bad usage, bad input or not permitted; nothing changed.

*3*
	The cluster is unavailable; nothing changed.

*4*
	The outcome is unknown. The message gives the token with which a repeat is safe.

# ENVIRONMENT

The variables whose names start with *RINGVOTE\_* are given above, each with the option or
the command that it belongs to.

# FILES

_$XDG_CONFIG_HOME/ringvote/NAME/profile.conf_
	A profile: the servers and credentials of one cluster. Variables and options override it. Without
	*XDG_CONFIG_HOME*, it is under _~/.config_. The link _default_ there names the one that is used
	without *--profile*.

# EXAMPLES

Start three nodes on this machine, and move money between two keys:

```
ringvote local up
ringvote put alice 100
ringvote txn 'add alice -50 min 0' 'add bob 50'
ringvote local down
```

Run Redis commands, in database 2:

```
ringvote call --db 2 HSET user:1 name Ada
ringvote call --db 2 --json HGETALL user:1
```

# SEE ALSO

*kvd*(8), *ringvote.conf*(5), *libringvote*(3), and the guides in _share/doc/ringvote_ under the
installation's prefix.
