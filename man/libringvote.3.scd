libringvote(3) "Ringvote" "Ringvote Manual"

# NAME

libringvote - the C client of the Ringvote key-value store

# SYNOPSIS

```
#include <ringvote.h>
```

# DESCRIPTION

@LIBRARY_INTERFACE@

# SEE ALSO

*ringvote*(1), *kvd*(8), *pkg-config*(1)
