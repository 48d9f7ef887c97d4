/* Matches each list's longest read with the appends, and finds the anomalies within one list. */
#include <inttypes.h>

#include "base/memory.h"
#include "history/recorded.h"

static bool bad_element(const struct recorded_list *list, uint64_t element,
                        enum history_anomaly anomaly, const char *remark,
                        struct history_verdict *verdict)
{
    return verdict_set(verdict, anomaly, "T%" PRIu64 " read %" PRIu64 " in key %" PRIu64 "%s",
                       list->longest_reader->id, element, list->key, remark);
}

/* A transaction's appends to a list appear side by side, in the order in which it made them. */
static bool may_follow(const struct recorded_append *append, const struct recorded_append *before)
{
    if (before != NULL && append_is_intermediate(before)) {
        return append == before->later;
    }
    return append->earlier == NULL || append->earlier->writer != append->writer;
}

static bool match_versions(struct recorded_list *list, struct history_verdict *verdict)
{
    for (struct recorded_append *each = list->latest_append; each != NULL; each = each->earlier) {
        each->seen = false;
    }
    list->versions =
        memory_resize(list->versions, list->longest_count + 1, sizeof(*list->versions));

    for (size_t i = 0; i < list->longest_count; i++) {
        uint64_t element = list->longest[i];
        struct recorded_append *append = table_get(&list->appends, element);

        if (append == NULL) {
            return bad_element(list, element, HISTORY_GARBAGE, ", which nobody appended", verdict);
        }
        if (append->seen) {
            return bad_element(list, element, HISTORY_DUPLICATE, " twice", verdict);
        }
        if (append->writer->outcome == HISTORY_FAILED) {
            return bad_element(list, element, HISTORY_ABORTED_READ,
                               ", from a transaction that was reported as not applied", verdict);
        }
        if (!may_follow(append, i > 0 ? list->versions[i - 1] : NULL)) {
            return bad_element(list, element, HISTORY_INTERMEDIATE_READ,
                               ", where one transaction's appends are split or out of order",
                               verdict);
        }

        append->seen = true;
        append->writer->applied = true;
        list->versions[i] = append;
    }
    return true;
}

static bool check_read(const struct recorded_list *list, const struct recorded_read *read,
                       struct history_verdict *verdict)
{
    if (read->count == 0) {
        return true;
    }

    const struct recorded_append *last = list->versions[read->count - 1];
    if (last->writer == read->reader) {
        return verdict_set(verdict, HISTORY_INTERNAL,
                           "T%" PRIu64 " read %" PRIu64 " in key %" PRIu64 " before appending it",
                           read->reader->id, last->element, list->key);
    }
    if (append_is_intermediate(last)) {
        return verdict_set(verdict, HISTORY_INTERMEDIATE_READ,
                           "T%" PRIu64 " read key %" PRIu64 " up to %" PRIu64 ", but T%" PRIu64
                           " appended %" PRIu64 " together with that",
                           read->reader->id, list->key, last->element, last->writer->id,
                           last->later->element);
    }
    return true;
}

/* The search for cycles would find these too, but a loss deserves to be called by its name. */
static bool check_nothing_lost(const struct recorded_list *list,
                               const struct recorded_transaction *last_reader,
                               struct history_verdict *verdict)
{
    for (const struct recorded_append *each = list->latest_append; each != NULL;
         each = each->earlier) {
        const struct recorded_transaction *writer = each->writer;

        if (!each->seen && writer->outcome == HISTORY_OK &&
            writer->completed_us < last_reader->invoked_us) {
            return verdict_set(verdict, HISTORY_LOST_APPEND,
                               "T%" PRIu64 " appended %" PRIu64 " to key %" PRIu64
                               " and was acknowledged, but T%" PRIu64
                               " began later and did not read it",
                               writer->id, each->element, list->key, last_reader->id);
        }
    }
    return true;
}

static bool check_reads(const struct recorded_list *list, struct history_verdict *verdict)
{
    const struct recorded_transaction *last_reader = NULL;

    for (const struct recorded_read *read = list->latest_read; read != NULL; read = read->earlier) {
        if (!check_read(list, read, verdict)) {
            return false;
        }
        if (last_reader == NULL || read->reader->invoked_us > last_reader->invoked_us) {
            last_reader = read->reader;
        }
    }
    return last_reader == NULL || check_nothing_lost(list, last_reader, verdict);
}

bool versions_order(struct history *history, struct history_verdict *verdict)
{
    for (struct recorded_list *list = history->lists; list != NULL; list = list->next) {
        if (!match_versions(list, verdict) || !check_reads(list, verdict)) {
            return false;
        }
    }
    return true;
}
