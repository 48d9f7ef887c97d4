"""What `make install` leaves: programs, manual pages, completion and systemd units."""

import os
import pty
import re
import select
import shutil
import subprocess
from pathlib import Path

import pytest

from harness import BIN, PATIENCE_S, ROOT, run_program
from machines import DAEMONS
from pages import broken_links, pages_in

EXPOSURE_LIMIT = 2.0
UNITS = [f"ringvote-{daemon}.service" for daemon in DAEMONS]
FLAVOR = "" if BIN.parent.name == "build" else BIN.parent.name


def output_of(*words, input=None, **variables):
    """Fails on any complaint, whatever the exit status."""
    env = {**os.environ, "MAKEFLAGS": "", **variables}
    result = subprocess.run(words, env=env, input=input, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, ""), f"{words}: {result.stdout}"
    return result.stdout


def make(*arguments, tree=ROOT):
    subprocess.run(
        ["make", "-sj2", "-C", tree, f"FLAVOR={FLAVOR}", *arguments],
        env={**os.environ, "MAKEFLAGS": ""},
        check=True,
    )


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    prefix = tmp_path_factory.mktemp("prefix")
    make("install", f"PREFIX={prefix}")
    return prefix


def options_in(text):
    return set(re.findall(r"^ +(?:-\w, )?(--[\w-]+)", text, re.MULTILINE))


@pytest.fixture(scope="module")
def commands():
    """The options of each command. The names are found otherwise than the manual finds them."""
    overview = run_program("ringvote", "--help").stdout
    found = {}
    for words in (line.split() for line in overview.splitlines() if line.startswith("  ")):
        text = run_program("ringvote", *words[:2], "--help").stdout
        name = " ".join(words[:2])
        found[name if text.startswith(f"Usage: ringvote {name} ") else words[0]] = options_in(text)

    assert "--ttl" in found["put"] and "--nodes" in found["local up"]
    return found


def assert_serves_from(prefix, cluster):
    ringvote = prefix / "bin/ringvote"
    options = ["--dir", cluster.dir, "--port", cluster.port, "--shards", 4]
    run_program(ringvote, "local", "up", *options)
    run_program(ringvote, "put", "key", "value", "--servers", cluster.servers)
    assert run_program(ringvote, "get", "key", "--servers", cluster.servers).stdout == "value"

    for row in cluster.ps().values():
        assert Path(f"/proc/{row['pid']}/exe").resolve().parent == prefix / "bin"
        assert str(ROOT) not in Path(f"/proc/{row['pid']}/maps").read_text()


def test_the_installed_programs_run_a_cluster(prefix, new_cluster):
    assert_serves_from(prefix, new_cluster())


@pytest.mark.soak
def test_a_clone_installs_and_serves_after_it_is_deleted(new_cluster, tmp_path):
    output_of("git", "clone", "--quiet", ROOT.as_uri(), tmp_path / "clone")
    make("install", f"PREFIX={tmp_path}/prefix", tree=tmp_path / "clone")
    shutil.rmtree(tmp_path / "clone")
    assert_serves_from(tmp_path / "prefix", new_cluster())


def test_uninstall_removes_what_install_staged_and_nothing_else(tmp_path):
    stage = tmp_path / "a stage"
    others = [stage / "etc/ringvote/node.key", stage / "opt/rv/bin/other"]
    for path in others:
        path.parent.mkdir(parents=True)
        path.write_text("kept")

    make("install", f"DESTDIR={stage}", "PREFIX=/opt/rv")
    unit = (stage / "opt/rv/lib/systemd/system/ringvote-kvd.service").read_text()
    assert "ExecStart=/opt/rv/bin/kvd " in unit and str(stage) not in unit
    assert (stage / "opt/rv/share/ringvote/alerts.yml").exists()

    make("uninstall", f"DESTDIR={stage}", "PREFIX=/opt/rv")
    assert sorted(path for path in stage.rglob("*") if not path.is_dir()) == others
    assert not (stage / "opt/rv/share/doc/ringvote").exists()


def test_the_installed_guides_are_complete_and_their_links_work(prefix):
    guides = prefix / "share/doc/ringvote"
    assert len(pages_in(guides)) == len(pages_in(ROOT))
    assert broken_links(guides) == []


def manual(prefix, name):
    page = prefix / f"share/man/man{name[-1]}/{name}"
    return output_of("man", "--warnings", "--local-file", page, MANWIDTH="400", LC_ALL="C.UTF-8")


def subsections(text):
    parts = re.split(r"^(?:   )?(\S.*)\n", text, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2]))


def test_the_manual_has_every_command_and_option(prefix, commands):
    parts = subsections(manual(prefix, "ringvote.1"))
    for name, options in commands.items():
        shared = parts["CLIENT OPTIONS"] if "CLIENT OPTIONS" in parts[name] else ""
        assert options <= options_in(parts[name] + shared), name


@pytest.mark.parametrize("daemon", DAEMONS)
def test_the_manual_has_every_option_of_a_daemon(prefix, daemon):
    options = options_in(run_program(daemon, "--help").stdout)
    assert "--config" in options and options == options_in(manual(prefix, f"{daemon}.8"))


def test_the_manual_has_every_configuration_key(prefix):
    table = (ROOT / "lib/config/config_keys.c").read_text()
    keys = re.findall(r'\{"(\w+)", "(\w+)",\s+CONFIG_', table)
    assert ("node", "data") in keys

    parts = subsections(manual(prefix, "ringvote.conf.5"))
    for section, key in keys:
        text = "".join(text for title, text in parts.items() if f"[{section}]" in title)
        assert re.search(rf"^ {{7}}(\w+, )*{key}\b", text, re.MULTILINE), f"[{section}] {key}"


def test_the_manuals_example_is_a_good_configuration(prefix, tmp_path):
    example = subsections(manual(prefix, "ringvote.conf.5"))["EXAMPLE"]
    (tmp_path / "example").write_text(example[example.index("[") :])
    run_program("coordinatord", "--check-config", tmp_path / "example")


def test_the_manual_has_every_function_under_its_own_name(prefix):
    symbols = output_of("nm", "-g", "--defined-only", "-j", prefix / "lib/libringvote.a").split()
    text = manual(prefix, "libringvote.3")

    assert "rv_open" in symbols
    for name in symbols:
        assert re.search(rf"[ *]{name}\([^)]", text), name
        assert (prefix / f"share/man/man3/{name}.3").exists()


def bash_offers(prefix, *lines):
    """For each line, what Tab offers at its end."""
    script = f"source {prefix}/share/bash-completion/completions/ringvote\n"
    for line in lines:
        script += f"""
            COMP_WORDS=({" ".join(map(repr, line.split(" ")))}) COMP_CWORD={line.count(" ")}
            read -r _ _ _ _ function _ < <(complete -p "$COMP_WORDS")
            "$function" "$COMP_WORDS"
            echo "${{COMPREPLY[*]}}"
        """
    printed = output_of("bash", input=script, PATH=f"{prefix}/bin:{os.environ['PATH']}")
    return [set(line.split()) for line in printed.splitlines()]


def test_bash_completes_every_command_and_option(prefix, commands):
    expected = {f"ringvote {name} --": options for name, options in commands.items()}
    expected["ringvote "] = {name.split()[0] for name in commands} | {"--help", "--version"}
    expected["ringvote node re"] = {"remove", "resume"}
    expected["ringvote put --ttl -"] = expected["ringvote put -- -"] = set()
    expected["ringvote nonsense -"] = set()
    expected["workerd --c"] = {"--config", "--check-config"}

    assert dict(zip(expected, bash_offers(prefix, *expected))) == expected


def test_zsh_completes_commands_and_options(prefix, tmp_path):
    (tmp_path / ".zshrc").write_text(
        f"""
        fpath=({prefix}/share/zsh/site-functions $fpath) path=({prefix}/bin $path)
        autoload compinit && compinit -u -D
        report() {{ print -r -- "<<$BUFFER>>"; BUFFER= }}
        zle -N report && bindkey '^T' report
        PS1='ready> '
        """
    )
    expected = {
        "ringvote verif": "ringvote verify",
        "ringvote local dri": "ringvote local drill",
        "ringvote local up --shar": "ringvote local up --shards=",
        "ringvote put key --if-a": "ringvote put key --if-absent",
        "workerd --che": "workerd --check-config",
    }
    ours, theirs = pty.openpty()
    env = {**os.environ, "ZDOTDIR": str(tmp_path), "TERM": "dumb"}
    shell = subprocess.Popen(
        ["setsid", "--ctty", "zsh", "-di"], stdin=theirs, stdout=theirs, stderr=theirs, env=env
    )

    def read_until(pattern):
        seen = ""
        while not (found := re.search(pattern, seen)):
            assert select.select([ours], [], [], PATIENCE_S)[0], seen
            seen += os.read(ours, 4096).decode(errors="replace")
        return found

    try:
        read_until("ready> ")
        for typed, completed in expected.items():
            os.write(ours, f"{typed}\t\x14".encode())
            assert read_until("<<(.*)>>")[1].strip() == completed
    finally:
        shell.kill()
        shell.wait()
        os.close(ours)
        os.close(theirs)


def test_systemd_finds_no_fault_in_the_units(prefix):
    units = [prefix / "lib/systemd/system" / unit for unit in [*UNITS, "ringvote.target"]]
    assert output_of("systemd-analyze", "verify", *units, MANPATH=f"{prefix}/share/man") == ""


@pytest.mark.parametrize("unit", UNITS)
def test_each_unit_is_tightly_sandboxed(prefix, unit):
    path = prefix / "lib/systemd/system" / unit
    report = output_of("systemd-analyze", "security", "--offline=true", path)
    assert float(re.search(rf"exposure level for {unit}: ([\d.]+)", report)[1]) <= EXPOSURE_LIMIT


def test_the_units_differ_only_in_their_daemon():
    def shared_lines(daemon):
        lines = (ROOT / f"systemd/ringvote-{daemon}.service").read_text().splitlines()
        own = ("Description=", "ExecCondition=")
        return [line.replace(daemon, "DAEMON") for line in lines if not line.startswith(own)]

    assert shared_lines("kvd") == shared_lines("workerd") == shared_lines("coordinatord")
