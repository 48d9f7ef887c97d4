"""Fills in a manual page's lists from their sources, so that they cannot drift apart.

Usage: expand.py BIN_DIRECTORY < PAGE.scd | scdoc
"""

import functools
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

COMMAND = re.compile(r"  ([a-z-]+(?: [a-z-]+)?) +[A-Z].*")
OPTION = re.compile(r" +((?:-[a-z], )?--[a-z-]+)(?: (\S+))? +(.+)")

# Paragraphs of scdoc(5).
Blocks = Iterator[str]


@functools.cache
def help_of(program: str, *command: str) -> str:
    words = [str(Path(sys.argv[1]) / program), *command, "--help"]
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


def escape(text: str) -> str:
    return re.sub(r"([\\*_])", r"\\\1", text)


def prose(text: str) -> str:
    """As one line. `Code` becomes bold, and a link its text."""
    text = re.sub(r"\[([^]]+)\]\([^)]+\)", r"\1", " ".join(text.split()))
    text = re.sub(r"`([^`]+)`", r"*\1*", escape(text))
    return re.sub(r"^([-.#;|\[\]:])", r"\\\1", text)


def literal(text: str) -> str:
    return "```\n" + text.replace("\\", "\\\\").replace("`", "\\`") + "\n```"


def options_in(text: str) -> list[str]:
    return [
        f"*{found[1]}*{f' _{escape(found[2])}_' if found[2] else ''}\n\t{prose(found[3])}"
        for found in map(OPTION.fullmatch, text.splitlines())
        if found
    ]


def command(name: str) -> Blocks:
    text, _, options = help_of("ringvote", *name.split()).rpartition("\nOptions:\n")
    usage, summary, *details = text.strip().split("\n\n")

    yield f"## {name}"
    yield f"*ringvote {name}*{escape(usage.removeprefix(f'Usage: ringvote {name}'))}"
    yield prose(summary) + "."
    for paragraph in details:
        is_laid_out = re.search(r"^ |  ", paragraph, re.MULTILINE)
        yield literal(paragraph) if is_laid_out else prose(paragraph)
    yield from (each for each in options_in(options) if each not in shared_options())

    if all(each in options_in(options) for each in shared_options()):
        yield "It also takes the options under *CLIENT OPTIONS*."
    else:
        yield from (each for each in shared_options() if each in options_in(options))


def shared_options() -> list[str]:
    """Those of `locate`, which has none of its own."""
    return options_in(help_of("ringvote", "locate"))


def commands() -> Blocks:
    for line in help_of("ringvote").splitlines():
        if found := COMMAND.fullmatch(line):
            yield from command(found[1])
        elif line.endswith(":"):
            yield f"# COMMANDS: {line[:-1].upper()}"


def markdown_section(page: str, title: str) -> list[str]:
    """The paragraphs under a heading of a page in docs/."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return text.split(f"\n## {title}\n")[1].split("\n## ")[0].strip().split("\n\n")


def table_rows(table: str) -> Iterator[list[str]]:
    for row in table.splitlines()[2:]:
        yield [cell.strip().replace("\\|", "|") for cell in re.split(r"(?<!\\)\|", row)[1:-1]]


def configuration_keys() -> Blocks:
    table, *notes = markdown_section("configuration.md", "Keys")

    for section, key, default, meaning in table_rows(table):
        if section == "each daemon":
            yield "## [kvd], [workerd] and [coordinatord]"
        elif section:
            yield "## " + re.sub(r"`(\w+)`", r"[\1]", section)

        default = default if default == "required" else f"default: {default}"
        yield f"{prose(key)} ({prose(default)})" + (f"\n\t{prose(meaning)}." if meaning else "")

    yield "# NOTES"
    yield from map(prose, notes)


def configuration_syntax() -> Blocks:
    for paragraph in markdown_section("configuration.md", "Syntax"):
        yield from map(prose, re.split(r"^- ", paragraph, flags=re.MULTILINE))


def daemon_exit_statuses() -> Blocks:
    paragraphs = markdown_section("configuration.md", "Running a daemon")
    table = next(each for each in paragraphs if each.startswith("| Exit status"))

    for status, meaning in table_rows(table):
        yield f"*{status}*\n\t{prose(meaning)}."


def comment_paragraphs(comment: str) -> Blocks:
    return map(prose, re.sub(r"^ \* ?", "", comment, flags=re.MULTILINE).split("\n\n"))


def library_interface() -> Blocks:
    """The header's comments as text, each after the declarations that it is about."""
    header = (ROOT / "lib/client/ringvote.h").read_text(encoding="utf-8")
    header = re.sub(r"^/\* clang-format .*\n", "", header, flags=re.MULTILINE)
    opening, body, _ = re.split(r"#ifdef __cplusplus\n.*\n#endif\n", header)

    yield from list(comment_paragraphs(opening[: opening.index("*/")]))[1:]
    yield "# BASICS"
    for comment, code in re.findall(
        r"(?:^/\*(.*?)\*/\n)?(.*?)(?:\n\n|\Z|(?<=\n)\n)", body, re.M | re.S
    ):
        if title := re.fullmatch(r" -+ (.*) -+ ", comment):
            yield f"# {title[1].upper()}"
        elif code.strip():
            yield literal(code.strip("\n"))
            yield from ("\t" + each for each in comment_paragraphs(comment) if each)


LISTS: dict[str, Callable[[], Blocks]] = {
    "@CLIENT_OPTIONS@": lambda: iter(shared_options()),
    "@COMMANDS@": commands,
    "@CONFIGURATION_KEYS@": configuration_keys,
    "@CONFIGURATION_SYNTAX@": configuration_syntax,
    "@DAEMON_EXIT_STATUSES@": daemon_exit_statuses,
    "@DAEMON_OPTIONS@": lambda: iter(options_in(help_of("kvd"))),
    "@LIBRARY_INTERFACE@": library_interface,
}

if __name__ == "__main__":
    for line in sys.stdin.read().splitlines():
        print("\n\n".join(filter(None, LISTS[line]())) if line.startswith("@") else line)
