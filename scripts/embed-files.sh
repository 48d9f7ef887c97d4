#!/bin/sh
# Prints each file as a row of the table in coordinatord/page/files.c. Usage: embed-files.sh FILE...
set -eu

for file in "$@"; do
    case $file in
    *.html) type=text/html ;;
    *.css) type=text/css ;;
    *.js) type=text/javascript ;;
    *.svg) type=image/svg+xml ;;
    *)
        echo "$0: $file is of no known type." >&2
        exit 1
        ;;
    esac

    printf '{"/%s", "%s; charset=utf-8", (const uint8_t[]){\n' "${file##*/}" "$type"
    od -An -v -tu1 "$file" | sed 's/[0-9][0-9]*/&,/g'
    printf '}, %s},\n' "$(wc -c <"$file")"
done
