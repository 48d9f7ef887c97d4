/* check-history FILE: checks a history, as history_file.h describes it. Exits 0 if the history is
 * strictly serializable, 1 if it is not, and 2 if the file is bad. */
#include <stdio.h>

#include "tests/history/history_file.h"

enum {
    EXIT_VALID = 0,
    EXIT_ANOMALY = 1,
    EXIT_BAD_INPUT = 2,
};

int main(int argc, char **argv)
{
    if (argc != 2) {
        fprintf(stderr, "usage: check-history FILE\n");
        return EXIT_BAD_INPUT;
    }

    struct history *history = history_create();
    struct history_verdict verdict;
    struct error error;
    size_t count = 0;
    int code = EXIT_VALID;

    if (!history_file_load(argv[1], history, &count, &error)) {
        fprintf(stderr, "check-history: %s\n", error.text);
        code = EXIT_BAD_INPUT;
    } else if (history_check(history, &verdict)) {
        printf("%zu transactions are strictly serializable\n", count);
    } else {
        printf("%s: %s\n", history_anomaly_name(verdict.anomaly), verdict.explanation);
        code = EXIT_ANOMALY;
    }

    history_destroy(history);
    return code;
}
