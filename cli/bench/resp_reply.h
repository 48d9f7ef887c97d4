/* Reads the RESP2 replies that a benchmark can get, without allocating or copying. */
#ifndef CLI_BENCH_RESP_REPLY_H
#define CLI_BENCH_RESP_REPLY_H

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

/* If a complete reply starts `input`, moves that past it. */
enum resp_reading resp_reply_read(Bytes *input, struct resp_reply *reply);

#endif
