/* For LD_PRELOAD: makes LMDB create its files as it would on a machine with pages of 64 KiB. */
#include <unistd.h>

enum {
    PAGE_BYTES = 65536
};

long __sysconf(int name); // NOLINT(*-reserved-identifier,cert-dcl*): glibc's own

long sysconf(int name)
{
    return name == _SC_PAGESIZE ? PAGE_BYTES : __sysconf(name);
}
