/* HyperLogLogs in Redis's format. */
#include "types/hyperloglog.h"

#include <limits.h>
#include <math.h>

#include "types/string.h"

#define MAGIC "HYLL"

/* Of MurmurHash64A. */
#define HASH_SEED 0xadc83b19U
#define HASH_MULTIPLIER 0xc6a4a7935bd1e995U
#define HASH_SHIFT 47

/* 1 / (2 ln 2) */
#define ALPHA 0.721347520444481703680

enum {
    ENCODING_OFFSET = 4,
    ENCODING_DENSE = 0,
    ENCODING_SPARSE = 1,
    COUNT_OFFSET = 8,
    STALE_OFFSET = HLL_HEADER_BYTES - 1,
    STALE_FLAG = 0x80,

    INDEX_BITS = 14,
    RANK_MAX = 64 - INDEX_BITS + 1,
    REGISTER_BITS = 6,
    REGISTER_MAX = (1 << REGISTER_BITS) - 1,

    RUN_OF_VALUE = 0x80,
    RUN_LONG = 0x40,
    RUN_VALUE_MAX = 32,
    VALUE_RUN_MAX = 4,
    SHORT_RUN_MAX = 64,
    SPARSE_MAX_BYTES = 3000, /* the default of Redis's hll-sparse-max-bytes */
};

static uint64_t read_little_endian(const uint8_t *from, size_t size_bytes)
{
    uint64_t number = 0;

    while (size_bytes > 0) {
        number = number << CHAR_BIT | from[--size_bytes];
    }
    return number;
}

static uint64_t fold(uint64_t word)
{
    return word ^ word >> HASH_SHIFT;
}

static uint64_t murmur_hash(Bytes bytes)
{
    uint64_t hash = HASH_SEED ^ bytes.len * HASH_MULTIPLIER;
    size_t at = 0;

    for (; bytes.len - at >= sizeof(hash); at += sizeof(hash)) {
        uint64_t word = read_little_endian(bytes.data + at, sizeof(word));
        hash = (hash ^ fold(word * HASH_MULTIPLIER) * HASH_MULTIPLIER) * HASH_MULTIPLIER;
    }
    if (at < bytes.len) {
        hash = (hash ^ read_little_endian(bytes.data + at, bytes.len - at)) * HASH_MULTIPLIER;
    }
    return fold(fold(hash) * HASH_MULTIPLIER);
}

struct hll_mark hll_mark_of(Bytes element)
{
    uint64_t hash = murmur_hash(element);
    uint64_t rest = hash >> INDEX_BITS;

    return (struct hll_mark){
        .index = hash % HLL_REGISTERS,
        .rank = rest == 0 ? RANK_MAX : (uint8_t)(__builtin_ctzll(rest) + 1),
    };
}

bool hll_header_is_valid(const uint8_t header[HLL_HEADER_BYTES], size_t length)
{
    if (length < HLL_HEADER_BYTES || memcmp(header, MAGIC, ENCODING_OFFSET) != 0) {
        return false;
    }
    return hll_header_is_dense(header) ? length == HLL_DENSE_BYTES
                                       : header[ENCODING_OFFSET] == ENCODING_SPARSE;
}

bool hll_header_is_dense(const uint8_t header[HLL_HEADER_BYTES])
{
    return header[ENCODING_OFFSET] == ENCODING_DENSE;
}

int64_t hll_header_count(const uint8_t header[HLL_HEADER_BYTES])
{
    return (int64_t)read_little_endian(header + COUNT_OFFSET, sizeof(int64_t));
}

/* The one or two bytes of a dense value that hold a register. */
struct place {
    size_t offset;
    size_t size_bytes;
    unsigned shift;
};

static struct place place_of(size_t index)
{
    unsigned shift = index * REGISTER_BITS % CHAR_BIT;

    return (struct place){
        .offset = HLL_HEADER_BYTES + index * REGISTER_BITS / CHAR_BIT,
        .size_bytes = shift + REGISTER_BITS > CHAR_BIT ? 2 : 1,
        .shift = shift,
    };
}

static uint8_t get_register(const uint8_t *bytes, struct place place)
{
    return read_little_endian(bytes, place.size_bytes) >> place.shift & REGISTER_MAX;
}

static void set_register(uint8_t *bytes, struct place place, uint8_t rank)
{
    unsigned flips = (unsigned)(get_register(bytes, place) ^ rank) << place.shift;

    for (size_t i = 0; i < place.size_bytes; i++) {
        bytes[i] ^= (uint8_t)(flips >> i * CHAR_BIT);
    }
}

static void raise_register(struct hll *self, size_t index, uint8_t rank)
{
    self->registers[index] = rank > self->registers[index] ? rank : self->registers[index];
}

static bool merge_sparse(struct hll *self, Bytes value)
{
    size_t index = 0;
    size_t at = HLL_HEADER_BYTES;

    while (at < value.len && index < HLL_REGISTERS) {
        uint8_t first = value.data[at++];
        size_t count = 1 + (size_t)first % (first & RUN_OF_VALUE ? VALUE_RUN_MAX : SHORT_RUN_MAX);

        if (first & RUN_OF_VALUE) {
            for (size_t i = index; i < min_u64(index + count, HLL_REGISTERS); i++) {
                raise_register(self, i, (uint8_t)(1 + first / VALUE_RUN_MAX % RUN_VALUE_MAX));
            }
        } else if (first & RUN_LONG) {
            if (at == value.len) {
                return false;
            }
            count = 1 + ((count - 1) << CHAR_BIT | value.data[at++]);
        }
        index += count;
    }
    return at == value.len && index == HLL_REGISTERS;
}

bool hll_merge(struct hll *self, Bytes value)
{
    if (!hll_header_is_dense(value.data)) {
        return merge_sparse(self, value);
    }

    for (size_t i = 0; i < HLL_REGISTERS; i++) {
        struct place place = place_of(i);
        raise_register(self, i, get_register(value.data + place.offset, place));
    }
    self->is_dense = true;
    return true;
}

static size_t run_at(const struct hll *self, size_t index)
{
    static const uint8_t zeros[sizeof(uint64_t)];
    uint8_t rank = self->registers[index];
    size_t limit = rank > 0 ? min_u64(index + VALUE_RUN_MAX, HLL_REGISTERS) : HLL_REGISTERS;
    size_t end = index + 1;

    while (rank == 0 && end + sizeof(zeros) <= limit &&
           memcmp(self->registers + end, zeros, sizeof(zeros)) == 0) {
        end += sizeof(zeros);
    }
    while (end < limit && self->registers[end] == rank) {
        end++;
    }
    return end - index;
}

/* Returns the value's length, or 0 if it has to be dense. */
static size_t encode_sparse(const struct hll *self, uint8_t *value)
{
    size_t length = HLL_HEADER_BYTES;

    for (size_t index = 0; index < HLL_REGISTERS;) {
        size_t rank = self->registers[index];
        size_t count = run_at(self, index);

        if (rank > 0) {
            value[length++] = (uint8_t)(RUN_OF_VALUE | (rank - 1) * VALUE_RUN_MAX | (count - 1));
        } else if (count <= SHORT_RUN_MAX) {
            value[length++] = (uint8_t)(count - 1);
        } else {
            value[length++] = (uint8_t)(RUN_LONG | (count - 1) >> CHAR_BIT);
            value[length++] = (uint8_t)(count - 1);
        }
        if (rank > RUN_VALUE_MAX || length > SPARSE_MAX_BYTES) {
            return 0;
        }
        index += count;
    }
    return length;
}

Bytes hll_encode(const struct hll *self, uint8_t room[HLL_DENSE_BYTES])
{
    size_t sparse_bytes = self->is_dense ? 0 : encode_sparse(self, room);

    memset(room, 0, sparse_bytes > 0 ? HLL_HEADER_BYTES : HLL_DENSE_BYTES);
    bytes_write(room, bytes_of_text(MAGIC));
    room[STALE_OFFSET] = STALE_FLAG;
    if (sparse_bytes > 0) {
        room[ENCODING_OFFSET] = ENCODING_SPARSE;
        return bytes_of(room, sparse_bytes);
    }

    for (size_t i = 0; i < HLL_REGISTERS; i++) {
        struct place place = place_of(i);
        set_register(room + place.offset, place, self->registers[i]);
    }
    return bytes_of(room, HLL_DENSE_BYTES);
}

/* The estimator, and these two series, are those of Otmar Ertl's "New cardinality estimation
 * algorithms for HyperLogLog sketches". Sigma corrects for the share of registers that are zero,
 * which is below 1. */
static double sigma(double share)
{
    double sum = share;
    double before = -1;

    for (int step = 0; sum != before; step++) {
        before = sum;
        share *= share;
        sum += ldexp(share, step);
    }
    return sum;
}

/* Tau corrects for those that are at the highest rank, and takes the share that are not. */
static double tau(double share)
{
    double sum = 1 - share;
    double before = -1;

    for (int step = 1; share > 0 && sum != before; step++) {
        before = sum;
        share = sqrt(share);
        sum -= ldexp((1 - share) * (1 - share), -step);
    }
    return share > 0 ? sum / 3 : 0;
}

int64_t hll_estimate(const struct hll *self)
{
    const double all = HLL_REGISTERS;
    unsigned counts[REGISTER_MAX + 1] = {0};

    for (size_t i = 0; i < HLL_REGISTERS; i++) {
        counts[self->registers[i]]++;
    }
    if (counts[0] == HLL_REGISTERS) {
        return 0;
    }

    double sum = all * tau((all - counts[RANK_MAX]) / all);
    for (size_t rank = RANK_MAX - 1; rank > 0; rank--) {
        sum = (sum + counts[rank]) / 2;
    }
    sum += all * sigma(counts[0] / all);

    /* Only registers that were written by hand come near the limit. */
    double estimate = sum > 0 ? ALPHA * all * all / sum : INFINITY;
    return estimate < (double)INT64_MAX ? llround(estimate) : INT64_MAX;
}

bool hll_add_to_dense(struct kv_txn *txn, struct kv_key *key, Bytes element)
{
    struct hll_mark mark = hll_mark_of(element);
    struct place place = place_of(mark.index);
    uint8_t bytes[2];
    uint8_t flags = 0;

    string_read(txn, key, place.offset, bytes, place.size_bytes);
    if (get_register(bytes, place) >= mark.rank) {
        return false;
    }
    set_register(bytes, place, mark.rank);
    string_set_range(txn, key, place.offset, bytes_of(bytes, place.size_bytes));

    string_read(txn, key, STALE_OFFSET, &flags, 1);
    if (!(flags & STALE_FLAG)) {
        flags |= STALE_FLAG;
        string_set_range(txn, key, STALE_OFFSET, bytes_of(&flags, 1));
    }
    return true;
}
