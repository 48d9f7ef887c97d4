/* Packs and unpacks protobuf-c structures in one pass. */
#include "proto/codec.h"

#include <endian.h>

#include "base/invariant.h"

enum {
    WIRE_TYPE_BITS = 3,
    VARINT_BITS = 7,
    VARINT_GOES_ON = 0x80,
    VARINT_MAX_BYTES = 10,
};

/* The types that proto/ uses. A size of 0 stands for one that it does not. */
static const struct {
    uint8_t size_bytes; /* in a structure */
    uint8_t wire_type;
} types[PROTOBUF_C_TYPE_MESSAGE + 1] = {
    [PROTOBUF_C_TYPE_UINT32] = {sizeof(uint32_t), PROTOBUF_C_WIRE_TYPE_VARINT},
    [PROTOBUF_C_TYPE_ENUM] = {sizeof(int32_t), PROTOBUF_C_WIRE_TYPE_VARINT},
    [PROTOBUF_C_TYPE_BOOL] = {sizeof(protobuf_c_boolean), PROTOBUF_C_WIRE_TYPE_VARINT},
    [PROTOBUF_C_TYPE_UINT64] = {sizeof(uint64_t), PROTOBUF_C_WIRE_TYPE_VARINT},
    [PROTOBUF_C_TYPE_SINT64] = {sizeof(int64_t), PROTOBUF_C_WIRE_TYPE_VARINT},
    [PROTOBUF_C_TYPE_FIXED32] = {sizeof(uint32_t), PROTOBUF_C_WIRE_TYPE_32BIT},
    [PROTOBUF_C_TYPE_FIXED64] = {sizeof(uint64_t), PROTOBUF_C_WIRE_TYPE_64BIT},
    [PROTOBUF_C_TYPE_STRING] = {sizeof(char *), PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED},
    [PROTOBUF_C_TYPE_BYTES] = {sizeof(Bytes), PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED},
    [PROTOBUF_C_TYPE_MESSAGE] = {sizeof(void *), PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED},
};

static bool is_number(ProtobufCType type)
{
    return types[type].wire_type != PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED;
}

/* Repeated numbers are packed: one tag and one length for them all. */
static uint64_t tag_of(const ProtobufCFieldDescriptor *field)
{
    bool is_repeated = field->label == PROTOBUF_C_LABEL_REPEATED;

    return (uint64_t)field->id << WIRE_TYPE_BITS |
           (is_repeated ? PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED : types[field->type].wire_type);
}

/* Packing */

static inline uint8_t *write_varint(uint8_t *to, uint64_t number)
{
    for (; number >= VARINT_GOES_ON; number >>= VARINT_BITS) {
        *to++ = (uint8_t)(number | VARINT_GOES_ON);
    }
    *to = (uint8_t)number;
    return to + 1;
}

static inline void put_varint(struct buffer *out, uint64_t number)
{
    if (out->capacity - out->size < VARINT_MAX_BYTES) {
        buffer_reserve(out, VARINT_MAX_BYTES);
    }
    out->size = (size_t)(write_varint(out->data + out->size, number) - out->data);
}

static void put_bytes(struct buffer *out, Bytes bytes)
{
    put_varint(out, bytes.len);
    buffer_append(out, bytes);
}

/* Leaves one byte for the length of what follows, and returns where that starts. */
static size_t begin_length(struct buffer *out)
{
    put_varint(out, 0);
    return out->size;
}

static void end_length(struct buffer *out, size_t start)
{
    uint8_t head[VARINT_MAX_BYTES];
    size_t length = out->size - start;

    if (length < VARINT_GOES_ON) {
        out->data[start - 1] = (uint8_t)length;
        return;
    }

    size_t extra_bytes = (size_t)(write_varint(head, length) - head) - 1;
    buffer_extend(out, extra_bytes);
    memmove(out->data + start + extra_bytes, out->data + start, length);
    memcpy(out->data + start - 1, head, extra_bytes + 1);
}

static inline void put_value(struct buffer *out, ProtobufCType type, const void *value)
{
    switch (type) {
    case PROTOBUF_C_TYPE_UINT32:
        put_varint(out, *(const uint32_t *)value);
        break;
    case PROTOBUF_C_TYPE_ENUM:
        put_varint(out, (uint64_t)(int64_t)(*(const int32_t *)value));
        break;
    case PROTOBUF_C_TYPE_BOOL:
        put_varint(out, *(const protobuf_c_boolean *)value != 0);
        break;
    case PROTOBUF_C_TYPE_UINT64:
        put_varint(out, *(const uint64_t *)value);
        break;
    case PROTOBUF_C_TYPE_SINT64:
        put_varint(out, *(const uint64_t *)value << 1 ^ -(uint64_t)(*(const int64_t *)value < 0));
        break;
    case PROTOBUF_C_TYPE_FIXED32:
        buffer_append(out, bytes_of(&(uint32_t){htole32(*(const uint32_t *)value)}, 4));
        break;
    case PROTOBUF_C_TYPE_FIXED64:
        buffer_append(out, bytes_of(&(uint64_t){htole64(*(const uint64_t *)value)}, 8));
        break;
    case PROTOBUF_C_TYPE_STRING:
        put_bytes(out, bytes_of_text(*(char *const *)value != NULL ? *(char *const *)value : ""));
        break;
    case PROTOBUF_C_TYPE_BYTES:
        put_bytes(out, *(const Bytes *)value);
        break;
    default: {
        INVARIANT(type == PROTOBUF_C_TYPE_MESSAGE);
        size_t start = begin_length(out);
        if (*(ProtobufCMessage *const *)value != NULL) {
            codec_pack(*(ProtobufCMessage *const *)value, out);
        }
        end_length(out, start);
    }
    }
}

static inline bool is_default(ProtobufCType type, const void *value)
{
    switch (type) {
    case PROTOBUF_C_TYPE_UINT32:
    case PROTOBUF_C_TYPE_ENUM:
    case PROTOBUF_C_TYPE_BOOL:
    case PROTOBUF_C_TYPE_FIXED32:
        return *(const uint32_t *)value == 0;
    case PROTOBUF_C_TYPE_STRING:
        return *(char *const *)value == NULL || **(char *const *)value == '\0';
    case PROTOBUF_C_TYPE_BYTES:
        return ((const Bytes *)value)->len == 0;
    case PROTOBUF_C_TYPE_MESSAGE:
        return *(void *const *)value == NULL;
    default:
        return *(const uint64_t *)value == 0;
    }
}

static void put_repeated(struct buffer *out, const ProtobufCFieldDescriptor *field,
                         const uint8_t *values, size_t count)
{
    size_t size_bytes = types[field->type].size_bytes;

    if (!is_number(field->type)) {
        for (size_t i = 0; i < count; i++) {
            put_varint(out, tag_of(field));
            put_value(out, field->type, values + i * size_bytes);
        }
        return;
    }

    put_varint(out, tag_of(field));
    size_t start = begin_length(out);
    for (size_t i = 0; i < count; i++) {
        put_value(out, field->type, values + i * size_bytes);
    }
    end_length(out, start);
}

void codec_pack(const ProtobufCMessage *message, struct buffer *out)
{
    const uint8_t *base = (const uint8_t *)message;
    const ProtobufCFieldDescriptor *field = message->descriptor->fields;

    for (const ProtobufCFieldDescriptor *end = field + message->descriptor->n_fields; field < end;
         field++) {
        const void *member = base + field->offset;

        if (field->label == PROTOBUF_C_LABEL_REPEATED) {
            size_t count = *(const size_t *)(base + field->quantifier_offset);
            if (count > 0) {
                put_repeated(out, field, *(const uint8_t *const *)member, count);
            }
        } else if (!is_default(field->type, member)) {
            put_varint(out, tag_of(field));
            put_value(out, field->type, member);
        }
    }

    for (unsigned i = 0; i < message->n_unknown_fields; i++) {
        const ProtobufCMessageUnknownField *unknown = &message->unknown_fields[i];
        put_varint(out, (uint64_t)unknown->tag << WIRE_TYPE_BITS | unknown->wire_type);
        buffer_append(out, bytes_of(unknown->data, unknown->len));
    }
}

/* Unpacking */

struct input {
    const uint8_t *at;
    const uint8_t *end;
};

struct room {
    struct arena *arena;
    size_t left_bytes;
};

static void *allocate(struct room *room, size_t size_bytes)
{
    if (size_bytes > room->left_bytes) {
        return NULL;
    }
    room->left_bytes -= size_bytes;
    return arena_allocate(room->arena, size_bytes);
}

/* Only the shortest form of a number of 64 bits. */
static inline bool take_varint(struct input *input, uint64_t *out)
{
    if (input->at < input->end && *input->at < VARINT_GOES_ON) {
        *out = *input->at++;
        return true;
    }

    *out = 0;
    for (unsigned i = 0; i < VARINT_MAX_BYTES && input->at < input->end; i++) {
        uint64_t byte = *input->at++;
        *out |= (byte & ~(uint64_t)VARINT_GOES_ON) << i * VARINT_BITS;
        if (byte < VARINT_GOES_ON) {
            return byte > 0 && (i < VARINT_MAX_BYTES - 1 || byte == 1);
        }
    }
    return false;
}

static inline bool take_run(struct input *input, struct input *out)
{
    uint64_t length = 0;

    if (!take_varint(input, &length) || length > (uint64_t)(input->end - input->at)) {
        return false;
    }
    *out = (struct input){input->at, input->at + length};
    input->at = out->end;
    return true;
}

static bool take_fixed(struct input *input, size_t size_bytes, uint64_t *out)
{
    if ((size_t)(input->end - input->at) < size_bytes) {
        return false;
    }
    *out = 0;
    memcpy(out, input->at, size_bytes);
    *out = le64toh(*out);
    input->at += size_bytes;
    return true;
}

static inline bool take_number(struct input *input, ProtobufCType type, void *value)
{
    uint64_t number = 0;
    bool is_read = type == PROTOBUF_C_TYPE_FIXED32   ? take_fixed(input, 4, &number)
                   : type == PROTOBUF_C_TYPE_FIXED64 ? take_fixed(input, 8, &number)
                                                     : take_varint(input, &number);

    if (types[type].size_bytes == sizeof(uint32_t)) {
        *(uint32_t *)value = (uint32_t)number;
        return is_read && number <= (type == PROTOBUF_C_TYPE_BOOL ? 1 : UINT32_MAX);
    }
    *(uint64_t *)value = type == PROTOBUF_C_TYPE_SINT64 ? number >> 1 ^ -(number & 1) : number;
    return is_read;
}

static ProtobufCMessage *take_message(const ProtobufCMessageDescriptor *descriptor,
                                      struct input input, struct room *room);

static inline bool take_value(struct input *input, const ProtobufCFieldDescriptor *field,
                              void *value, struct room *room)
{
    struct input run;

    if (is_number(field->type)) {
        return take_number(input, field->type, value);
    }
    if (!take_run(input, &run)) {
        return false;
    }

    size_t length = (size_t)(run.end - run.at);
    Bytes bytes = bytes_of(length > 0 ? run.at : NULL, length);
    if (field->type == PROTOBUF_C_TYPE_BYTES) {
        *(Bytes *)value = bytes;
        return true;
    }
    if (field->type == PROTOBUF_C_TYPE_MESSAGE) {
        *(ProtobufCMessage **)value = take_message(field->descriptor, run, room);
        return *(ProtobufCMessage **)value != NULL;
    }

    uint8_t *text = allocate(room, bytes.len + 1);
    if (text != NULL) {
        *bytes_write(text, bytes) = '\0';
    }
    *(char **)value = (char *)text;
    return text != NULL;
}

static size_t count_numbers(ProtobufCType type, struct input run)
{
    size_t count = 0;

    if (types[type].wire_type != PROTOBUF_C_WIRE_TYPE_VARINT) {
        return (size_t)(run.end - run.at) / types[type].size_bytes;
    }
    for (; run.at < run.end; run.at++) {
        count += *run.at < VARINT_GOES_ON;
    }
    return count;
}

/* The first tag has been taken. */
static size_t count_runs(uint64_t tag, struct input input)
{
    struct input run;
    uint64_t next_tag = tag;
    size_t count = 0;

    while (next_tag == tag && take_run(&input, &run)) {
        count++;
        next_tag = take_varint(&input, &next_tag) ? next_tag : 0;
    }
    return count;
}

static bool take_repeated(struct input *input, const ProtobufCFieldDescriptor *field, uint8_t *base,
                          struct room *room)
{
    bool is_packed = is_number(field->type);
    size_t size_bytes = types[field->type].size_bytes;
    struct input run = {0};
    uint64_t tag = 0;

    if (is_packed && !take_run(input, &run)) {
        return false;
    }

    size_t count = is_packed ? count_numbers(field->type, run) : count_runs(tag_of(field), *input);
    uint8_t *values = count > 0 ? allocate(room, count * size_bytes) : NULL;
    for (size_t i = 0; i < count; i++) {
        if (values == NULL || (i > 0 && !is_packed && !take_varint(input, &tag)) ||
            !take_value(is_packed ? &run : input, field, values + i * size_bytes, room)) {
            return false;
        }
    }
    *(uint8_t **)(base + field->offset) = values;
    *(size_t *)(base + field->quantifier_offset) = count;
    return count > 0 && run.at == run.end;
}

static ProtobufCMessage *take_message(const ProtobufCMessageDescriptor *descriptor,
                                      struct input input, struct room *room)
{
    const ProtobufCFieldDescriptor *field = descriptor->fields;
    const ProtobufCFieldDescriptor *end = field + descriptor->n_fields;
    ProtobufCMessage *message = allocate(room, descriptor->sizeof_message);
    uint8_t *base = (uint8_t *)message;

    if (message == NULL) {
        return NULL;
    }
    descriptor->message_init(message);

    for (uint64_t tag = 0; input.at < input.end; field++) {
        if (!take_varint(&input, &tag)) {
            return NULL;
        }
        while (field < end && field->id < tag >> WIRE_TYPE_BITS) {
            field++;
        }
        if (field == end || tag != tag_of(field) || types[field->type].size_bytes == 0 ||
            !(field->label == PROTOBUF_C_LABEL_REPEATED
                  ? take_repeated(&input, field, base, room)
                  : take_value(&input, field, base + field->offset, room))) {
            return NULL;
        }
    }
    return message;
}

ProtobufCMessage *codec_unpack(const ProtobufCMessageDescriptor *descriptor, Bytes packed,
                               size_t max_bytes, struct arena *arena)
{
    struct room room = {arena, max_bytes};
    struct input input = {packed.data, packed.len > 0 ? packed.data + packed.len : packed.data};

    return take_message(descriptor, input, &room);
}
