#compdef ringvote kvd workerd coordinatord
# Zsh completion for ringvote and its daemons. It reads their --help, and so keeps no lists.

local program=${words[1]/#\~\//$HOME/} line help
local -a name offers match mbegin mend

if [[ $service == ringvote ]]; then
    local -A commands_by_name groups
    for line in ${(f)"$($program --help 2>/dev/null)"}; do
        [[ $line == (#b)'  '([a-z-]##)(' '[a-z-]##|)' '##([A-Z]*) ]] || continue
        commands_by_name[$match[1]$match[2]]=$match[3]
        [[ -z $match[2] ]] || groups[$match[1]]+="${groups[$match[1]]:+,}$match[2]"
    done

    if ((CURRENT == 2)); then
        for line in ${${(k)commands_by_name}:#* *}; offers+=("$line:$commands_by_name[$line]")
        for line in ${(k)groups}; offers+=("$line:${groups[$line]# }")
        _describe command offers
        return
    elif ((CURRENT == 3 && $+groups[$words[2]])); then
        for line in ${(M)${(k)commands_by_name}:#$words[2] *}; do
            offers+=("${line#* }:$commands_by_name[$line]")
        done
        _describe command offers
        return
    fi

    name=(${words[2,2 + $+groups[$words[2]]]})
    line="$name"
    (($+commands_by_name[$line])) || return 1
    shift $#name words
    ((CURRENT -= $#name))
fi

for line in ${(f)"$($program $name --help 2>/dev/null)"}; do
    [[ $line == (#b)' '##(-?', '|)(--[a-z-]##)(' '[^' ']##|)' '##(*) ]] || continue
    help=${${match[4]//\[/\\[}//\]/\\]}
    if [[ -n $match[3] ]]; then
        offers+=("*$match[2]=[$help]:${${match[3]# }//:/\\:}:_files")
    else
        offers+=("$match[2]""[$help]")
    fi
done
_arguments -S $offers '*:argument:_files'
