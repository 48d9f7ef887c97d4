"""The manual's links lead somewhere, and the files that it names exist."""

import re
from pathlib import Path

from harness import ROOT
from pages import broken_links, pages_in, prose_of

SOURCE_SUFFIXES = {".c", ".h", ".py", ".proto", ".pml", ".toml", ".mk", ".go", ".sh", ".yml"}
PAGE_IN_SOURCE = re.compile(rb"\bdocs/[\w/-]+\.md\b")

# Headers of libraries.
FOREIGN_FILES = {"lmdb.h"}


def source_files(top):
    folders = [each for each in top.iterdir() if each.is_dir() and each.name != "build"]
    return [
        path.relative_to(top)
        for folder in folders
        if folder.name == ".ci" or not folder.name.startswith(".")
        for path in folder.rglob("*")
        if path.is_file()
    ]


def missing_sources(top):
    """A path counts from the top, or if it names a source file, from any folder."""
    files = source_files(top)
    folders = {path.parts[0] for path in files}
    endings = {"/".join(path.parts[i:]) for path in files for i in range(len(path.parts))}

    def is_missing(name):
        if Path(name).suffix in SOURCE_SUFFIXES and "*" not in name:
            return name not in endings | FOREIGN_FILES
        return "/" in name and name.split("/")[0] in folders and not any(top.glob(name))

    return [
        f"{page.relative_to(top)}: {name}"
        for page in pages_in(top)
        for name in re.findall(r"`([\w.][\w./*-]*)`", prose_of(page))
        if is_missing(name)
    ]


def test_every_link_and_anchor_leads_somewhere():
    assert broken_links(ROOT) == []


def test_every_source_file_that_a_page_names_exists():
    assert missing_sources(ROOT) == []


def test_every_page_that_a_source_file_names_exists():
    missing = [
        f"{path}: {name.decode()}"
        for path in source_files(ROOT)
        if ROOT / path != Path(__file__).resolve() and path.suffix != ".pyc"
        for name in PAGE_IN_SOURCE.findall((ROOT / path).read_bytes())
        if not (ROOT / name.decode()).exists()
    ]
    assert missing == []


def test_a_lost_page_anchor_or_source_file_is_reported(tmp_path):
    for folder in ("docs", "lib"):
        (tmp_path / folder).mkdir()
    (tmp_path / "lib/here.c").touch()
    (tmp_path / "docs/a.md").write_text("# `A` 1.0\n```\n# Comment\n```\n[up](../..)\n")
    (tmp_path / "README.md").write_text(
        "[a](docs/a.md#a-10) [b](docs/b.md) [c](docs/a.md#comment) [d](#nowhere)\n"
        "`here.c` `lib/here.c` `lib/*.c` `gone.c` `lib/gone/`\n"
    )

    assert broken_links(tmp_path) == [
        "README.md: docs/b.md",
        "README.md: docs/a.md#comment",
        "README.md: #nowhere",
        "docs/a.md: ../..",
    ]
    assert missing_sources(tmp_path) == ["README.md: gone.c", "README.md: lib/gone/"]
