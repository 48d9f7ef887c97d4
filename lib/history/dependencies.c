/* Draws which applied transaction must come before which, and explains a cycle if there is one. */
#include <inttypes.h>

#include "base/memory.h"
#include "history/graph.h"
#include "history/recorded.h"

enum dependency {
    DEPENDENCY_WRITE_WRITE,
    DEPENDENCY_WRITE_READ,
    DEPENDENCY_READ_WRITE,
    DEPENDENCY_REAL_TIME,
};

/* The applied appends to one list that no read saw. They follow all that was seen, in any order. */
struct unseen {
    const struct recorded_list *list;
    uint32_t junction;                        /* leads to all their writers */
    const struct recorded_transaction *first; /* one of the writers, known to precede the others */
};

struct completion {
    uint64_t time_us;
    uint32_t vertex;
};

static void add_edges_to_unseen(struct graph *graph, const struct recorded_list *list,
                                uint32_t from, enum dependency reason)
{
    for (const struct recorded_append *each = list->latest_append; each != NULL;
         each = each->earlier) {
        if (!each->seen && each->writer->applied) {
            graph_add_edge(graph,
                           (struct graph_edge){from, each->writer->vertex, reason, list->key});
        }
    }
}

/* A transaction that is itself among the writers cannot use the junction, which would lead back to
 * it. Only one can rightly precede all the others, so for a second, one edge closes a cycle. */
static void precede_unseen(struct graph *graph, struct unseen *unseen,
                           const struct recorded_transaction *transaction, bool among_writers,
                           enum dependency reason)
{
    if (among_writers && unseen->first == NULL) {
        unseen->first = transaction;
        add_edges_to_unseen(graph, unseen->list, transaction->vertex, reason);
        return;
    }

    uint32_t to = among_writers ? unseen->first->vertex : unseen->junction;
    graph_add_edge(graph, (struct graph_edge){transaction->vertex, to, reason, unseen->list->key});
}

static void add_writes(struct graph *graph, const struct recorded_list *list, struct unseen *unseen)
{
    for (size_t i = 0; i < list->longest_count; i++) {
        const struct recorded_append *version = list->versions[i];

        if (i + 1 < list->longest_count) {
            graph_add_edge(graph, (struct graph_edge){version->writer->vertex,
                                                      list->versions[i + 1]->writer->vertex,
                                                      DEPENDENCY_WRITE_WRITE, list->key});
        } else {
            precede_unseen(graph, unseen, version->writer, append_is_intermediate(version),
                           DEPENDENCY_WRITE_WRITE);
        }
    }
}

static void add_reads(struct graph *graph, const struct recorded_list *list, struct unseen *unseen)
{
    for (const struct recorded_read *read = list->latest_read; read != NULL; read = read->earlier) {
        uint32_t reader = read->reader->vertex;

        if (read->count > 0) {
            uint32_t writer = list->versions[read->count - 1]->writer->vertex;
            graph_add_edge(graph,
                           (struct graph_edge){writer, reader, DEPENDENCY_WRITE_READ, list->key});
        }

        if (read->count < list->longest_count) {
            uint32_t writer = list->versions[read->count]->writer->vertex;
            graph_add_edge(graph,
                           (struct graph_edge){reader, writer, DEPENDENCY_READ_WRITE, list->key});
        } else {
            precede_unseen(graph, unseen, read->reader, read->appended, DEPENDENCY_READ_WRITE);
        }
    }
}

static void add_list(struct graph *graph, const struct recorded_list *list)
{
    struct unseen unseen = {.list = list, .junction = graph_add_junction(graph)};

    add_edges_to_unseen(graph, list, unseen.junction, DEPENDENCY_READ_WRITE);
    add_writes(graph, list, &unseen);
    add_reads(graph, list, &unseen);
}

static int compare_completions(const void *left, const void *right)
{
    const struct completion *a = left;
    const struct completion *b = right;

    if (a->time_us != b->time_us) {
        return a->time_us < b->time_us ? -1 : 1;
    }
    return (a->vertex > b->vertex) - (a->vertex < b->vertex);
}

static uint32_t count_before(const struct completion *sorted, uint32_t count, uint64_t time_us)
{
    uint32_t low = 0;

    while (low < count) {
        uint32_t middle = low + (count - low) / 2;

        if (sorted[middle].time_us < time_us) {
            low = middle + 1;
        } else {
            count = middle;
        }
    }
    return low;
}

static void add_time_edge(struct graph *graph, uint32_t from, uint32_t to)
{
    graph_add_edge(graph, (struct graph_edge){from, to, DEPENDENCY_REAL_TIME, 0});
}

/* Time is a chain of junctions, one for each completion. A transaction joins it where it completed,
 * and hangs from the last junction before its invocation: three edges for each transaction. */
static void add_real_time(struct graph *graph, const struct history *history)
{
    struct completion *sorted = memory_zeroed(history->transaction_count + 1, sizeof(*sorted));
    const struct recorded_transaction *each;
    uint32_t count = 0;

    for (each = history->transactions; each != NULL; each = each->next) {
        if (each->outcome == HISTORY_OK) {
            sorted[count++] = (struct completion){each->completed_us, each->vertex};
        }
    }
    qsort(sorted, count, sizeof(*sorted), compare_completions);

    uint32_t origin = graph_add_junction(graph);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t junction = graph_add_junction(graph);

        add_time_edge(graph, sorted[i].vertex, junction);
        add_time_edge(graph, junction - 1, junction);
    }

    for (each = history->transactions; each != NULL; each = each->next) {
        if (each->applied) {
            add_time_edge(graph, origin + count_before(sorted, count, each->invoked_us),
                          each->vertex);
        }
    }
    free(sorted);
}

static void explain_edge(struct buffer *text, const struct graph_edge *edge, const uint64_t *ids)
{
    uint64_t from = ids[edge->from];
    uint64_t to = ids[edge->to];

    switch ((enum dependency)edge->reason) {
    case DEPENDENCY_WRITE_WRITE:
        buffer_print(text, "T%" PRIu64 " appended to key %" PRIu64 " before T%" PRIu64 " did (ww)",
                     from, edge->key, to);
        break;
    case DEPENDENCY_WRITE_READ:
        buffer_print(text, "T%" PRIu64 "'s append to key %" PRIu64 " was read by T%" PRIu64 " (wr)",
                     from, edge->key, to);
        break;
    case DEPENDENCY_READ_WRITE:
        buffer_print(text, "T%" PRIu64 " read key %" PRIu64 " without T%" PRIu64 "'s append (rw)",
                     from, edge->key, to);
        break;
    case DEPENDENCY_REAL_TIME:
        buffer_print(text, "T%" PRIu64 " ended before T%" PRIu64 " began (real time)", from, to);
        break;
    }
}

static void explain_cycle(const struct history *history, const struct graph_edge *cycle,
                          size_t length, struct history_verdict *verdict)
{
    uint64_t *ids = memory_zeroed(history->transaction_count, sizeof(*ids));
    struct buffer text = {0};

    for (const struct recorded_transaction *each = history->transactions; each != NULL;
         each = each->next) {
        ids[each->vertex] = each->id;
    }

    buffer_print(&text, "each of %zu transactions must come before the next: ", length);
    for (size_t i = 0; i < length; i++) {
        buffer_print(&text, "%s", i > 0 ? "; " : "");
        explain_edge(&text, &cycle[i], ids);
    }
    verdict_set(verdict, HISTORY_CYCLE, "%s", (const char *)text.data);

    buffer_release(&text);
    free(ids);
}

bool dependencies_check(const struct history *history, struct history_verdict *verdict)
{
    struct graph graph = {.vertex_count = history->transaction_count};
    struct graph_edge *cycle;

    for (const struct recorded_list *list = history->lists; list != NULL; list = list->next) {
        add_list(&graph, list);
    }
    add_real_time(&graph, history);

    size_t length = graph_find_cycle(&graph, &cycle);
    if (length > 0) {
        explain_cycle(history, cycle, length, verdict);
    }

    free(cycle);
    graph_release(&graph);
    return length == 0;
}
