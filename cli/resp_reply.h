/* Reads the RESP2 replies of a Redis server, without allocating or copying. */
#ifndef CLI_RESP_REPLY_H
#define CLI_RESP_REPLY_H

#include "base/bytes.h"

enum {
    RESP_ITEMS_MAX = 2
};

enum resp_type {
    RESP_STATUS = '+',
    RESP_ERROR = '-',
    RESP_INTEGER = ':',
    RESP_BULK = '$',
    RESP_ARRAY = '*',
};

struct resp_item {
    enum resp_type type;
    int64_t number; /* an integer, or the length of a bulk string or array: -1 for null */
    Bytes text;     /* points into the input */
};

struct resp_reply {
    struct resp_item head;
    struct resp_item items[RESP_ITEMS_MAX]; /* of an array; zeroed past its end */
};

enum resp_reading {
    RESP_INCOMPLETE,
    RESP_COMPLETE,
    RESP_BROKEN, /* not RESP, too long, or an array that is nested or has too many items */
};

/* Each moves `input` past what it has read, if that is complete. */

/* One line: all of a status, an error or an integer, but of a bulk string or an array only the
 * length. This is for replies that need not fit in memory. */
enum resp_reading resp_head_read(Bytes *input, struct resp_item *head);

/* What follows the bytes of a bulk string. */
enum resp_reading resp_bulk_end_read(Bytes *input);

/* A whole reply. */
enum resp_reading resp_reply_read(Bytes *input, struct resp_reply *reply);

#endif
