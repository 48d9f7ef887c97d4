/* The drill's changes to the ring, which its faults then interrupt, and their undoing. */
#ifndef CLI_COMMANDS_DRILL_CHANGES_H
#define CLI_COMMANDS_DRILL_CHANGES_H

#include "base/error.h"
#include "base/prng.h"
#include "client/ringvote.h"
#include "proto/message.h"

struct changes {
    struct rv_client *client; /* not the load's, which another thread uses */
    struct prng prng;
    bool removes_nodes;

    /* As they were at the start: those that were active and whole. None without a directory. */
    const Node **nodes;
    size_t node_count;

    const Node *changed; /* NULL if there is nothing to undo */
    AdminRequest__Kind kind;
    uint64_t count; /* of those that the directory accepted */
};

/* Set `client`, `prng` and `removes_nodes` first, and zero the rest. The nodes are in `arena`. */
bool changes_prepare(struct changes *self, struct arena *arena, struct error *error);

/* Now and then gives a node another weight, drains it or removes it. A refusal is no failure. */
void changes_make(struct changes *self);

/* Call it only while no fault is in force. */
bool changes_undo(struct changes *self, struct error *error);

#endif
