kvd(8) "Ringvote" "Ringvote Manual"

# NAME

kvd, workerd, coordinatord - the daemons of a Ringvote node

# SYNOPSIS

*kvd* *--config* _FILE_ [_OPTION_...]

*workerd* *--config* _FILE_ [_OPTION_...]

*coordinatord* *--config* _FILE_ [_OPTION_...]

# DESCRIPTION

The daemons of a node read one file, *ringvote.conf*(5), and stay in the foreground.

*kvd*
	Serves clients, in Ringvote's protocol and in that of Redis, and takes their requests to the
	shards. It keeps no data.

*workerd*
	Holds the node's replicas of the shards, and votes on transactions.

*coordinatord*
	Drives transactions across shards, and keeps the cluster's directory. It runs only on a node
	whose file has a *[coordinatord]* section.

A daemon logs to standard error: with journald's levels under systemd, and with the time elsewhere.
It reports that it is ready once it has recovered its own files, without waiting for other nodes, and
feeds systemd's watchdog only while its disk is not stuck.

# OPTIONS

@DAEMON_OPTIONS@

# SIGNALS

*SIGTERM*, *SIGINT*
	Stop in good order. *SIGKILL* loses no acknowledged write either.

*SIGHUP*
	Read the certificate, the key and the authority again. Other changes need a restart.

# SYSTEMD

*ringvote.target* starts, stops and reloads *ringvote-kvd.service*, *ringvote-workerd.service* and
*ringvote-coordinatord.service*. They run as the user *ringvote*, and are skipped while there is no
configuration file. They can write only to _/var/lib/ringvote_; for data elsewhere, add
*ReadWritePaths=* to each with *systemctl edit*.

# FILES

_/etc/ringvote/ringvote.conf_
	The file that the units name. The node's certificates and key are beside it.

_/var/lib/ringvote_
	The node's data, in a directory for each daemon. Removing or purging the package keeps it.

# EXIT STATUS

@DAEMON_EXIT_STATUSES@

# SEE ALSO

*ringvote*(1), *ringvote.conf*(5), *systemctl*(1), *journalctl*(1)
