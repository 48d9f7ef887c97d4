/* The GEO commands that add places and read single ones. */
#include "command/handlers/geo.h"

#include <stdio.h>

#include "command/table.h"
#include "types/number.h"

enum {
    /* printf() is slow. */
    FORMAT_WORK = 500,

    PLACE_ARGS = 3,
};

bool call_read_point(struct call *call, size_t position, struct geo_point *out)
{
    return call_read_double(call, position, &out->longitude) &&
           call_read_double(call, position + 1, &out->latitude) &&
           (geo_is_valid(*out) || call_fail(call, "ERR invalid longitude,latitude pair %f,%f",
                                            out->longitude, out->latitude));
}

bool call_read_unit(struct call *call, size_t position, double *unit_m)
{
    static const struct {
        const char *name;
        double metres;
    } units[] = {{"m", 1}, {"km", 1000}, {"ft", 0.3048}, {"mi", 1609.34}};

    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (arg_is(call->args.at[position], units[i].name)) {
            *unit_m = units[i].metres;
            return true;
        }
    }
    return call_fail(call, "ERR unsupported unit provided. please use M, KM, FT, MI");
}

void reply_point(struct reply *reply, struct geo_point point)
{
    char room[FLOAT_TEXT_BYTES];

    if (kv_charge(reply->txn, COST_WORK, (uint64_t)2 * FORMAT_WORK)) {
        reply_array(reply, 2);
        reply_double_text(reply, number_format_float(point.longitude, room));
        reply_double_text(reply, number_format_float(point.latitude, room));
    }
}

void reply_distance(struct reply *reply, double distance)
{
    char text[DOUBLE_TEXT_BYTES];

    if (kv_charge(reply->txn, COST_WORK, FORMAT_WORK)) {
        snprintf(text, sizeof(text), "%.4f", distance);
        reply_text(reply, text);
    }
}

/* GEOADD key [NX | XX] [CH] longitude latitude member... */
static void run_geoadd(struct call *call, struct reply *reply)
{
    size_t first = 2;
    unsigned options = zadd_read_options(call, &first, ZADD_NX | ZADD_XX | ZADD_CH);
    struct scored_list members = {.count = (call->args.count - first) / PLACE_ARGS};
    struct geo_point point;

    if (members.count == 0 || (call->args.count - first) % PLACE_ARGS != 0 ||
        ((options & ZADD_NX) && (options & ZADD_XX))) {
        call_fail(call, ERROR_SYNTAX);
        return;
    }

    members.at = arena_allocate(call->arena, members.count * sizeof(*members.at));
    for (size_t i = 0, at = first; i < members.count; i++, at += PLACE_ARGS) {
        if (!call_read_point(call, at, &point)) {
            return;
        }
        members.at[i] = (struct scored){call->args.at[at + 2], geo_encode(point)};
    }
    zadd_run(call, reply, options, members);
}

enum {
    AS_TEXT = 1
};

/* GEOPOS and GEOHASH. */
static void run_geopos(struct call *call, struct reply *reply)
{
    bool as_text = call->command->variant == AS_TEXT;
    struct kv_key *key = call_open_zset(call, 1);
    char text[GEO_TEXT_BYTES];
    double score = 0;

    if (key == NULL) {
        return;
    }

    reply_array(reply, call->args.count - 2);
    for (size_t i = 2; i < call->args.count; i++) {
        if (!zset_score(call->txn, key, call->args.at[i], &score)) {
            (as_text ? reply_null : reply_null_array)(reply);
        } else if (as_text) {
            geo_format(geo_decode(score), text);
            reply_bulk(reply, bytes_of(text, sizeof(text)));
        } else {
            reply_point(reply, geo_decode(score));
        }
    }
    zset_finish(call->txn, key);
}

/* GEODIST key member member [unit] */
static void run_geodist(struct call *call, struct reply *reply)
{
    double unit_m = 1;
    double from = 0;
    double to = 0;

    if (call->args.count > 5) {
        call_fail(call, ERROR_SYNTAX);
        return;
    }

    struct kv_key *key =
        call->args.count < 5 || call_read_unit(call, 4, &unit_m) ? call_open_zset(call, 1) : NULL;
    if (key == NULL) {
        return;
    }

    bool has_from = zset_score(call->txn, key, call->args.at[2], &from);
    if (zset_score(call->txn, key, call->args.at[3], &to) && has_from) {
        reply_distance(reply, geo_distance_m(geo_decode(from), geo_decode(to)) / unit_m);
    } else {
        reply_null(reply);
    }
    zset_finish(call->txn, key);
}

/* clang-format off */
const struct command geo_commands[] = {
    {"geoadd", -5, COMMAND_WRITES, {1, 1, 1}, run_geoadd, .summary = "Add places to a sorted set"},
    {"geopos", -2, COMMAND_READS, {1, 1, 1}, run_geopos,
     .summary = "The longitude and latitude of places"},
    {"geohash", -2, COMMAND_READS, {1, 1, 1}, run_geopos,
     .summary = "The geohashes of places", .variant = AS_TEXT},
    {"geodist", -4, COMMAND_READS, {1, 1, 1}, run_geodist,
     .summary = "The distance between two places"},
    {0},
};
/* clang-format on */
