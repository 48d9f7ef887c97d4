/* Who may join: new nodes, and the new stores of known ones. */
#ifndef RING_ADMISSION_H
#define RING_ADMISSION_H

#include "base/error.h"
#include "proto/message.h"

/* Whether the text is short and plain enough to name a cluster, a node or a zone. */
bool admission_is_name(const char *text);

/* Whether the map has room for this daemon as it describes itself. The JOIN is not validated yet.
 */
bool admission_check(const Map *map, const Join *join, struct error *reason);

/* Enters the node or its store into a map whose `epoch` is that of the change being made. Returns
 * whether that changed it; the map must then be planned again. */
bool admission_apply(Map *map, const Join *join, struct arena *arena);

/* Whether the node's zone, weight and addresses are within limits, and no other node of the map has
 * one of those addresses. */
bool admission_check_node(const Map *map, const Node *node, struct error *reason);

/* The names that are kept out. When there are too many, the oldest is forgotten. */
bool admission_is_barred(const Map *map, const char *name);
void admission_bar(Map *map, char *name, struct arena *arena);
void admission_unbar(Map *map, const char *name);

/* A node that is barred but still in the map is on its way out, and keeps its links until then. */
bool admission_has_shut_out(const Map *map, const char *name);

#endif
