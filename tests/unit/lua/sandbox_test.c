/* Scripts on an event loop: what ends them, what they may touch, and what they leave behind. */
#include "base/memory.h"
#include "command/scripts/store.h"
#include "tests/support/script_shard.h"
#include "tests/support/suite.h"

static struct script_engine *engine;
static struct arena *arena;

static void set_up(void)
{
    engine = script_shard_engine();
    arena = arena_create();
}

static void tear_down(void)
{
    script_engine_destroy(engine);
    arena_release(arena);
}

static const char *text_of(struct evaluation evaluation)
{
    struct reply_element element;

    if (evaluation.failure != NULL) {
        return failure_text(evaluation.failure->reason);
    }
    Bytes reply = evaluation.results[0]->value;
    ck_assert(reply_next(&reply, &element));
    return element.type == REPLY_INTEGER
               ? arena_print(arena, "%d", (int)element.number)
               : arena_print(arena, "%.*s", (int)element.bytes.len, element.bytes.data);
}

static const char *eval_as(OpScope *scope, const char *source)
{
    Bytes words[] = {bytes_of_text("eval"), bytes_of_text(source), bytes_of_text("0")};

    return text_of(script_shard_run(engine, (struct args){words, COUNT_OF(words)}, scope, arena));
}

static const char *eval(const char *source)
{
    return eval_as(NULL, source);
}

#define DOUBLING "local t = {} for i = 1, 15 do t = {t, t, t, t, t, t, t, t} end "

static const char *const endless[] = {
    "while true do end",
    "while true do pcall(function() while true do end end) end",
    "xpcall(function() while true do end end, function() while true do end end)",
    "xpcall(error, function() while true do end end)",
    "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
    "load(function() return ' ' end)",
    "while true do redis.pcall('ping') end",
    "string.find(('a'):rep(60), ('a*'):rep(20) .. 'b')",
    "string.gsub(('a'):rep(60), ('a-'):rep(20) .. 'b', '')",
    "for _ in string.gmatch(('('):rep(1e5), '%b()') do end",
    "table.insert({}, -2^31 + 1, 1)",
    "local t = {} for i = 1, 2e4 do t[i] = -i end table.sort(t)",
    "local t = {} for i = 1, 1e4 do t[i] = 1 end while 1 do table.foreach(t, redis.debug) end",
    "local t = {} for i = 1, 1e4 do t[i] = i end for i = 1, 999 do table.remove(t, 1) end",
    "cjson.decode('[' .. ('1,'):rep(1e5) .. '1]')",
    "local t = {} for i = 1, 15 do t = {t, t, t, t, t, t, t, t} end return t",
    "for i = 1, 999 do collectgarbage() end",
};

START_TEST(a_script_that_passes_its_allowance_is_given_up_whatever_it_catches)
{
    ck_assert_str_eq(eval(endless[_i]), failure_text(FAILURE__REASON__ELSEWHERE));
    ck_assert_str_eq(eval("return 1 + 1"), "2");
}
END_TEST

static const char *const greedy[] = {
    "pcall(string.rep, 'x', 2^40) return 1",
    "pcall(function() local s = 'x' while true do s = s .. s end end) return 1",
    "local s = ('x'):rep(1e5) while true do redis.call('echo', s) end",
    "local s = ('x'):rep(1e4) return #(s:gsub('.', {x = s}))",
    "local s = ('x'):rep(1e5) return cjson.encode({s, s, s, s})",
    "local s = ('x'):rep(1e5) return #cmsgpack.pack(s, s, s, s, s, s, s, s, s, s, s)",
    "cjson.encode_sparse_array(false, 0) return cjson.encode({[2^30] = 1})",
    "cjson.decode('[' .. ('[],'):rep(1e4) .. '1]')",
};

START_TEST(a_script_that_passes_its_memory_fails_whatever_it_catches)
{
    ck_assert_str_eq(eval(greedy[_i]), failure_text(FAILURE__REASON__SCRIPT_MEMORY));
    ck_assert_str_eq(eval("return 1 + 1"), "2");
}
END_TEST

START_TEST(tables_that_share_their_parts_cannot_be_encoded_for_ever)
{
    Bytes none = bytes_of_text("");

    ck_assert_ptr_nonnull(
        script_shard_eval(engine, bytes_of_text(DOUBLING "cjson.encode(t)"), none, none, arena)
            .failure);
    ck_assert_ptr_nonnull(
        script_shard_eval(engine, bytes_of_text(DOUBLING "cmsgpack.pack(t)"), none, none, arena)
            .failure);
}
END_TEST

static const char *const meddling[] = {
    "rawset(_G, 'left', 1)",
    "local _, t = pairs(_G) t.left = 1",
    "local _, t = ipairs(_G) t.left = 1",
    "for _, t in pairs(_G) do pcall(rawset, t, 'left', 1) end",
    "getmetatable(_G).__index.left = 1",
    "getmetatable('').__index.left = 1",
    "rawget(_G, 'string').left = 1",
    "select(2, next(getmetatable(''))).left = 1",
    "table.insert(string, 'left')",
    "loadstring('left = 1')()",
    "coroutine.wrap(loadstring('left = 1'))()",
    "KEYS.left = 1 setmetatable(ARGV, {__index = {left = 1}})",
    "cjson.encode_number_precision(2)",
    "redis.setresp(3) redis.call('select', 5)",
};

START_TEST(a_script_leaves_nothing_for_the_next)
{
    eval(meddling[_i]);
    ck_assert_str_eq(
        eval("return tostring(rawget(_G, 'left') or string.left or string[1] or "
             "KEYS.left or ARGV.left or redis.call('get', 'a')) .. cjson.encode(0.125)"),
        "false0.125");
}
END_TEST

START_TEST(only_the_globals_of_redis_exist_and_bytecode_is_refused)
{
    ck_assert_str_eq(
        eval("local names = {} for name in pairs(_G) do names[#names + 1] = name end "
             "table.sort(names) return table.concat(names, ' ')"),
        "ARGV KEYS _G _VERSION assert bit cjson cmsgpack collectgarbage coroutine error gcinfo "
        "getmetatable ipairs load loadstring math next pairs pcall rawequal rawget rawset redis "
        "select setmetatable string struct table tonumber tostring type unpack xpcall");
    ck_assert_str_eq(eval("return select(2, loadstring(string.dump(function() end)))"),
                     "attempt to load a binary chunk");
    ck_assert_ptr_nonnull(strstr(eval("\033Lua"), "attempt to load a binary chunk"));
}
END_TEST

START_TEST(arguments_that_have_crashed_lua_are_harmless)
{
    ck_assert_str_eq(eval("return bit.tohex(255, -2^31)"), "000000FF");
    ck_assert_ptr_nonnull(strstr(eval("unpack({}, -2^31, 2^31 - 1)"), "too many results"));
    ck_assert_ptr_nonnull(strstr(eval("('a'):rep(5e3):find(('a?'):rep(5e3))"), "too complex"));
    ck_assert_ptr_nonnull(strstr(eval("cmsgpack.unpack(('\\145'):rep(2e4))"), "stack overflow"));
    ck_assert_ptr_nonnull(strstr(eval("error({})"), "ERR unknown error"));
}
END_TEST

START_TEST(each_call_is_checked_against_the_users_role_and_prefixes)
{
    Bytes prefix = bytes_of_text("own:");
    OpScope scope = OP_SCOPE__INIT;
    const char *refusal = "ERR The user executing the script can't";

    scope.prefixes = &prefix;
    scope.n_prefixes = 1;
    ck_assert_str_eq(eval_as(&scope, "return redis.call('incr', 'own:a')"), "1");
    ck_assert_ptr_nonnull(strstr(eval_as(&scope, "redis.call('get', 'other')"), refusal));
    ck_assert_ptr_nonnull(strstr(eval_as(&scope, "redis.call('copy', 'own:a', 'b')"), refusal));
    ck_assert_ptr_nonnull(strstr(eval_as(&scope, "redis.call('flushdb')"), refusal));
    ck_assert_ptr_nonnull(strstr(eval_as(&scope, "redis.call('publish', 'all', 1)"), refusal));
    ck_assert_ptr_nonnull(strstr(eval_as(&scope, "redis.call('select', 16)"), "out of range"));
    ck_assert_str_eq(eval_as(&scope, "return tostring(redis.acl_check_cmd('get', 'b'))"), "false");

    scope.may_not_write = true;
    ck_assert_str_eq(eval_as(&scope, "return redis.call('strlen', 'own:a')"), "0");
    ck_assert_ptr_nonnull(strstr(eval_as(&scope, "redis.call('incr', 'own:a')"), refusal));
}
END_TEST

START_TEST(the_store_of_scripts_stays_within_its_limits_and_keeps_the_loaded_ones)
{
    struct memory_shard shard = {0};
    struct kv_source source = memory_shard_source(&shard);
    Bytes text = bytes_of_text("return 1");
    Bytes loaded = sha_of(text, arena);
    struct kv_txn txn;

    source.value_max_bytes = _i == 0 ? MIB : 10 * text.len;
    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
    script_store_put(&txn, LOADED_SCRIPTS_KEY, loaded, text);
    for (int i = 0; i < SENT_SCRIPTS_MAX + 50; i++) {
        Bytes sha = sha_of(bytes_of(&i, sizeof(i)), arena);

        script_store_put(&txn, SENT_SCRIPTS_KEY, sha, text);
        ck_assert(script_store_get(&txn, sha, NULL));
    }

    const struct kv_key *sent =
        kv_open_in(&txn, DATABASE_SYSTEM, bytes_of_text(SENT_SCRIPTS_KEY), NEED_LENGTH);
    ck_assert_uint_eq(sent->collection->size - 1, _i == 0 ? SENT_SCRIPTS_MAX : 20);
    ck_assert(script_store_get(&txn, loaded, NULL));
    kv_txn_release(&txn);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, a_script_that_passes_its_allowance_is_given_up_whatever_it_catches,
                        0, COUNT_OF(endless));
    tcase_add_loop_test(tests, a_script_that_passes_its_memory_fails_whatever_it_catches, 0,
                        COUNT_OF(greedy));
    tcase_add_test(tests, tables_that_share_their_parts_cannot_be_encoded_for_ever);
    tcase_add_loop_test(tests, a_script_leaves_nothing_for_the_next, 0, COUNT_OF(meddling));
    tcase_add_test(tests, only_the_globals_of_redis_exist_and_bytecode_is_refused);
    tcase_add_test(tests, arguments_that_have_crashed_lua_are_harmless);
    tcase_add_test(tests, each_call_is_checked_against_the_users_role_and_prefixes);
    tcase_add_loop_test(
        tests, the_store_of_scripts_stays_within_its_limits_and_keeps_the_loaded_ones, 0, 2);
}
