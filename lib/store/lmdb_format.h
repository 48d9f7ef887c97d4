/* How LMDB 0.9 lays out its file, for the checks that its own calls cannot make. */
#ifndef STORE_LMDB_FORMAT_H
#define STORE_LMDB_FORMAT_H

#include <stddef.h>
#include <stdint.h>

enum {
    META_PAGES = 2,

    PAGE_KIND_BRANCH = 0x01,
    PAGE_KIND_LEAF = 0x02,
    PAGE_KIND_OVERFLOW = 0x04,

    NODE_HAS_OVERFLOW = 0x01,
};

/* In a branch or a leaf, the 16-bit offsets of its nodes follow, in the order of their keys. */
struct page_header {
    size_t number;
    uint16_t unused;
    uint16_t kind;
    union {
        struct {
            uint16_t offsets_end;
            uint16_t nodes_start;
        };
        uint32_t overflow_pages;
    };
};

/* The key follows. After it, a leaf's node has the value or the number of an overflow page. */
struct node_header {
    uint32_t size_or_child;
    uint16_t flags; /* in a branch, the high bits of the child's number */
    uint16_t key_bytes;
};

struct database_header {
    uint32_t page_bytes; /* in the first only */
    uint16_t flags;
    uint16_t depth;
    size_t branch_pages;
    size_t leaf_pages;
    size_t overflow_pages;
    size_t rows;
    size_t root;
};

/* It lies within the first sector of its page, so a disk writes it whole or not at all. */
struct meta_page {
    struct page_header header;
    uint32_t magic;
    uint32_t version;
    size_t map[2];
    struct database_header databases[2];
    size_t last_page;
    size_t commit;
};

#endif
