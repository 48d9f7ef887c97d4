/* Whether the pages of one commit form a sound LMDB database. */
#include "store/commit_check.h"

#include <errno.h>
#include <unistd.h>

#include "base/memory.h"

enum {
    DEPTH_MAX = 32,
    CHILD_LOW_BITS = 32,
};

struct walk {
    const struct environment *file;
    const struct meta_page *meta;
    size_t page_bytes;
    commit_row_check *check_row;
    void *context;

    bool *is_accounted; /* by page */
    size_t accounted_pages;
    struct buffer overflow;
    int read_failure; /* an errno */

    /* Of the database that is being walked. */
    int database;
    struct database_header counted;
    uint8_t floor[STORED_KEY_MAX_BYTES]; /* the last key met, in a leaf or a branch */
    size_t floor_size;
    bool floor_is_row;
};

struct page_node {
    struct node_header header;
    Bytes key;
    Bytes tail;  /* in a leaf: the value, or the number of its overflow page */
    size_t size; /* that it takes in its page */
};

static size_t word_at(Bytes words, size_t index)
{
    size_t word = 0;

    memcpy(&word, words.data + index * sizeof(word), sizeof(word));
    return word;
}

static bool account_for(struct walk *self, size_t page)
{
    if (page < META_PAGES || page > self->meta->last_page || self->is_accounted[page]) {
        return false;
    }
    self->is_accounted[page] = true;
    self->accounted_pages++;
    return true;
}

/* Replaces the contents of `into` with `size` bytes from the start of a page. */
static bool read_page(struct walk *self, size_t page, size_t size, struct buffer *into,
                      struct page_header *header)
{
    if (!account_for(self, page) || page * self->page_bytes + size > self->file->file_bytes) {
        return false;
    }

    into->size = 0;
    ssize_t got =
        pread(self->file->fd, buffer_extend(into, size), size, (off_t)(page * self->page_bytes));
    if (got != (ssize_t)size) {
        self->read_failure = got < 0 ? errno : EIO;
        return false;
    }
    memcpy(header, into->data, sizeof(*header));
    return header->number == page;
}

static bool read_overflow(struct walk *self, size_t page, size_t value_bytes, Bytes *value)
{
    struct page_header header;
    size_t size = sizeof(header) + value_bytes;

    if (!read_page(self, page, size, &self->overflow, &header) ||
        header.kind != PAGE_KIND_OVERFLOW || header.overflow_pages * self->page_bytes < size) {
        return false;
    }
    for (size_t i = 1; i < header.overflow_pages; i++) {
        if (!account_for(self, page + i)) {
            return false;
        }
    }
    self->counted.overflow_pages += header.overflow_pages;
    *value = bytes_of(self->overflow.data + sizeof(header), value_bytes);
    return true;
}

/* In the order of the walk, keys rise. Only a branch's key may equal the next row's. */
static bool key_is_in_order(struct walk *self, Bytes key, bool is_row)
{
    uint8_t commit[sizeof(uint64_t)];

    if (self->database == FREE_DATABASE) {
        if (key.len != sizeof(size_t) || word_at(key, 0) > self->meta->commit) {
            return false;
        }
        bytes_write_u64(commit, word_at(key, 0));
        key = bytes_of(commit, sizeof(commit));
    }

    int order = bytes_compare(bytes_of(self->floor, self->floor_size), key);
    if (order > 0 || (order == 0 && (self->floor_is_row || !is_row))) {
        return false;
    }
    bytes_write(self->floor, key);
    self->floor_size = key.len;
    self->floor_is_row = is_row;
    return true;
}

/* A list is a count and then that many page numbers, highest first. */
static bool check_free_list(struct walk *self, Bytes list)
{
    if (list.len < sizeof(size_t) || word_at(list, 0) >= list.len / sizeof(size_t)) {
        return false;
    }
    for (size_t i = 1; i <= word_at(list, 0); i++) {
        if (!account_for(self, word_at(list, i)) ||
            (i > 1 && word_at(list, i) > word_at(list, i - 1))) {
            return false;
        }
    }
    return true;
}

static bool check_leaf_node(struct walk *self, const struct page_node *node)
{
    Bytes value = node->tail;

    if (node->header.flags != 0 &&
        (node->header.flags != NODE_HAS_OVERFLOW ||
         !read_overflow(self, word_at(node->tail, 0), node->header.size_or_child, &value))) {
        return false;
    }
    if (!key_is_in_order(self, node->key, true)) {
        return false;
    }

    self->counted.rows++;
    return self->database == FREE_DATABASE
               ? check_free_list(self, value)
               : self->check_row(self->context, (struct stored){node->key, value});
}

static bool parse_node(Bytes page, const struct page_header *header, size_t index,
                       struct page_node *node)
{
    uint16_t offset = 0;

    memcpy(&offset, page.data + sizeof(*header) + index * sizeof(offset), sizeof(offset));
    if (offset < header->nodes_start || offset + sizeof(node->header) > page.len) {
        return false;
    }
    memcpy(&node->header, page.data + offset, sizeof(node->header));

    size_t tail_bytes = 0;
    if (header->kind == PAGE_KIND_LEAF) {
        tail_bytes = node->header.flags != 0 ? sizeof(size_t) : node->header.size_or_child;
    }
    node->size = sizeof(node->header) + node->header.key_bytes + tail_bytes;
    node->size += node->size % 2;
    if (node->header.key_bytes > STORED_KEY_MAX_BYTES || offset + node->size > page.len) {
        return false;
    }

    node->key = bytes_of(page.data + offset + sizeof(node->header), node->header.key_bytes);
    node->tail = bytes_of(node->key.data + node->key.len, tail_bytes);
    return true;
}

static bool check_subtree(struct walk *self, size_t number, unsigned height);

/* LMDB ignores the key of a branch's first node. */
static bool check_branch_node(struct walk *self, const struct page_node *node, bool is_first,
                              unsigned height)
{
    uint64_t child = node->header.size_or_child | (uint64_t)node->header.flags << CHILD_LOW_BITS;

    return (is_first || key_is_in_order(self, node->key, false)) &&
           check_subtree(self, (size_t)child, height - 1);
}

static bool check_nodes(struct walk *self, Bytes page, const struct page_header *header,
                        unsigned height)
{
    bool is_leaf = height == 1;
    size_t nodes_bytes = 0;

    if (header->kind != (is_leaf ? PAGE_KIND_LEAF : PAGE_KIND_BRANCH) ||
        header->offsets_end <= sizeof(*header) || header->offsets_end % sizeof(uint16_t) != 0 ||
        header->offsets_end > header->nodes_start || header->nodes_start > page.len) {
        return false;
    }
    *(is_leaf ? &self->counted.leaf_pages : &self->counted.branch_pages) += 1;

    for (size_t i = 0; i < (header->offsets_end - sizeof(*header)) / sizeof(uint16_t); i++) {
        struct page_node node;

        if (!parse_node(page, header, i, &node) ||
            !(is_leaf ? check_leaf_node(self, &node)
                      : check_branch_node(self, &node, i == 0, height))) {
            return false;
        }
        nodes_bytes += node.size;
    }
    return header->nodes_start + nodes_bytes == page.len;
}

static bool check_subtree(struct walk *self, size_t number, unsigned height)
{
    struct buffer page = {0};
    struct page_header header;

    bool is_sound = read_page(self, number, self->page_bytes, &page, &header) &&
                    check_nodes(self, buffer_bytes(&page), &header, height);
    buffer_release(&page);
    return is_sound;
}

static bool check_database(struct walk *self, int database)
{
    const struct database_header *stated = &self->meta->databases[database];
    const struct database_header *counted = &self->counted;

    self->database = database;
    self->counted = (struct database_header){0};
    self->floor_size = 0;
    self->floor_is_row = true;

    if (stated->depth > DEPTH_MAX ||
        (stated->depth > 0 && !check_subtree(self, stated->root, stated->depth))) {
        return false;
    }
    return counted->rows == stated->rows && counted->branch_pages == stated->branch_pages &&
           counted->leaf_pages == stated->leaf_pages &&
           counted->overflow_pages == stated->overflow_pages;
}

bool commit_is_sound(const struct environment *file, const struct meta_page *meta,
                     commit_row_check *check_row, void *context)
{
    struct walk self = {
        .file = file,
        .meta = meta,
        .page_bytes = meta->databases[FREE_DATABASE].page_bytes,
        .check_row = check_row,
        .context = context,
        .is_accounted = memory_zeroed(meta->last_page + 1, sizeof(bool)),
    };

    bool is_sound = check_database(&self, MAIN_DATABASE) && check_database(&self, FREE_DATABASE) &&
                    META_PAGES + self.accounted_pages == meta->last_page + 1;

    free(self.is_accounted);
    buffer_release(&self.overflow);
    environment_require(file, self.read_failure, "read");
    return is_sound;
}
