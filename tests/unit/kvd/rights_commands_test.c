/* Walks the real table of Redis commands, and shows each refused without the right to it. A new
 * command fails here until `rules` says what it needs. */
#include <stdio.h>

#include "base/memory.h"
#include "kvd/resp/commands.h"
#include "tests/support/access_sample.h"
#include "tests/support/resp_world.h"
#include "tests/support/suite.h"

enum reach {
    NO_KEYS,
    NAMED_KEYS,  /* the arguments `a` and `b` */
    LISTED_KEYS, /* it lists keys, but only those of its user */
    EVERY_KEY,
};

/* Each row is some calls, with commas between them. */
static const struct rule {
    enum right right;
    enum reach reach;
    const char *calls;
} rules[] = {
    {RIGHT_OPEN, NO_KEYS, "auth x y z,quit,reset,hello 9"},
    {RIGHT_READ, NO_KEYS,
     "ping,echo x,select 0,readonly,readwrite,multi,exec,discard,unwatch,info,time,wait 0 0,"
     "client id,client getname,client setname x,client info,client help,acl whoami,acl help,"
     "config get x,config help,command,command info get,command docs get,command count,"
     "command list,command getkeys get x,command help"},
    {RIGHT_READ, NAMED_KEYS,
     "get a,mget a b,strlen a,getrange a 0 1,substr a 0 1,lcs a b,getbit a 0,bitcount a,"
     "bitpos a 1,exists a b,touch a b,type a,ttl a,pttl a,expiretime a,pexpiretime a,watch a b"},
    {RIGHT_READ, NAMED_KEYS,
     "hget a f,hmget a f g,hexists a f,hstrlen a f,hlen a,hgetall a,hkeys a,hvals a,hrandfield a,"
     "hscan a 0"},
    {RIGHT_READ, NAMED_KEYS, "bitfield_ro a get u8 0,pfcount a b"},
    {RIGHT_WRITE, NAMED_KEYS, "bitop or a b,bitfield a,pfadd a x,pfmerge a b"},
    {RIGHT_READ, NAMED_KEYS,
     "llen a,lindex a 0,lrange a 0 1,lpos a x,sismember a x,smismember a x y,scard a,smembers a,"
     "sscan a 0,srandmember a,sunion a b,sinter a b,sdiff a b,sintercard 2 a b"},
    {RIGHT_WRITE, NAMED_KEYS,
     "lpush a x,rpush a x,lpushx a x,rpushx a x,lpop a,rpop a,lmpop 2 a b left,rpoplpush a b,"
     "lmove a b left left,lset a 0 x,ltrim a 0 1,linsert a after x y,lrem a 0 x,sadd a x,srem a x,"
     "smove a b x,spop a,sunionstore a b,sinterstore b a,sdiffstore a a b"},
    {RIGHT_WRITE, NAMED_KEYS,
     "blpop a b 1,brpop a b 1,blmpop 1 2 a b left,blmove a b left left 1,brpoplpush a b 1"},
    {RIGHT_READ, NAMED_KEYS,
     "zcard a,zscore a x,zmscore a x,zrank a x,zrevrank a x,zrandmember a,zscan a 0,zrange a 0 1,"
     "zrevrange a 0 1,zrangebyscore a 0 1,zrevrangebyscore a 0 1,zrangebylex a - +,"
     "zrevrangebylex a + -,zcount a 0 1,zlexcount a - +,zunion 2 a b,zinter 2 a b,zdiff 2 a b,"
     "zintercard 2 a b,geopos a x,geohash a x,geodist a x y,geosearch a frommember x byradius 1 m,"
     "georadius_ro a 0 0 1 m,georadiusbymember_ro a x 1 m"},
    {RIGHT_WRITE, NAMED_KEYS,
     "zadd a 1 x,zincrby a 1 x,zrem a x,zrangestore a b 0 1,zremrangebyrank a 0 1,"
     "zremrangebyscore a 0 1,zremrangebylex a - +,zpopmin a,zpopmax a,zmpop 2 a b min,"
     "bzpopmin a b x,bzpopmax a b x,bzmpop x 2 a b min,zunionstore a 1 b,zinterstore b 1 a,"
     "zdiffstore a 2 a b,geoadd a 0 0 x,geosearchstore a b frommember x byradius 1 m,"
     "georadius a 0 0 1 m store b,georadiusbymember a x 1 m storedist b"},
    {RIGHT_READ, NO_KEYS,
     "role,sentinel get-master-addr-by-name x,sentinel master x,sentinel masters,sentinel myid,"
     "sentinel replicas x,sentinel slaves x,sentinel sentinels x,sentinel ckquorum x,"
     "sentinel help"},
    {RIGHT_READ, NO_KEYS, "xgroup help,xinfo help"},
    {RIGHT_READ, NAMED_KEYS,
     "xlen a,xrange a - +,xrevrange a + -,xread count 1 streams a b 0 0,xpending a g,"
     "xinfo stream a,xinfo groups a,xinfo consumers a g"},
    {RIGHT_WRITE, NAMED_KEYS,
     "xadd a * f v,xtrim a maxlen 1,xdel a 1,xsetid a 1,xreadgroup group g c streams a b > >,"
     "xack a g 1,xclaim a g c 0 1,xautoclaim a g c 0 0,xgroup create a g 0,xgroup setid a g 0,"
     "xgroup destroy a g,xgroup createconsumer a g c,xgroup delconsumer a g c"},
    {RIGHT_READ, NO_KEYS, "object help,cluster info"},
    {RIGHT_READ, NAMED_KEYS,
     "dump a,object encoding a,object refcount a,object idletime a,object freq a"},
    {RIGHT_WRITE, NAMED_KEYS, "restore a 0 x"},
    {RIGHT_READ, NAMED_KEYS, "sort_ro a"},
    {RIGHT_WRITE, NAMED_KEYS, "sort a store b"},
    {RIGHT_READ, LISTED_KEYS, "keys *,scan 0,randomkey"},
    {RIGHT_READ, EVERY_KEY, "dbsize"},
    {RIGHT_WRITE, NAMED_KEYS,
     "getdel a,getex a persist,getset a 1,set a 1,setnx a 1,setex a 9 1,psetex a 9 1,mset a 1 b 1,"
     "msetnx a 1 b 1,delifeq a 1,incr a,incrby a 1,decr a,decrby a 1,incrbyfloat a 1,append a 1,"
     "setrange a 0 1,setbit a 0 1,del a b,unlink a b,rename a b,renamenx a b,copy a b,expire a 9,"
     "pexpire a 9,expireat a 9,pexpireat a 9,persist a"},
    {RIGHT_WRITE, NAMED_KEYS,
     "hset a f 1,hmset a f 1,hsetnx a f 1,hdel a f,hincrby a f 1,hincrbyfloat a f 1"},
    {RIGHT_WRITE, EVERY_KEY, "flushdb,flushall,swapdb 0 1"},
    {RIGHT_READ, NAMED_KEYS,
     "eval x 2 a b,eval_ro x 2 a b,evalsha x 2 a b,evalsha_ro x 2 a b,fcall x 2 a b,"
     "fcall_ro x 2 a b"},
    {RIGHT_READ, NO_KEYS,
     "script load x,script exists x,script help,function list,function stats,function dump,"
     "function help"},
    {RIGHT_WRITE, EVERY_KEY,
     "script flush,function load x,function delete x,function flush,function restore x"},
    {RIGHT_ADMIN, NO_KEYS, "script kill,function kill"},
    {RIGHT_WRITE, NAMED_KEYS, "move a 1"},
    {RIGHT_ADMIN, NO_KEYS, "client unblock 1,client kill id 9,client no-evict on"},
    {RIGHT_READ, NO_KEYS, "client list,client setinfo lib-name x,client reply on"},
    {RIGHT_ADMIN, NO_KEYS,
     "slowlog get,slowlog len,slowlog reset,latency latest,latency history command,latency reset"},
    {RIGHT_READ, NO_KEYS, "slowlog help,latency help,memory help"},
    {RIGHT_READ, NAMED_KEYS, "memory usage a"},
    {RIGHT_ADMIN, NO_KEYS, "config set notify-keyspace-events KEA"},
    {RIGHT_WRITE, NAMED_KEYS, "publish a x,spublish a x"},
    {RIGHT_READ, NAMED_KEYS,
     "subscribe a b,psubscribe a* b,ssubscribe a b,pubsub numsub a b,pubsub shardnumsub a b"},
    {RIGHT_READ, NO_KEYS,
     "unsubscribe,punsubscribe,sunsubscribe,pubsub channels,pubsub shardchannels,pubsub numpat,"
     "pubsub help,client tracking on,client caching yes,client getredir,client trackinginfo"},
};

static struct router world;
static struct settings settings;
static struct arena *arena;
static Map *map;
static struct authenticator *authenticator;
static struct resp_server *server;
static const char *certified; /* the user that the next connection's certificate names, or NULL */
static peer_id client;

static bool show_certificate(struct host *host, peer_id peer, struct client_certificate *out)
{
    (void)host;
    (void)peer;
    *out = (struct client_certificate){0};
    snprintf(out->user, sizeof(out->user), "%s", certified != NULL ? certified : "");
    return certified != NULL;
}

static void ignore_login(struct host *host, peer_id peer, bool logged_in)
{
    (void)host;
    (void)peer;
    (void)logged_in;
}

static void change(AdminRequest__Kind kind, const char *name, User__Role role, const char *prefixes)
{
    struct error error;

    ck_assert(sample_change(map, kind, sample_user(name, role, prefixes, arena), arena, &error));
    authenticator_follow_map(authenticator, map);
}

static void set_up(void)
{
    world_begin(&world);
    world.host.certificate = show_certificate;
    world.host.set_logged_in = ignore_login;
    settings = settings_default();
    settings.cluster_name = "test";
    settings.login_required = true;
    arena = arena_create();
    map = sample_access_map(arena);
    authenticator = authenticator_create(&settings, &world.host);
    server = resp_server_create(&settings, &world.host, &world, authenticator);
    client = 1;

    change(ADMIN_REQUEST__KIND__USER_ADD, "reader", USER__ROLE__READ, "");
    change(ADMIN_REQUEST__KIND__USER_ADD, "writer", USER__ROLE__WRITE, "");
    change(ADMIN_REQUEST__KIND__USER_ADD, "only-a", USER__ROLE__WRITE, "a");
    change(ADMIN_REQUEST__KIND__USER_ADD, "only-b", USER__ROLE__WRITE, "b");
    change(ADMIN_REQUEST__KIND__USER_ADD, "both", USER__ROLE__WRITE, "b a");
}

static void tear_down(void)
{
    resp_server_destroy(server);
    authenticator_destroy(authenticator);
    arena_release(arena);
    memory_shard_release(&world.shard);
    buffer_release(&world.clients[client].output);
}

static void connect_as(const char *user)
{
    resp_server_on_close(server, client);
    world.clients[client].closed = false;
    certified = user;
}

/* One that finds keys is checked as it runs, by the rights that it carries. */
static bool may_leave(const User *user, Op *op, struct error *error)
{
    bool is_scripting = (op->flags & OP__FLAG__RUNS_SCRIPT) || op->database == DATABASE_SYSTEM;

    if (op->flags & OP__FLAG__FINDS_KEYS) {
        ck_assert_uint_eq(op->scope->n_prefixes, user->n_prefixes);
        ck_assert(op->scope->may_not_write == (user->role == USER__ROLE__READ));
    }
    return is_scripting ? !user->no_scripts || error_set(error, "it may run no scripts")
                        : user_may_run(user, &op, 1, error);
}

/* Whatever a command's flags say, no operation may leave that a native client would be refused. */
static const char *say(const char *lines)
{
    struct buffer *output = &world.clients[client].output;
    struct error error;

    output->size = 0;
    resp_server_receive(server, client, bytes_of_text(arena_print(arena, "%s\r\n", lines)));
    while (world.pending_count > 0) {
        const Request *request = world.pending[0].request;
        const User *user = user_named(map->access, bytes_of_text(certified ? certified : ""));

        for (size_t i = 0; i < request->n_ops; i++) {
            ck_assert_msg(may_leave(user, request->ops[i], &error), "%s: %s", lines, error.text);
        }
        world_reply(&world, REPLY__STATUS__DONE);
    }
    return arena_print(arena, "%.*s", (int)output->size, (const char *)output->data);
}

static bool starts_with(const char *text, const char *start)
{
    return bytes_start_with(bytes_of_text(text), bytes_of_text(start));
}

static const struct command *command_of(const char *call)
{
    char *name = arena_print(arena, "%s", call);
    const struct command *found = NULL;

    for (int words = 0; words < 2; words++) {
        size_t length = strcspn(name, " ");
        const struct command *command =
            command_table_find(resp_server_commands(server), bytes_of(name, length));

        found = command != NULL ? command : found;
        name[length] = name[length] != '\0' ? '|' : '\0';
    }
    ck_assert_msg(found != NULL, "there is no command for '%s'", call);
    return found;
}

static void for_each_call(void (*visit)(const struct rule *rule, const char *call, void *context),
                          void *context)
{
    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        char *rest = NULL;
        for (char *call = strtok_r(arena_print(arena, "%s", rules[i].calls), ",", &rest);
             call != NULL; call = strtok_r(NULL, ",", &rest)) {
            visit(&rules[i], call, context);
        }
    }
}

static void note_command(const struct rule *rule, const char *call, void *seen)
{
    const struct command *command = command_of(call);

    (void)rule;
    table_put(seen, (uintptr_t)command, (void *)command);
}

START_TEST(every_command_has_a_rule)
{
    struct table seen = {0};

    for_each_call(note_command, &seen);
    for (const struct command_group *const *group = resp_server_commands(server)->groups;
         *group != NULL; group++) {
        for (const struct command *each = (*group)->commands; each->name != NULL; each++) {
            ck_assert_msg(each->run == NULL || table_get(&seen, (uintptr_t)each) != NULL,
                          "say in `rules` who may run %s", each->name);
        }
    }
    table_release(&seen);
}
END_TEST

/* By itself, and in a transaction, which a refusal spoils. */
static void expect(const char *user, const char *call, bool is_allowed)
{
    const char *refusal = user == NULL ? "NOAUTH " : "NOPERM ";

    connect_as("admin");
    say("set a 1\r\ndel b");

    size_t submitted = world.submitted;
    connect_as(user);
    const char *reply = say(call);
    ck_assert_msg((strstr(reply, refusal) == NULL) == is_allowed, "%s: %s: %s", user, call, reply);
    ck_assert_msg(!strstr(reply, "wrong number of arguments"), "%s: %s", call, reply);
    ck_assert(is_allowed || world.submitted == submitted);

    if (user != NULL && !(command_of(call)->flags & (COMMAND_NOT_QUEUED | COMMAND_NO_MULTI))) {
        connect_as(user);
        reply = say(arena_print(arena, "multi\r\n%s\r\nexec", call));
        ck_assert_msg((strstr(reply, "-EXECABORT") == NULL) == is_allowed, "%s: %s", call, reply);
        ck_assert(is_allowed || world.submitted == submitted);
    }
}

static void try_each_role(const struct rule *rule, const char *call, void *context)
{
    (void)context;
    expect(NULL, call, rule->right == RIGHT_OPEN);
    if (rule->right != RIGHT_OPEN) {
        expect("reader", call, rule->right <= RIGHT_READ);
        expect("writer", call, rule->right <= RIGHT_WRITE);
        expect("admin", call, true);
    }
}

START_TEST(each_command_is_refused_below_its_role_and_runs_with_it)
{
    for_each_call(try_each_role, NULL);
}
END_TEST

static void try_each_prefix(const struct rule *rule, const char *call, void *context)
{
    bool is_allowed = rule->reach != EVERY_KEY;
    bool names_b = strstr(arena_print(arena, "%s ", call), " b ") != NULL;

    (void)context;
    if (rule->right == RIGHT_READ || rule->right == RIGHT_WRITE) {
        expect("both", call, is_allowed);
        expect("only-a", call, is_allowed && !names_b);
        expect("only-b", call, is_allowed && rule->reach != NAMED_KEYS);
    }
}

START_TEST(each_command_is_refused_for_any_key_outside_the_prefixes)
{
    for_each_call(try_each_prefix, NULL);
}
END_TEST

START_TEST(listing_keys_shows_all_of_the_users_own_and_no_others)
{
    static const char own[] = "*3\r\n$2\r\na1\r\n$2\r\na2\r\n$2\r\nb1\r\n";

    connect_as("admin");
    say("mset 0 x a1 x a2 x a~ x b1 x c x\r\ndel a~");

    connect_as("both");
    ck_assert_str_eq(say("keys *"), own);
    ck_assert_str_eq(say("keys ?1"), "*2\r\n$2\r\na1\r\n$2\r\nb1\r\n");
    ck_assert_str_eq(say("keys c*"), "*0\r\n");
    ck_assert_str_eq(say("scan 0 match c*"), "*2\r\n$1\r\n0\r\n*0\r\n");
    ck_assert_ptr_nonnull(strstr(say("scan 0"), own));
    ck_assert_ptr_nonnull(strstr(say("multi\r\nkeys *\r\nexec"), own));

    connect_as("only-b");
    ck_assert_str_eq(say("randomkey"), "$2\r\nb1\r\n");
}
END_TEST

START_TEST(the_patterns_of_sort_reach_only_the_users_own_keys)
{
    static const char *const outside[] = {"by b*", "get b*", "get bh*->f",
                                          "get *", "by c*",  "get b* store a-sorted"};

    connect_as("admin");
    say("rpush a-list 1\r\nmset a1 own b1 2 1 other a-sorted kept\r\nhset bh1 f other");

    connect_as("only-a");
    ck_assert_str_eq(say("sort a-list by a* alpha get a*"), "*1\r\n$3\r\nown\r\n");
    for (size_t i = 0; i < COUNT_OF(outside); i++) {
        ck_assert(starts_with(say(arena_print(arena, "sort a-list %s", outside[i])), "-NOPERM"));
    }
    ck_assert_str_eq(say("get a-sorted"), "$4\r\nkept\r\n");
}
END_TEST

START_TEST(exec_runs_nothing_once_a_right_has_been_taken_away)
{
    connect_as("writer");
    say("multi\r\nget a\r\nset a 1");
    change(ADMIN_REQUEST__KIND__USER_SET, "writer", USER__ROLE__READ, "");
    ck_assert_str_eq(say("exec"), "-EXECABORT Transaction discarded because of: NOPERM this user "
                                  "has no permissions to run the 'set' command\r\n");
    ck_assert_uint_eq(world.submitted, 0);

    connect_as("both");
    say("watch b\r\nmulti\r\nset a 1");
    change(ADMIN_REQUEST__KIND__USER_SET, "both", USER__ROLE__WRITE, "a");
    ck_assert(starts_with(say("exec"), "-EXECABORT"));
    ck_assert_str_eq(say("get a"), "$-1\r\n");
}
END_TEST

static bool is_owed_nothing(void *context, peer_id peer)
{
    (void)context;
    (void)peer;
    return false;
}

/* As a kvd that was cut off sees it: one new map, in which the name is there as before. */
START_TEST(a_connection_does_not_pass_to_a_later_user_of_its_name)
{
    User *successor = sample_user("writer", USER__ROLE__WRITE, "", arena);

    connect_as("writer");
    ck_assert_str_eq(say("acl whoami"), "$6\r\nwriter\r\n");
    user_named(map->access, bytes_of_text("writer"))->id = successor->id;
    map->epoch++;
    authenticator_follow_map(authenticator, map);

    ck_assert_str_eq(say("reset\r\nget a"), "+RESET\r\n-NOAUTH Authentication required.\r\n");
    authenticator_close_revoked(authenticator, is_owed_nothing, NULL);
    ck_assert(world.clients[client].closed);
}
END_TEST

START_TEST(a_client_that_has_not_logged_in_can_make_kvd_hold_little)
{
    char *value = arena_zeroed(arena, 17 * KIB, 1);

    memset(value, 'x', 17 * KIB - 1);
    connect_as(NULL);
    ck_assert(
        starts_with(say(arena_print(arena, "*2\r\n$3\r\nget\r\n$999999\r\n%s", value)), "-NOAUTH"));
    ck_assert(world.clients[client].closed);

    connect_as(NULL);
    size_t answered = 0;
    for (; answered < 1000 && !world.clients[client].closed; answered++) {
        say("x");
    }
    ck_assert_uint_le(answered, 257);
}
END_TEST

START_TEST(with_tls_no_key_is_served_before_a_map_says_whether_to_log_in)
{
    resp_server_destroy(server);
    authenticator_destroy(authenticator);
    settings.has_tls = true;
    settings.login_required = false;
    authenticator = authenticator_create(&settings, &world.host);
    server = resp_server_create(&settings, &world.host, &world, authenticator);

    connect_as(NULL);
    ck_assert(starts_with(say("get a"), "-UNAVAILABLE"));
    authenticator_follow_map(authenticator, map);
    ck_assert(starts_with(say("get a"), "-NOAUTH"));
}
END_TEST

START_TEST(strangers_who_fill_the_memory_for_input_do_not_evict_a_user)
{
    const Bytes header = bytes_of_text("*2\r\n$16777216\r\n");
    const size_t share_bytes = VALUE_MAX_BYTES - 64;
    uint8_t *zeros = memory_zeroed(share_bytes, 1);
    const peer_id stranger = client + 16;

    /* Sixteen users leave less than a KiB of the 256 MiB. */
    certified = "writer";
    for (peer_id user = client; user < stranger; user++) {
        resp_server_receive(server, user, header);
        resp_server_receive(server, user, bytes_of(zeros, share_bytes));
    }

    certified = NULL;
    resp_server_receive(server, stranger, header);
    resp_server_receive(server, stranger, bytes_of(zeros, 8 * KIB));
    for (peer_id each = client; each <= stranger; each++) {
        ck_assert_int_eq(world.clients[each].closed, each == stranger);
    }
    buffer_release(&world.clients[stranger].output);
    free(zeros);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, every_command_has_a_rule);
    tcase_add_test(tests, each_command_is_refused_below_its_role_and_runs_with_it);
    tcase_add_test(tests, each_command_is_refused_for_any_key_outside_the_prefixes);
    tcase_add_test(tests, listing_keys_shows_all_of_the_users_own_and_no_others);
    tcase_add_test(tests, the_patterns_of_sort_reach_only_the_users_own_keys);
    tcase_add_test(tests, exec_runs_nothing_once_a_right_has_been_taken_away);
    tcase_add_test(tests, a_connection_does_not_pass_to_a_later_user_of_its_name);
    tcase_add_test(tests, a_client_that_has_not_logged_in_can_make_kvd_hold_little);
    tcase_add_test(tests, strangers_who_fill_the_memory_for_input_do_not_evict_a_user);
    tcase_add_test(tests, with_tls_no_key_is_served_before_a_map_says_whether_to_log_in);
}
