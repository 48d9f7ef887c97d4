/* Prints one collection for `ringvote export`, in bounded memory. */
#ifndef CLI_COMMANDS_BULK_EXPORT_COLLECTION_H
#define CLI_COMMANDS_BULK_EXPORT_COLLECTION_H

#include "base/error.h"
#include "client/client.h"

/* For the collection that the scan is at. Adds what it prints to `size_bytes`. If the key has
 * become a string, or has gone, it returns RV_NOT_FOUND and what it printed comes to nothing. */
enum rv_status export_collection(struct rv_client *client, const struct rv_scan *scan,
                                 const struct rv_result *item, size_t *size_bytes,
                                 struct error *error);

#endif
