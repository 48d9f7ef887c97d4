# Bash completion for ringvote and its daemons. It reads their --help, and so keeps no lists.
# shellcheck shell=bash

# Prints each command's name, of one word or two. A summary starts with a capital.
_ringvote_commands() {
    "$1" --help 2>/dev/null | LC_ALL=C sed -nE 's/^  ([a-z][a-z-]*( [a-z][a-z-]*)?) +[A-Z].*/\1/p'
}

# Prints each option of a program or command, and the name of its value if it takes one.
_ringvote_options() {
    "$@" --help 2>/dev/null | LC_ALL=C sed -nE 's/^ +(-[a-z], )?(--[a-z][a-z-]*( [^ ]+)?) .*/\2/p'
}

_ringvote_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$1" -- "${COMP_WORDS[COMP_CWORD]}")
}

# Where nothing is offered, as for a value, bash goes on to file names.
_ringvote_offer_options() {
    local options previous=${COMP_WORDS[COMP_CWORD - 1]}

    if [[ ${COMP_WORDS[COMP_CWORD]} == -* && " ${COMP_WORDS[*]:0:COMP_CWORD} " != *" -- "* ]]; then
        options=$(_ringvote_options "$@")
        if [[ $'\n'$options != *$'\n'"$previous "* ]]; then
            _ringvote_offer "$(cut -d ' ' -f 1 <<<"$options")"
        fi
    fi
}

_ringvote() {
    local program=${1/#\~\//$HOME/} first second words=
    COMPREPLY=()

    while read -r first second; do
        if ((COMP_CWORD == 1)); then
            words+=" $first"
        elif [[ $first != "${COMP_WORDS[1]}" ]]; then
            continue
        elif [[ -n $second ]] && ((COMP_CWORD == 2)); then
            words+=" $second"
        elif [[ -z $second || $second == "${COMP_WORDS[2]}" ]]; then
            _ringvote_offer_options "$program" "$first" ${second:+"$second"}
            return
        fi
    done < <(_ringvote_commands "$program")

    ((COMP_CWORD > 1)) || words+=" --help --version"
    _ringvote_offer "$words"
}

_ringvote_daemon() {
    COMPREPLY=()
    _ringvote_offer_options "${1/#\~\//$HOME/}"
}

complete -o default -F _ringvote ringvote
complete -o default -F _ringvote_daemon kvd workerd coordinatord
