/* Messages as text, by way of protobuf-c's descriptors. */
#include "tests/sim/describe.h"

#include <ctype.h>
#include <inttypes.h>

#include "replica/flat.h"

enum {
    SHOWN_BYTES = 96
};

void describe_bytes(Bytes bytes, struct buffer *text)
{
    buffer_print(text, "\"");
    for (size_t i = 0; i < min_u64(bytes.len, SHOWN_BYTES); i++) {
        if (isprint(bytes.data[i])) {
            buffer_print(text, "%c", bytes.data[i]);
        } else {
            buffer_print(text, "\\%x", bytes.data[i]);
        }
    }
    buffer_print(text, bytes.len > SHOWN_BYTES ? "\"..." : "\"");
}

static size_t size_of(const ProtobufCFieldDescriptor *field)
{
    switch (field->type) {
    case PROTOBUF_C_TYPE_BYTES:
        return sizeof(Bytes);
    case PROTOBUF_C_TYPE_STRING:
    case PROTOBUF_C_TYPE_MESSAGE:
        return sizeof(void *);
    case PROTOBUF_C_TYPE_UINT64:
    case PROTOBUF_C_TYPE_SINT64:
    case PROTOBUF_C_TYPE_FIXED64:
        return sizeof(uint64_t);
    default:
        return sizeof(uint32_t);
    }
}

static bool is_default(const ProtobufCFieldDescriptor *field, const void *value)
{
    static const uint64_t zero = 0;

    if (field->type == PROTOBUF_C_TYPE_STRING) {
        const char *text = *(const char *const *)value;
        return text == NULL || text[0] == '\0';
    }
    return memcmp(value, &zero, min_u64(size_of(field), sizeof(zero))) == 0;
}

static void describe_enum(const ProtobufCEnumDescriptor *descriptor, int number,
                          struct buffer *text)
{
    const ProtobufCEnumValue *value = protobuf_c_enum_descriptor_get_value(descriptor, number);

    buffer_print(text, "%s", value != NULL ? value->name : "?");
}

static void describe_value(const ProtobufCFieldDescriptor *field, const void *value,
                           struct buffer *text)
{
    switch (field->type) {
    case PROTOBUF_C_TYPE_BYTES:
        describe_bytes(*(const Bytes *)value, text);
        break;
    case PROTOBUF_C_TYPE_STRING:
        describe_bytes(bytes_of_text(*(const char *const *)value), text);
        break;
    case PROTOBUF_C_TYPE_MESSAGE:
        describe_message(*(const void *const *)value, text);
        break;
    case PROTOBUF_C_TYPE_ENUM:
        describe_enum(field->descriptor, *(const int *)value, text);
        break;
    case PROTOBUF_C_TYPE_UINT64:
        buffer_print(text, "%" PRIu64, *(const uint64_t *)value);
        break;
    case PROTOBUF_C_TYPE_SINT64:
        buffer_print(text, "%" PRId64, *(const int64_t *)value);
        break;
    case PROTOBUF_C_TYPE_FIXED64:
        buffer_print(text, "%" PRIx64, *(const uint64_t *)value);
        break;
    default:
        buffer_print(text, "%" PRIu32, *(const uint32_t *)value);
    }
}

static void describe_field(const ProtobufCFieldDescriptor *field, const uint8_t *message,
                           struct buffer *text)
{
    const void *value = message + field->offset;

    if (field->label != PROTOBUF_C_LABEL_REPEATED) {
        if (!is_default(field, value)) {
            buffer_print(text, " %s=", field->name);
            describe_value(field, value, text);
        }
        return;
    }

    size_t count = *(const size_t *)(message + field->quantifier_offset);
    for (size_t i = 0; i < count; i++) {
        buffer_print(text, i == 0 ? " %s=" : ",", field->name);
        describe_value(field, *(const uint8_t *const *)value + i * size_of(field), text);
    }
}

/* An entry is more readable with its data unpacked. */
static void describe_effects(const RaftEntry *entry, struct buffer *text)
{
    struct flat_item item;

    buffer_print(text, "term %" PRIu64 " ", entry->term);
    if (!flat_is_form_of(entry->data)) {
        return;
    }
    for (struct flat_reader reader = flat_read(entry->data); flat_next(&reader, &item);) {
        Row row = flat_row_of(&item);

        if (item.kind != FLAT_ROW) {
            buffer_print(text, "item %u of %" PRIu64 " ", item.kind, item.number);
            row.space = ROW__SPACE__KEYS;
        }
        describe_message(&row, text);
    }
}

void describe_message(const void *message, struct buffer *text)
{
    const ProtobufCMessageDescriptor *descriptor = ((const ProtobufCMessage *)message)->descriptor;

    if (descriptor == &raft_entry__descriptor &&
        ((const RaftEntry *)message)->kind == RAFT_ENTRY__KIND__EFFECTS) {
        describe_effects(message, text);
        return;
    }

    buffer_print(text, "{");
    for (unsigned i = 0; i < descriptor->n_fields; i++) {
        describe_field(&descriptor->fields[i], message, text);
    }
    buffer_print(text, " }");
}
