/* The commands on the pending entries of a consumer group. */
#include <inttypes.h>

#include "command/handlers/streams.h"
#include "command/table.h"
#include "types/number.h"

enum {
    FIRST_CLAIMED_ID = 5,
    AUTOCLAIM_DEFAULT_COUNT = 100,
    AUTOCLAIM_ATTEMPTS_EACH = 10,

    /* XAUTOCLAIM stops early here, and its cursor says where to go on. */
    AUTOCLAIM_MAX_WORK = 12 * MIB,
};

#define AUTOCLAIM_COUNT_LIMIT (INT64_MAX / STREAM_ID_BYTES)

static void run_xack(struct call *call, struct reply *reply)
{
    struct stream_head stream;
    struct stream_group group;
    struct stream_id *ids = NULL;
    int64_t count = 0;

    if (call_open_stream(call, 1, &stream) &&
        stream_group_find(&stream, call->args.at[2], &group) && call_read_ids(call, 3, &ids)) {
        for (size_t i = 0; i < call->args.count - 3; i++) {
            struct stream_pending pending;

            if (stream_pending_find(&group, ids[i], &pending)) {
                stream_pending_remove(&group, &pending);
                count++;
            }
        }
    }
    if (count > 0) {
        stream_group_save(&group);
    }
    reply_integer(reply, count);
}

static void reply_end_of_pending(struct reply *reply, const struct stream_group *group,
                                 enum direction direction)
{
    struct pending_cursor cursor =
        pending_cursor_begin(group, NULL, stream_range_from(STREAM_ID_MIN), direction);

    if (group->pending_count > 0 && pending_cursor_next(&cursor)) {
        reply_id(reply, cursor.pending.id);
    } else {
        reply_null(reply);
    }
    pending_cursor_release(&cursor);
}

static void reply_pending_summary(struct reply *reply, const struct stream_group *group)
{
    reply_array(reply, 4);
    reply_integer(reply, (int64_t)group->pending_count);
    reply_end_of_pending(reply, group, FORWARD);
    reply_end_of_pending(reply, group, BACKWARD);
    if (group->pending_count == 0) {
        reply_null_array(reply);
        return;
    }

    struct element_cursor cursor = stream_consumers_begin(group);
    struct stream_consumer consumer;
    size_t head = reply_open(reply, REPLY_ARRAY);
    size_t count = 0;
    while (stream_consumers_next(&cursor, &consumer)) {
        if (consumer.pending_count > 0) {
            reply_array(reply, 2);
            reply_bulk(reply, consumer.name);
            reply_text(reply, arena_print(reply->arena, "%" PRIu64, consumer.pending_count));
            count++;
        }
    }
    element_cursor_release(&cursor);
    reply_set_count(reply, head, count);
}

struct pending_query {
    int64_t min_idle_ms;
    struct stream_range ids;
    int64_t count;
    const Bytes *consumer; /* NULL: all */
};

static bool read_pending_query(struct call *call, struct pending_query *out)
{
    size_t count = call->args.count;
    size_t first = 3;

    if (count < 6 || count > 9) {
        return call_fail(call, ERROR_SYNTAX);
    }
    if (arg_is(call->args.at[first], "idle")) {
        if (!call_read_integer(call, first + 1, &out->min_idle_ms)) {
            return false;
        }
        first += 2;
    }
    if (first + 3 > count) {
        return call_fail(call, ERROR_SYNTAX);
    }

    out->consumer = first + 3 < count ? &call->args.at[first + 3] : NULL;
    return call_read_integer(call, first + 2, &out->count) &&
           call_read_first_id(call, first, &out->ids.first) &&
           call_read_last_id(call, first + 1, &out->ids.last);
}

static void reply_pending_list(struct reply *reply, const struct stream_group *group,
                               const struct pending_query *query)
{
    struct pending_cursor cursor =
        pending_cursor_begin(group, query->consumer, query->ids, FORWARD);
    size_t head = reply_open(reply, REPLY_ARRAY);
    int64_t count = 0;

    while (count < query->count && pending_cursor_next(&cursor)) {
        int64_t idle_ms = (int64_t)stream_idle_ms(group->stream, cursor.pending.delivered_ms);

        if (idle_ms >= query->min_idle_ms) {
            reply_array(reply, 4);
            reply_id(reply, cursor.pending.id);
            reply_bulk(reply, cursor.pending.consumer);
            reply_integer(reply, idle_ms);
            reply_integer(reply, (int64_t)cursor.pending.delivery_count);
            count++;
        }
    }
    pending_cursor_release(&cursor);
    reply_set_count(reply, head, (size_t)count);
}

/* XPENDING key group [[IDLE ms] first last count [consumer]] */
static void run_xpending(struct call *call, struct reply *reply)
{
    bool is_summary = call->args.count == 3;
    struct pending_query query = {0};
    struct stream_head stream;
    struct stream_group group;

    if ((!is_summary && !read_pending_query(call, &query)) ||
        !call_open_group(call, &stream, &group)) {
        return;
    }
    if (is_summary) {
        reply_pending_summary(reply, &group);
    } else {
        reply_pending_list(reply, &group, &query);
    }
}

/* One XCLAIM or XAUTOCLAIM. */
struct claim {
    struct stream_head stream;
    struct stream_group group;
    struct stream_consumer consumer;

    int64_t min_idle_ms;
    int64_t delivered_ms;
    int64_t delivery_count; /* negative: one more than before */
    bool is_forced;
    bool gives_only_ids;

    size_t claimed_count;
    struct stream_id *orphans; /* pending, though their entries are deleted */
    size_t orphan_count;
};

static bool read_claim_integer(struct call *call, size_t position, const char *what, int64_t *out)
{
    return number_parse_integer(call->args.at[position], out) ||
           call_fail(call, "ERR Invalid %s argument for %s", what,
                     arg_is(call->args.at[0], "xclaim") ? "XCLAIM" : "XAUTOCLAIM");
}

/* `old` is how the entry is pending, or NULL. */
static void claim_entry(struct claim *self, struct reply *reply, struct stream_id id,
                        const struct stream_pending *old)
{
    Bytes fields = {0};

    if (!stream_get(&self->stream, id, self->gives_only_ids ? NULL : &fields)) {
        if (old != NULL) {
            ARENA_APPEND(reply->arena, self->orphans, self->orphan_count, id);
        }
        return;
    }
    if (old != NULL ? (int64_t)stream_idle_ms(&self->stream, old->delivered_ms) < self->min_idle_ms
                    : !self->is_forced) {
        return;
    }

    struct stream_pending pending = {id, .delivered_ms = (uint64_t)self->delivered_ms};
    pending.delivery_count = self->delivery_count >= 0
                                 ? (uint64_t)self->delivery_count
                                 : (old != NULL ? old->delivery_count : 1) + !self->gives_only_ids;
    stream_pending_assign(&self->group, &self->consumer, pending, old);
    self->claimed_count++;
    if (self->gives_only_ids) {
        reply_id(reply, id);
    } else {
        reply_entry(reply, id, fields);
    }
}

/* The orphans go last, since one may be the claiming consumer's own. XCLAIM may name one twice. */
static void finish_claim(struct claim *self)
{
    if (self->claimed_count > 0) {
        stream_consumer_touch(&self->group, &self->consumer);
    }
    for (size_t i = 0; i < self->orphan_count; i++) {
        struct stream_pending pending;

        if (stream_pending_find(&self->group, self->orphans[i], &pending)) {
            stream_pending_remove(&self->group, &pending);
        }
    }
    if (self->orphan_count > 0) {
        stream_group_save(&self->group);
    }
}

static bool read_claim_options(struct call *call, size_t first, struct claim *self,
                               struct stream_id *last_id)
{
    int64_t now_ms = kv_now_ms(call->txn);
    int64_t idle_ms = 0;

    for (size_t i = first; i < call->args.count && call->error == NULL; i++) {
        Bytes option = call->args.at[i];
        bool has_value = i + 1 < call->args.count;

        if (arg_is(option, "force")) {
            self->is_forced = true;
        } else if (arg_is(option, "justid")) {
            self->gives_only_ids = true;
        } else if (has_value && arg_is(option, "idle")) {
            read_claim_integer(call, ++i, "IDLE option", &idle_ms);
            self->delivered_ms = idle_ms > 0 ? now_ms - idle_ms : now_ms;
        } else if (has_value && arg_is(option, "time")) {
            read_claim_integer(call, ++i, "TIME option", &self->delivered_ms);
        } else if (has_value && arg_is(option, "retrycount")) {
            read_claim_integer(call, ++i, "RETRYCOUNT option", &self->delivery_count);
        } else if (has_value && arg_is(option, "lastid")) {
            call_read_id(call, ++i, ID_STRICT, last_id);
        } else {
            call_fail(call, "ERR Unrecognized XCLAIM option '%s'", call_quote(call, option));
        }
    }
    if (self->delivered_ms < 0 || self->delivered_ms > now_ms) {
        self->delivered_ms = now_ms;
    }
    return call->error == NULL;
}

/* XCLAIM key group consumer min-idle id... [IDLE ms] [TIME ms] [RETRYCOUNT count] [FORCE] [JUSTID]
 * [LASTID id] */
static void run_xclaim(struct call *call, struct reply *reply)
{
    struct claim self = {.delivered_ms = -1, .delivery_count = -1};
    struct stream_id *ids = arena_zeroed(call->arena, call->args.count, sizeof(*ids));
    struct stream_id last_id = STREAM_ID_MIN;
    size_t end = FIRST_CLAIMED_ID;

    while (end < call->args.count && stream_id_parse(call->args.at[end], ID_STRICT, 0, &ids[end])) {
        end++;
    }
    if (!call_open_group(call, &self.stream, &self.group) ||
        !read_claim_integer(call, 4, "min-idle-time", &self.min_idle_ms) ||
        !read_claim_options(call, end, &self, &last_id) ||
        !call_check_stream_name(call, call->args.at[3])) {
        return;
    }
    if (stream_id_is_before(self.group.last_id, last_id)) {
        self.group.last_id = last_id;
        stream_group_save(&self.group);
    }

    size_t head = reply_open(reply, REPLY_ARRAY);
    self.consumer = stream_consumer_find(&self.group, call->args.at[3]);
    for (size_t i = FIRST_CLAIMED_ID; i < end; i++) {
        struct stream_pending old;
        bool is_pending = stream_pending_find(&self.group, ids[i], &old);

        claim_entry(&self, reply, ids[i], is_pending ? &old : NULL);
    }
    reply_set_count(reply, head, self.claimed_count);
    finish_claim(&self);
}

static bool read_autoclaim_options(struct call *call, struct claim *self, int64_t *count)
{
    for (size_t i = 6; i < call->args.count; i++) {
        if (arg_is(call->args.at[i], "justid")) {
            self->gives_only_ids = true;
        } else if (i + 1 == call->args.count || !arg_is(call->args.at[i], "count")) {
            return call_fail(call, ERROR_SYNTAX);
        } else if (!number_parse_integer(call->args.at[++i], count) || *count < 1 ||
                   *count > AUTOCLAIM_COUNT_LIMIT) {
            return call_fail(call, "ERR COUNT must be > 0");
        }
    }
    return true;
}

/* Returns the id at which to go on, or 0-0 at the end. */
static struct stream_id claim_from(struct claim *self, struct reply *reply, struct stream_id first,
                                   uint64_t count)
{
    struct pending_cursor cursor =
        pending_cursor_begin(&self->group, NULL, stream_range_from(first), FORWARD);
    struct stream_id next = STREAM_ID_MIN;
    uint64_t work_before = self->stream.txn->cost.of[COST_WORK];

    for (uint64_t attempts = 0; pending_cursor_next(&cursor); attempts++) {
        if (attempts == count * AUTOCLAIM_ATTEMPTS_EACH ||
            self->claimed_count + self->orphan_count == count ||
            self->stream.txn->cost.of[COST_WORK] - work_before > AUTOCLAIM_MAX_WORK) {
            next = cursor.pending.id;
            break;
        }
        claim_entry(self, reply, cursor.pending.id, &cursor.pending);
    }
    pending_cursor_release(&cursor);
    return next;
}

/* XAUTOCLAIM key group consumer min-idle first [COUNT count] [JUSTID] */
static void run_xautoclaim(struct call *call, struct reply *reply)
{
    struct claim self = {.delivered_ms = kv_now_ms(call->txn), .delivery_count = -1};
    struct reply claimed = {.arena = call->arena, .txn = call->txn};
    struct stream_id first;
    int64_t count = AUTOCLAIM_DEFAULT_COUNT;

    if (!read_claim_integer(call, 4, "min-idle-time", &self.min_idle_ms) ||
        !call_read_first_id(call, 5, &first) || !read_autoclaim_options(call, &self, &count) ||
        !call_open_group(call, &self.stream, &self.group) ||
        !call_check_stream_name(call, call->args.at[3])) {
        return;
    }

    self.consumer = stream_consumer_find(&self.group, call->args.at[3]);
    struct stream_id next = claim_from(&self, &claimed, first, (uint64_t)count);
    finish_claim(&self);

    reply_array(reply, 3);
    reply_id(reply, next);
    reply_array(reply, self.claimed_count);
    reply_append(reply, claimed.bytes);
    reply_array(reply, self.orphan_count);
    for (size_t i = 0; i < self.orphan_count; i++) {
        reply_id(reply, self.orphans[i]);
    }
}

/* clang-format off */
const struct command stream_pending_commands[] = {
    {"xack", -4, COMMAND_WRITES, {1, 1, 1}, run_xack, .summary = "Acknowledge pending entries"},
    {"xpending", -3, COMMAND_READS, {1, 1, 1}, run_xpending,
     .summary = "Describe a group's pending entries"},
    {"xclaim", -6, COMMAND_UPDATES, {1, 1, 1}, run_xclaim,
     .summary = "Give pending entries to a consumer"},
    {"xautoclaim", -6, COMMAND_UPDATES, {1, 1, 1}, run_xautoclaim,
     .summary = "Give the entries that have been pending too long to a consumer"},
    {0},
};
/* clang-format on */
