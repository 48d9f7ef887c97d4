/* Names the keyspace events of a command. */
#include "command/key_events.h"

#include "command/op.h"
#include "types/kv_events.h"

enum rule_flag {
    GENERIC = 1 << 0,   /* the class, whatever the type */
    REPLACES = 1 << 1,  /* if the key is gone, `del` is the only event */
    MOVES_KEY = 1 << 2, /* the source is gone without a `del` */
    PUSHES_FIRST = 1 << 3,
    SETS_EXPIRY = 1 << 4, /* `expire` follows if the key has one */
};

struct rule {
    const char *command;
    const char *event; /* NULL: there is none */
    unsigned flags;
    const char *target_event; /* if not NULL, for the key that is not the first argument */
};

/* clang-format off */
static const struct rule rules[] = {
    {"set", "set", .flags = SETS_EXPIRY}, {"setex", "set", .flags = SETS_EXPIRY},
    {"psetex", "set", .flags = SETS_EXPIRY}, {"setnx", .event = "set"}, {"getset", .event = "set"},
    {"mset", .event = "set"}, {"msetnx", .event = "set"},
    {"incr", .event = "incrby"}, {"decr", .event = "incrby"}, {"decrby", .event = "incrby"},
    {"bitfield", .event = "setbit"}, {"bitop", "set", .flags = REPLACES},
    {"pfmerge", .event = "pfadd"}, {"pfcount", .event = NULL},

    {"del", .flags = REPLACES}, {"unlink", .flags = REPLACES}, {"getdel", .flags = REPLACES},
    {"delifeq", .flags = REPLACES},
    {"expire", "expire", .flags = GENERIC | REPLACES},
    {"pexpire", "expire", .flags = GENERIC | REPLACES},
    {"expireat", "expire", .flags = GENERIC | REPLACES},
    {"pexpireat", "expire", .flags = GENERIC | REPLACES},
    {"getex", "expire", .flags = GENERIC | REPLACES},
    {"persist", "persist", .flags = GENERIC},
    {"rename", "rename_from", GENERIC | MOVES_KEY, "rename_to"},
    {"renamenx", "rename_from", GENERIC | MOVES_KEY, "rename_to"},
    {"move", "move_from", GENERIC | MOVES_KEY, "move_to"},
    {"copy", "copy_to", .flags = GENERIC},
    {"restore", "restore", .flags = GENERIC | REPLACES},
    {"sort", "sortstore", .flags = REPLACES},

    {"hsetnx", .event = "hset"}, {"hmset", .event = "hset"},

    {"lpushx", .event = "lpush"}, {"rpushx", .event = "rpush"},
    {"blpop", .event = "lpop"}, {"brpop", .event = "rpop"},
    {"rpoplpush", "rpop", PUSHES_FIRST, "lpush"}, {"brpoplpush", "rpop", PUSHES_FIRST, "lpush"},
    {"lmove", .flags = PUSHES_FIRST}, {"blmove", .flags = PUSHES_FIRST},

    {"smove", "srem", .target_event = "sadd"},
    {"sinterstore", "sinterstore", .flags = REPLACES},
    {"sunionstore", "sunionstore", .flags = REPLACES},
    {"sdiffstore", "sdiffstore", .flags = REPLACES},

    {"zincrby", .event = "zincr"}, {"bzpopmin", .event = "zpopmin"},
    {"bzpopmax", .event = "zpopmax"}, {"geoadd", .event = "zadd"},
    {"zinterstore", "zinterstore", .flags = REPLACES},
    {"zunionstore", "zunionstore", .flags = REPLACES},
    {"zdiffstore", "zdiffstore", .flags = REPLACES},
    {"zrangestore", "zrangestore", .flags = REPLACES},
    {"georadius", "georadiusstore", .flags = REPLACES},
    {"georadiusbymember", "georadiusstore", .flags = REPLACES},
    {"geosearchstore", "geosearchstore", .flags = REPLACES},

    {"xreadgroup", .event = NULL}, {"xack", .event = NULL}, {"xclaim", .event = NULL},
    {"xautoclaim", .event = NULL},
    {"xgroup|create", .event = "xgroup-create"}, {"xgroup|destroy", .event = "xgroup-destroy"},
    {"xgroup|setid", .event = "xgroup-setid"},
    {"xgroup|createconsumer", .event = NULL}, /* stream_consumer_touch() has it */
    {"xgroup|delconsumer", .event = "xgroup-delconsumer"},
};
/* clang-format on */

static struct rule rule_named(const char *command)
{
    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        if (rules[i].command[0] == command[0] && strcmp(rules[i].command, command) == 0) {
            return rules[i];
        }
    }
    return (struct rule){command, .event = command};
}

static bool has_word(const struct call *call, size_t first, size_t end, const char *word)
{
    for (size_t i = first; i < min_u64(end, call->args.count); i++) {
        if (arg_is(call->args.at[i], word)) {
            return true;
        }
    }
    return false;
}

/* The options of ZADD are at most these four, before a score and a member. */
static bool increments_score(const struct call *call)
{
    return call->args.count <= 8 && has_word(call, 2, call->args.count - 2, "incr");
}

/* Some events depend on the options. */
static struct rule rule_of(const struct call *call)
{
    const char *name = call->command->name;
    struct rule rule = rule_named(name);
    struct arg_range keys = call_keys(call).moving;
    size_t after_keys = keys.first + keys.count;

    if (strstr(name, "lmove") != NULL) {
        rule.event = has_word(call, 3, 4, "left") ? "lpop" : "rpop";
        rule.target_event = has_word(call, 4, 5, "left") ? "lpush" : "rpush";
    } else if (strstr(name, "lmpop") != NULL) {
        rule.event = has_word(call, after_keys, after_keys + 1, "left") ? "lpop" : "rpop";
    } else if (strstr(name, "zmpop") != NULL) {
        rule.event = has_word(call, after_keys, after_keys + 1, "min") ? "zpopmin" : "zpopmax";
    } else if (strcmp(name, "zadd") == 0 && increments_score(call)) {
        rule.event = "zincr";
    } else if (strcmp(name, "getex") == 0 && has_word(call, 2, SIZE_MAX, "persist")) {
        rule.event = "persist";
    } else if (strcmp(name, "set") == 0 && has_word(call, 3, SIZE_MAX, "keepttl")) {
        rule.flags = 0;
    }
    return rule;
}

static enum event_class class_of(const struct rule *rule, const struct noted_key *noted)
{
    static const enum event_class by_type[] = {
        [KEY_TYPE__STRING] = EVENTS_STRING, [KEY_TYPE__HASH] = EVENTS_HASH,
        [KEY_TYPE__LIST] = EVENTS_LIST,     [KEY_TYPE__SET] = EVENTS_SET,
        [KEY_TYPE__ZSET] = EVENTS_ZSET,     [KEY_TYPE__STREAM] = EVENTS_STREAM,
    };
    KeyType type = noted->key->present ? noted->key->record.type : noted->type;

    return (rule->flags & GENERIC) || (size_t)type >= COUNT_OF(by_type) ? EVENTS_GENERIC
                                                                        : by_type[type];
}

static void add_events(struct kv_txn *txn, const struct rule *rule, const struct noted_key *noted,
                       const char *event)
{
    struct kv_key *key = noted->key;

    if (event != NULL && (key->present || !(rule->flags & REPLACES))) {
        kv_events_add(txn, key, class_of(rule, noted), event);
    }
    if (noted->was_present && !key->present && !(rule->flags & MOVES_KEY)) {
        kv_events_add(txn, key, EVENTS_GENERIC, "del");
    }
    if ((rule->flags & SETS_EXPIRY) && key->record.expiry_ms != 0) {
        kv_events_add(txn, key, EVENTS_GENERIC, "expire");
    }
}

static void add_new_keys(struct kv_txn *txn)
{
    for (size_t i = 0; i < txn->events->written_count; i++) {
        const struct noted_key *noted = txn->events->written[i];

        if (!noted->was_present && noted->key->present) {
            kv_events_add(txn, noted->key, EVENTS_NEW, "new");
        }
    }
}

static void add_for_each_key(struct kv_txn *txn, const struct rule *rule)
{
    for (size_t i = 0; i < txn->events->written_count; i++) {
        add_events(txn, rule, txn->events->written[i], rule->event);
    }
}

/* A list may be its own target. */
static void add_for_move(const struct call *call, const struct rule *rule)
{
    struct kv_txn *txn = call->txn;
    const struct noted_key *first = txn->events->written[0];
    const struct noted_key *last = txn->events->written[txn->events->written_count - 1];
    bool source_is_first = bytes_equal(first->key->name, call->args.at[1]) &&
                           kv_database_of(txn, first->key) == txn->database;
    const struct noted_key *source = source_is_first ? first : last;
    const struct noted_key *target = source_is_first ? last : first;

    if (rule->flags & PUSHES_FIRST) {
        add_events(txn, rule, target, rule->target_event);
    }
    add_events(txn, rule, source, rule->event);
    if (!(rule->flags & PUSHES_FIRST) && target != source) {
        add_events(txn, rule, target, rule->target_event);
    }
}

static void add_trim(const struct call *call)
{
    const struct noted_key *noted = call->txn->events->written[0];
    const struct collection *stream = noted->key->collection;

    if (stream != NULL && stream->size <= noted->size) {
        kv_events_add(call->txn, noted->key, EVENTS_STREAM, "xtrim");
    }
}

static void add_misses(const struct call *call)
{
    struct call_keys keys = call_keys(call);

    for (size_t i = 0; i < keys.count; i++) {
        struct kv_key *key = kv_find(call->txn, call->args.at[call_keys_position(&keys, i)]);

        if (key != NULL && !key->present) {
            kv_events_add(call->txn, key, EVENTS_MISS, "keymiss");
        }
    }
}

void key_events_note_call(const struct call *call)
{
    struct kv_txn *txn = call->txn;

    if ((txn->source.event_classes & EVENTS_MISS) &&
        !(call->command->flags & (COMMAND_WRITES | COMMAND_SCRIPTING))) {
        add_misses(call);
    }
    if (txn->events->written_count == 0) {
        return;
    }

    struct rule rule = rule_of(call);
    add_new_keys(txn);
    if (rule.target_event != NULL) {
        add_for_move(call, &rule);
    } else {
        add_for_each_key(txn, &rule);
    }
    if (strcmp(call->command->name, "xadd") == 0) {
        add_trim(call);
    }
    kv_events_end_command(txn);
}

static struct rule rule_of_op(const Op *op)
{
    static const char *const commands[] = {
        [OP__KIND__PUT] = "set",
        [OP__KIND__DEL] = "del",
        [OP__KIND__ADD] = "incrby",
        [OP__KIND__EXPIRE] = "expire",
        [OP__KIND__APPEND] = "append",
        [OP__KIND__SET_RANGE] = "setrange",
        [OP__KIND__SET_BIT] = "setbit",
        [OP__KIND__ADD_FLOAT] = "incrbyfloat",
        [OP__KIND__PUT_ELEMENTS] = "restore",
    };
    const char *name = (size_t)op->kind < COUNT_OF(commands) ? commands[op->kind] : NULL;
    bool persists = op->kind == OP__KIND__EXPIRE && op->expiry_ms == 0;
    struct rule rule = rule_named(persists ? "persist" : name != NULL ? name : "del");

    if (op->flags & OP__FLAG__KEEP_EXPIRY) {
        rule.flags = 0;
    }
    return rule;
}

void key_events_note_op(struct kv_txn *txn, const Op *op)
{
    if (op->notes != NULL && op->notes->has_events) {
        for (size_t i = 0; i < op->notes->n_events; i++) {
            ARENA_APPEND(txn->arena, txn->events->all, txn->events->count, op->notes->events[i]);
        }
    } else if (txn->events->written_count > 0) {
        struct rule rule = rule_of_op(op);

        add_new_keys(txn);
        add_for_each_key(txn, &rule);
    }
    kv_events_end_command(txn);
}

OpNotes *key_events_take(struct kv_txn *txn, struct kv_key *key, uint64_t writer)
{
    if (key->noted == NULL && writer == 0) {
        return NULL;
    }

    OpNotes *notes = message_create(&op_notes__descriptor, txn->arena);
    notes->writer = writer;
    if (key->noted != NULL) {
        notes->has_events = true;
        notes->events = key->noted->events;
        notes->n_events = key->noted->event_count;
        key->noted = NULL;
    }
    return notes;
}

uint64_t ops_writer(Op *const *ops, size_t count)
{
    uint64_t writer = 0;

    for (size_t i = 0; i < count; i++) {
        if (!op_writes(ops[i])) {
            continue;
        }
        if (ops[i]->notes == NULL || ops[i]->notes->writer == 0 ||
            (writer != 0 && ops[i]->notes->writer != writer)) {
            return 0;
        }
        writer = ops[i]->notes->writer;
    }
    return writer;
}
