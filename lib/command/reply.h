/* A command's reply, in a form that any protocol can render.
 *
 * It is a run of elements, each a byte with its type and then nothing, a number (8 bytes), a count
 * (4 bytes), or a length (4 bytes) and as many bytes. The members of a collection follow it. */
#ifndef COMMAND_REPLY_H
#define COMMAND_REPLY_H

#include "types/kv_txn.h"

/* These are stored in saved replies: add, but never change one. */
enum reply_type {
    REPLY_STATUS = '+',
    REPLY_ERROR = '-',
    REPLY_BULK = '$',
    REPLY_VERBATIM = '=', /* text that is laid out for people */
    REPLY_DOUBLE = ',',   /* as text; RESP2 makes it a bulk string */
    REPLY_INTEGER = ':',
    REPLY_NULL = '_',
    REPLY_NULL_ARRAY = 'N',
    REPLY_ARRAY = '*',
    REPLY_SET = '~',
    REPLY_MAP = '%', /* its count is of pairs */

    /* An array of pairs, which RESP2 flattens. A REPLY_PAIR, with no count, starts each. */
    REPLY_PAIRS = 'P',
    REPLY_PAIR = 'p',

    /* Only scripts give these. RESP2 makes the first an integer, and the others bulk strings. */
    REPLY_BOOLEAN = '#',    /* a number */
    REPLY_BIG_NUMBER = '(', /* as text */
    REPLY_FORMATTED = 'F',  /* verbatim text that starts with its format, such as "txt:" */

    /* A map, which RESP2 makes an array of pairs. A REPLY_KEYED_PAIR starts each. */
    REPLY_KEYED = 'K',
    REPLY_KEYED_PAIR = 'k',
};

enum {
    REPLY_TYPE_BYTES = 1,
    REPLY_FORMAT_BYTES = 4,
    REPLY_COUNT_BYTES = sizeof(uint32_t),
    REPLY_NUMBER_BYTES = sizeof(uint64_t),
};

/* Set the first two, and zero the rest. */
struct reply {
    struct arena *arena;
    struct kv_txn *txn; /* is charged for what is added, which is dropped on trouble; or NULL */
    Bytes bytes;
    size_t capacity;
};

void reply_status(struct reply *self, const char *text);
void reply_ok(struct reply *self);
void reply_string(struct reply *self, enum reply_type type, Bytes bytes);

/* The text starts with a code, such as "ERR". */
void reply_error(struct reply *self, const char *text);
void reply_bulk(struct reply *self, Bytes bytes);
void reply_text(struct reply *self, const char *text);
void reply_verbatim(struct reply *self, Bytes text);
void reply_integer(struct reply *self, int64_t number);
void reply_double(struct reply *self, double number);
void reply_double_text(struct reply *self, Bytes text);
void reply_boolean(struct reply *self, bool value);
void reply_null(struct reply *self);
void reply_null_array(struct reply *self);
void reply_array(struct reply *self, size_t count);
void reply_set(struct reply *self, size_t count);
void reply_map(struct reply *self, size_t count);
void reply_pairs(struct reply *self, size_t count);
void reply_pair(struct reply *self);
void reply_keyed_pair(struct reply *self);

/* For a collection whose count is not known yet: returns its place, for reply_set_count(). */
size_t reply_open(struct reply *self, enum reply_type type);
void reply_set_count(struct reply *self, size_t place, size_t count);

/* Adds elements that are already in this form. */
void reply_append(struct reply *self, Bytes elements);

struct reply_element {
    enum reply_type type;
    int64_t number; /* an integer, or a count */
    Bytes bytes;
};

/* Takes the first element off `rest`. False at the end, and if what follows is malformed. */
bool reply_next(Bytes *rest, struct reply_element *out);

#endif
