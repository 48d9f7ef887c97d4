/* History files: an error names the file, and a history gets one verdict, with its reason. */
#include "tests/fuzz/target.h"
#include "tests/history/history_file.h"

void fuzz_one(Bytes input, struct arena *arena)
{
    const char *path = fuzz_write_file("history", input, arena);
    struct history *history = history_create();
    struct history_verdict verdict;
    struct history_verdict again;
    struct error error;
    size_t count = 0;

    if (history_file_load(path, history, &count, &error)) {
        bool is_valid = history_check(history, &verdict);

        INVARIANT(count > 0 && is_valid == (verdict.anomaly == HISTORY_VALID));
        INVARIANT(is_valid == (verdict.explanation[0] == '\0'));
        INVARIANT(history_check(history, &again) == is_valid && again.anomaly == verdict.anomaly);
    } else {
        INVARIANT(strstr(error.text, path) != NULL);
    }
    history_destroy(history);
}
