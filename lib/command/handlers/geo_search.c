/* The GEO commands that find the places within a circle or a box. */
#include <stdlib.h>

#include "command/handlers/geo.h"
#include "command/table.h"
#include "types/number.h"

/* A command's variant. */
enum {
    AROUND_POINT = 1 << 0,  /* GEORADIUS */
    AROUND_MEMBER = 1 << 1, /* GEORADIUSBYMEMBER */
    SEARCHES = 1 << 2,      /* GEOSEARCH, whose options have the shape */
    STORES = 1 << 3,        /* in the first key, or for the older commands if an option says so */
};

/* Of testing one place. */
enum {
    PLACE_WORK = 50
};

enum order {
    UNSORTED,
    NEAREST_FIRST,
    FARTHEST_FIRST,
};

struct search {
    struct kv_key *key;
    struct geo_shape shape;
    double unit_m;

    /* Which options have been given. */
    bool from_member;
    bool from_point;
    bool by_radius;
    bool by_box;
    bool with_distance;
    bool with_hash;
    bool with_point;
    bool takes_any;
    bool stores_distance;

    enum order order;
    uint64_t count;     /* 0: all */
    size_t destination; /* the position of that argument, or 0 */
};

struct place {
    struct scored element;
    double distance_m;
};

struct place_list {
    struct place *at;
    size_t count;
};

/* Redis does not look for the member of a key that is absent. */
static bool read_member(struct call *call, size_t position, struct search *search)
{
    double score = 0;
    bool is_there = zset_score(call->txn, search->key, call->args.at[position], &score);

    search->shape.centre = geo_decode(score);
    return is_there || !search->key->present ||
           call_fail(call, "ERR could not decode requested zset member");
}

static bool read_length(struct call *call, size_t position, const char *name, double *out)
{
    return number_parse_double(call->args.at[position], out) ||
           call_fail(call, "ERR need numeric %s", name);
}

/* radius unit */
static bool read_circle(struct call *call, size_t position, struct search *search)
{
    double radius = 0;

    if (!read_length(call, position, "radius", &radius) ||
        (radius < 0 && !call_fail(call, "ERR radius cannot be negative")) ||
        !call_read_unit(call, position + 1, &search->unit_m)) {
        return false;
    }
    search->shape.radius_m = radius * search->unit_m;
    return true;
}

/* width height unit */
static bool read_box(struct call *call, size_t position, struct search *search)
{
    double width = 0;
    double height = 0;

    if (!read_length(call, position, "width", &width) ||
        !read_length(call, position + 1, "height", &height) ||
        ((width < 0 || height < 0) && !call_fail(call, "ERR height or width cannot be negative")) ||
        !call_read_unit(call, position + 2, &search->unit_m)) {
        return false;
    }
    search->shape.is_box = true;
    search->shape.width_m = width * search->unit_m;
    search->shape.height_m = height * search->unit_m;
    return true;
}

static bool read_count(struct call *call, size_t position, struct search *search)
{
    int64_t count = 0;

    if (!call_read_integer(call, position, &count)) {
        return false;
    }
    search->count = (uint64_t)count;
    return count > 0 || call_fail(call, "ERR COUNT must be > 0");
}

/* These return how many arguments the option has, with its name; 0 if it is none of theirs. */
static size_t read_shape_option(struct call *call, size_t position, struct search *search)
{
    Bytes word = call->args.at[position];
    size_t left = call->args.count - position - 1;

    if (arg_is(word, "frommember") && left >= 1 && !search->from_point) {
        search->from_member = read_member(call, position + 1, search);
        return 2;
    }
    if (arg_is(word, "fromlonlat") && left >= 2 && !search->from_member) {
        search->from_point = call_read_point(call, position + 1, &search->shape.centre);
        return 3;
    }
    if (arg_is(word, "byradius") && left >= 2 && !search->by_box) {
        search->by_radius = read_circle(call, position + 1, search);
        return 3;
    }
    if (arg_is(word, "bybox") && left >= 3 && !search->by_radius) {
        search->by_box = read_box(call, position + 1, search);
        return 4;
    }
    return 0;
}

static size_t read_store_option(struct call *call, size_t position, struct search *search)
{
    Bytes word = call->args.at[position];
    bool is_distance = arg_is(word, "storedist");

    if (call->command->variant & SEARCHES) {
        search->stores_distance |= is_distance;
        return is_distance;
    }
    if ((!is_distance && !arg_is(word, "store")) || position + 1 == call->args.count) {
        return 0;
    }
    search->stores_distance = is_distance;
    search->destination = position + 1;
    return 2;
}

static size_t read_reply_option(struct call *call, size_t position, struct search *search)
{
    Bytes word = call->args.at[position];

    if (arg_is(word, "withdist")) {
        search->with_distance = true;
    } else if (arg_is(word, "withhash")) {
        search->with_hash = true;
    } else if (arg_is(word, "withcoord")) {
        search->with_point = true;
    } else if (arg_is(word, "any")) {
        search->takes_any = true;
    } else if (arg_is(word, "asc") || arg_is(word, "desc")) {
        search->order = arg_is(word, "asc") ? NEAREST_FIRST : FARTHEST_FIRST;
    } else if (arg_is(word, "count") && position + 1 < call->args.count) {
        read_count(call, position + 1, search);
        return 2;
    } else {
        return 0;
    }
    return 1;
}

static bool read_options(struct call *call, size_t position, struct search *search)
{
    unsigned variant = call->command->variant;

    while (position < call->args.count && call->error == NULL) {
        size_t length = read_reply_option(call, position, search);

        if (length == 0 && (variant & STORES)) {
            length = read_store_option(call, position, search);
        }
        if (length == 0 && (variant & SEARCHES)) {
            length = read_shape_option(call, position, search);
        }
        if (length == 0) {
            return call_fail(call, ERROR_SYNTAX);
        }
        position += length;
    }
    return call->error == NULL;
}

static bool check_options(struct call *call, const struct search *search)
{
    bool searches = call->command->variant & SEARCHES;
    Bytes name = call->args.at[0];

    if (search->destination > 0 &&
        (search->with_distance || search->with_hash || search->with_point)) {
        return call_fail(call,
                         "ERR %s is not compatible with WITHDIST, WITHHASH and WITHCOORD options",
                         searches ? "GEOSEARCHSTORE" : "STORE option in GEORADIUS");
    }
    if (searches && !search->from_member && !search->from_point) {
        return call_fail(call,
                         "ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for %.*s",
                         (int)name.len, name.data);
    }
    if (searches && !search->by_radius && !search->by_box) {
        return call_fail(call, "ERR exactly one of BYRADIUS and BYBOX can be specified for %.*s",
                         (int)name.len, name.data);
    }
    return !search->takes_any || search->count > 0 ||
           call_fail(call, "ERR the ANY argument requires COUNT argument");
}

/* What follows the key. */
static bool read_search(struct call *call, size_t position, struct search *search)
{
    unsigned variant = call->command->variant;

    if (variant & AROUND_POINT) {
        if (!call_read_point(call, position, &search->shape.centre) ||
            !read_circle(call, position + 2, search)) {
            return false;
        }
        position += 4;
    } else if (variant & AROUND_MEMBER) {
        if (search->key->present &&
            (!read_member(call, position, search) || !read_circle(call, position + 1, search))) {
            return false;
        }
        position += 3;
    }
    return read_options(call, position, search) && check_options(call, search);
}

static void add_places(struct kv_txn *txn, const struct search *search, struct rank_range ranks,
                       struct place_list *found)
{
    uint64_t wanted = search->takes_any ? search->count : UINT64_MAX;
    struct place each;

    for (uint64_t i = 0;
         i < ranks.count && found->count < wanted && kv_charge(txn, COST_WORK, PLACE_WORK); i++) {
        if (!zset_at(txn, search->key, ranks.first + i, &each.element)) {
            /* The run is lost. If it lacks rows, it should ask for no more than it may need. */
            wanted -= search->takes_any;
        } else if (geo_contains(&search->shape, geo_decode(each.element.score), &each.distance_m)) {
            ARENA_APPEND(txn->arena, found->at, found->count, each);
        }
    }
}

static bool find_places(struct call *call, const struct search *search, struct place_list *out)
{
    struct geo_span spans[GEO_COVER_MAX];
    struct rank_range ranks[GEO_COVER_MAX];
    size_t span_count = geo_cover(&search->shape, spans);
    uint64_t candidates = 0;

    for (size_t i = 0; i < span_count; i++) {
        uint64_t first = zset_count_below_score(call->txn, search->key, spans[i].min, false);
        uint64_t end = zset_count_below_score(call->txn, search->key, spans[i].end, false);

        ranks[i] = (struct rank_range){first, end > first ? end - first : 0};
        candidates += ranks[i].count;
    }
    if (!search->takes_any &&
        !call_check_members_read(call, candidates,
                                 "search a smaller area, or use COUNT with ANY")) {
        return false;
    }

    for (size_t i = 0; i < span_count; i++) {
        add_places(call->txn, search, ranks[i], out);
    }
    return true;
}

/* Places at the same distance stay in the order of the set. */
static int compare_distances(const void *a, const void *b)
{
    const struct place *left = a;
    const struct place *right = b;

    if (left->distance_m != right->distance_m) {
        return left->distance_m < right->distance_m ? -1 : 1;
    }
    return scored_compare(&left->element, &right->element);
}

static int compare_distances_backward(const void *a, const void *b)
{
    const struct place *left = a;
    const struct place *right = b;

    return left->distance_m != right->distance_m ? -compare_distances(a, b)
                                                 : compare_distances(a, b);
}

/* Places at the same distance are compared by their names. */
static uint64_t sort_work(struct place_list places)
{
    uint64_t work = places.count * ZSET_MEMBER_WORK;

    for (size_t i = 0; i < places.count; i++) {
        work += places.at[i].element.member.len;
    }
    return work;
}

/* COUNT without ANY means the nearest. */
static void sort_and_cut(struct kv_txn *txn, const struct search *search, struct place_list *places)
{
    if ((search->order != UNSORTED || (search->count > 0 && !search->takes_any)) &&
        places->count > 1 && kv_charge(txn, COST_WORK, sort_work(*places))) {
        qsort(places->at, places->count, sizeof(*places->at),
              search->order == FARTHEST_FIRST ? compare_distances_backward : compare_distances);
    }
    if (search->count > 0) {
        places->count = min_u64(places->count, search->count);
    }
}

static void reply_places(struct reply *reply, const struct search *search, struct place_list places)
{
    size_t extras = (size_t)search->with_distance + search->with_hash + search->with_point;

    reply_array(reply, places.count);
    for (size_t i = 0; i < places.count && kv_is_sound(reply->txn); i++) {
        const struct place *each = &places.at[i];

        if (extras > 0) {
            reply_array(reply, 1 + extras);
        }
        reply_bulk(reply, each->element.member);
        if (search->with_distance) {
            reply_distance(reply, each->distance_m / search->unit_m);
        }
        if (search->with_hash) {
            reply_integer(reply, (int64_t)geo_hash_of(each->element.score));
        }
        if (search->with_point) {
            reply_point(reply, geo_decode(each->element.score));
        }
    }
}

static void store_places(struct call *call, const struct search *search, struct place_list places)
{
    struct scored_list members = {.count = places.count};

    members.at = arena_allocate(call->arena, members.count * sizeof(*members.at));
    for (size_t i = 0; i < places.count; i++) {
        members.at[i] = places.at[i].element;
        if (search->stores_distance) {
            members.at[i].score = places.at[i].distance_m / search->unit_m;
        }
    }
    zset_store(call->txn, call_open(call, search->destination, NEED_LENGTH), members);
}

static void run_search(struct call *call, struct reply *reply)
{
    bool has_destination = call->command->variant == (SEARCHES | STORES);
    size_t position = has_destination ? 2 : 1;
    struct search search = {.key = call_open_zset(call, position), .destination = has_destination};
    struct place_list places = {0};

    if (search.key == NULL) {
        return;
    }

    bool is_valid = read_search(call, position + 1, &search) && find_places(call, &search, &places);
    zset_finish(call->txn, search.key);
    if (!is_valid) {
        return;
    }

    sort_and_cut(call->txn, &search, &places);
    if (search.destination == 0) {
        reply_places(reply, &search, places);
    } else if (call_check_members_written(call, places.count,
                                          "search a smaller area, or use COUNT")) {
        store_places(call, &search, places);
        reply_integer(reply, (int64_t)places.count);
    }
}

/* clang-format off */
const struct command geo_search_commands[] = {
    {"geosearch", -7, COMMAND_READS, {1, 1, 1}, run_search,
     .summary = "The places within a circle or a box", .variant = SEARCHES},
    {"geosearchstore", -8, COMMAND_UPDATES, {1, 2, 1}, run_search,
     .summary = "Store the result of GEOSEARCH", .variant = SEARCHES | STORES},
    {"georadius", -6, COMMAND_UPDATES, {1, 1, 1}, run_search,
     .summary = "The old form of GEOSEARCH and GEOSEARCHSTORE around a point",
     .moving_keys = KEYS_GEO_STORE, .variant = AROUND_POINT | STORES},
    {"georadius_ro", -6, COMMAND_READS, {1, 1, 1}, run_search,
     .summary = "GEORADIUS without STORE", .variant = AROUND_POINT},
    {"georadiusbymember", -5, COMMAND_UPDATES, {1, 1, 1}, run_search,
     .summary = "The old form of GEOSEARCH and GEOSEARCHSTORE around a member",
     .moving_keys = KEYS_GEO_STORE, .variant = AROUND_MEMBER | STORES},
    {"georadiusbymember_ro", -5, COMMAND_READS, {1, 1, 1}, run_search,
     .summary = "GEORADIUSBYMEMBER without STORE", .variant = AROUND_MEMBER},
    {0},
};
/* clang-format on */
