/* Addresses: one that is accepted has a host and a port, and is formatted so that it reads back. */
#include "net/address.h"
#include "tests/fuzz/target.h"

void fuzz_one(Bytes input, struct arena *arena)
{
    struct address address;
    struct address again;
    struct error error;

    if (!address_parse(fuzz_text(input, arena), &address, &error)) {
        return;
    }
    INVARIANT(address.port != 0 && address.host[0] != '\0');

    struct address_text formatted = address_format(&address);
    INVARIANT(address_parse(formatted.text, &again, &error));
    INVARIANT(again.port == address.port && strcmp(again.host, address.host) == 0);
}
