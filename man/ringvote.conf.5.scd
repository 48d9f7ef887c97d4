ringvote.conf(5) "Ringvote" "Ringvote Manual"

# NAME

ringvote.conf - the configuration of a Ringvote node

# SYNOPSIS

_/etc/ringvote/ringvote.conf_

# DESCRIPTION

One INI file describes a node, and each of its daemons reads it. *ringvote init* writes one for each
node of a new cluster. *workerd --check-config* _FILE_ checks it, and prints every setting.

@CONFIGURATION_SYNTAX@

# KEYS

@CONFIGURATION_KEYS@

# EXAMPLE

A cluster of one node, for clients on the same machine:

```
[cluster]
name = shop

[node]
name = n1
data = /var/lib/ringvote

[coordinatord]
```

# SEE ALSO

*ringvote*(1), *kvd*(8)
