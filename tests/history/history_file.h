/* Reads a history of one transaction a line, such as
 *
 *   {"id": 7, "outcome": "ok", "invoked_us": 10, "completed_us": 25,
 *    "ops": [["append", 1, 70], ["read", 2, [31, 50]]]}
 *
 * Outcomes are "ok", "failed" and "unknown". */
#ifndef TESTS_HISTORY_HISTORY_FILE_H
#define TESTS_HISTORY_HISTORY_FILE_H

#include "base/error.h"
#include "history/history.h"

/* Adds the transactions, and counts them. An error names the file and, if it can, the line. */
bool history_file_load(const char *path, struct history *history, size_t *count,
                       struct error *error);

#endif
