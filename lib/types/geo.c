/* Places on the earth, as the scores of a sorted set. */
#include "types/geo.h"

#include <math.h>
#include <stdlib.h>

#define EARTH_RADIUS_M 6372797.560856
#define LONGITUDE_MAX 180.0
#define LATITUDE_MAX 85.05112878 /* where a square Mercator map ends */
#define POLE_LATITUDE 90.0
#define RADIANS_PER_DEGREE (M_PI / 180.0)

/* Far more than rounding can move a point by, and far less than a cell. */
#define MARGIN_DEGREES 1e-7

enum {
    GRID_BITS = 26,
    GRID_SIZE = 1 << GRID_BITS,

    /* The cells that cover a shape are the smallest of which it takes no more. */
    COVER_CELLS_MAX = 16,

    DIGIT_BITS = 5,
};

bool geo_is_valid(struct geo_point point)
{
    return fabs(point.longitude) <= LONGITUDE_MAX && fabs(point.latitude) <= LATITUDE_MAX;
}

/* Puts a zero above each bit. */
static uint64_t spread(uint32_t number)
{
    uint64_t bits = 0;

    for (unsigned i = 0; i < 32; i++) {
        bits |= (uint64_t)(number >> i & 1) << 2 * i;
    }
    return bits;
}

/* The reverse, which a search does for every point that it looks at. */
static uint32_t gather(uint64_t bits)
{
    bits &= 0x5555555555555555U;
    bits = (bits | bits >> 1) & 0x3333333333333333U;
    bits = (bits | bits >> 2) & 0x0f0f0f0f0f0f0f0fU;
    bits = (bits | bits >> 4) & 0x00ff00ff00ff00ffU;
    bits = (bits | bits >> 8) & 0x0000ffff0000ffffU;
    return (uint32_t)(bits | bits >> 16);
}

static uint64_t interleave(uint32_t column, uint32_t row)
{
    return spread(column) << 1 | spread(row);
}

/* The upper limit itself is in one further column or row, number GRID_SIZE. */
static uint32_t cell_of(double degrees, double limit)
{
    return (uint32_t)((degrees + limit) / (2 * limit) * GRID_SIZE);
}

static double clamp(double degrees, double limit)
{
    return fmin(fmax(degrees, -limit), limit);
}

static double middle_of(uint32_t cell, double limit)
{
    double low = -limit + (double)cell / GRID_SIZE * (2 * limit);
    double high = -limit + (double)(cell + 1) / GRID_SIZE * (2 * limit);

    return clamp((low + high) / 2, limit);
}

double geo_encode(struct geo_point point)
{
    return (double)interleave(cell_of(point.longitude, LONGITUDE_MAX),
                              cell_of(point.latitude, LATITUDE_MAX));
}

/* ZADD can give a member any score. */
uint64_t geo_hash_of(double score)
{
    if (score < 0) {
        return (uint64_t)(int64_t)fmax(score, (double)INT64_MIN);
    }
    return score < (double)UINT64_MAX ? (uint64_t)score : 0;
}

struct geo_point geo_decode(double score)
{
    uint64_t bits = geo_hash_of(score);

    return (struct geo_point){middle_of(gather(bits >> 1), LONGITUDE_MAX),
                              middle_of(gather(bits), LATITUDE_MAX)};
}

/* Its rows run from pole to pole. A score has too few bits for the last digit. */
void geo_format(struct geo_point point, char out[GEO_TEXT_BYTES])
{
    static const char digits[] = "0123456789bcdefghjkmnpqrstuvwxyz";
    uint64_t bits =
        interleave(cell_of(point.longitude, LONGITUDE_MAX), cell_of(point.latitude, POLE_LATITUDE));

    for (unsigned i = 0; i + 1 < GEO_TEXT_BYTES; i++) {
        out[i] = digits[(bits >> (2 * GRID_BITS - (i + 1) * DIGIT_BITS)) % (1 << DIGIT_BITS)];
    }
    out[GEO_TEXT_BYTES - 1] = digits[0];
}

static double radians(double degrees)
{
    return degrees * RADIANS_PER_DEGREE;
}

static double north_distance_m(struct geo_point from, struct geo_point to)
{
    return EARTH_RADIUS_M * fabs(radians(to.latitude) - radians(from.latitude));
}

/* The haversine formula. */
double geo_distance_m(struct geo_point from, struct geo_point to)
{
    double east = sin((radians(to.longitude) - radians(from.longitude)) / 2);

    if (east == 0) {
        return north_distance_m(from, to);
    }

    double north = sin((radians(to.latitude) - radians(from.latitude)) / 2);
    double haversine =
        north * north + cos(radians(from.latitude)) * cos(radians(to.latitude)) * east * east;
    return 2 * EARTH_RADIUS_M * asin(sqrt(fmin(haversine, 1)));
}

/* A box's width is measured at the latitude of the point. */
bool geo_contains(const struct geo_shape *self, struct geo_point point, double *distance_m)
{
    struct geo_point abreast = {self->centre.longitude, point.latitude};

    if (self->is_box && (north_distance_m(point, self->centre) > self->height_m / 2 ||
                         geo_distance_m(point, abreast) > self->width_m / 2)) {
        return false;
    }
    *distance_m = geo_distance_m(self->centre, point);
    return self->is_box || *distance_m <= self->radius_m;
}

/* How many degrees the shape reaches east and north of its centre. */
static struct geo_point reach_of(const struct geo_shape *self)
{
    double latitude = radians(fabs(self->centre.latitude));
    double north = (self->is_box ? self->height_m / 2 : self->radius_m) / EARTH_RADIUS_M;
    double east = M_PI;

    if (self->is_box) {
        double half_arc = fmin(self->width_m / 4 / EARTH_RADIUS_M, M_PI / 2);
        east =
            2 * asin(fmin(sin(half_arc) / cos(fmin(latitude + north, radians(LATITUDE_MAX))), 1));
    } else if (latitude + north < M_PI / 2) {
        east = asin(fmin(sin(north) / cos(latitude), 1));
    }
    return (struct geo_point){east / RADIANS_PER_DEGREE + MARGIN_DEGREES,
                              north / RADIANS_PER_DEGREE + MARGIN_DEGREES};
}

/* Columns or rows of the grid, both ends included. */
struct band {
    uint32_t first;
    uint32_t last;
};

static struct band band_of(double from, double to, double limit)
{
    return (struct band){cell_of(clamp(from, limit), limit), cell_of(clamp(to, limit), limit)};
}

/* In cells that are 2^shift times as wide. */
static uint64_t width_of(struct band band, unsigned shift)
{
    return (band.last >> shift) - (band.first >> shift) + 1;
}

static size_t add_cells(struct band columns, struct band rows, struct geo_span *out)
{
    unsigned shift = 0;
    size_t count = 0;

    while (width_of(columns, shift) * width_of(rows, shift) > COVER_CELLS_MAX) {
        shift++;
    }
    for (uint32_t column = columns.first >> shift; column <= columns.last >> shift; column++) {
        for (uint32_t row = rows.first >> shift; row <= rows.last >> shift; row++) {
            uint64_t cell = interleave(column, row);
            double min = (double)(cell << 2 * shift);

            /* In the further column, a double cannot tell neighbouring cells apart. */
            out[count++] = (struct geo_span){
                min, fmax((double)((cell + 1) << 2 * shift), nextafter(min, INFINITY))};
        }
    }
    return count;
}

static int compare_spans(const void *a, const void *b)
{
    const struct geo_span *left = a;
    const struct geo_span *right = b;

    return (left->min > right->min) - (left->min < right->min);
}

static size_t join_spans(struct geo_span *spans, size_t count)
{
    size_t last = 0;

    qsort(spans, count, sizeof(*spans), compare_spans);
    for (size_t i = 1; i < count; i++) {
        if (spans[i].min <= spans[last].end) {
            spans[last].end = fmax(spans[last].end, spans[i].end);
        } else {
            spans[++last] = spans[i];
        }
    }
    return last + 1;
}

/* A shape that crosses the 180th meridian has a part at each side of the grid. */
size_t geo_cover(const struct geo_shape *self, struct geo_span out[GEO_COVER_MAX])
{
    struct geo_point reach = reach_of(self);
    struct band rows = band_of(self->centre.latitude - reach.latitude,
                               self->centre.latitude + reach.latitude, LATITUDE_MAX);
    size_t count = 0;

    for (int turn = -1; turn <= 1; turn++) {
        double centre = self->centre.longitude + turn * 2 * LONGITUDE_MAX;

        if (fabs(centre) - reach.longitude <= LONGITUDE_MAX) {
            count += add_cells(
                band_of(centre - reach.longitude, centre + reach.longitude, LONGITUDE_MAX), rows,
                out + count);
        }
    }
    return join_spans(out, count);
}
