/* Places on the earth, as the scores of a sorted set.
 *
 * A score is a geohash: the column and the row of a place in a grid of 2^26 by 2^26 cells, with
 * their bits interleaved. The constants, and the order of the arithmetic, are those that give the
 * same digits as Redis. */
#ifndef TYPES_GEO_H
#define TYPES_GEO_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    GEO_TEXT_BYTES = 11,
    GEO_COVER_MAX = 48,
};

/* In degrees. */
struct geo_point {
    double longitude;
    double latitude;
};

/* A circle, or a box. */
struct geo_shape {
    struct geo_point centre;
    bool is_box;
    double radius_m;
    double width_m;
    double height_m;
};

/* The scores from `min` up to, but not with, `end`. */
struct geo_span {
    double min;
    double end;
};

bool geo_is_valid(struct geo_point point);

/* For a valid point. */
double geo_encode(struct geo_point point);

/* The score as an integer. */
uint64_t geo_hash_of(double score);

/* The middle of the score's cell. Any score gives a valid point. */
struct geo_point geo_decode(double score);

/* The usual geohash, in base 32. */
void geo_format(struct geo_point point, char out[GEO_TEXT_BYTES]);

double geo_distance_m(struct geo_point from, struct geo_point to);

/* Sets the distance from the centre, if the point is within the shape. */
bool geo_contains(const struct geo_shape *self, struct geo_point point, double *distance_m);

/* Fills `out` with rising spans that hold every point within the shape, and returns how many. */
size_t geo_cover(const struct geo_shape *self, struct geo_span out[GEO_COVER_MAX]);

#endif
