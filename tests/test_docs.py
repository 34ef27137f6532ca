"""The manual's examples run, its links lead somewhere, and it covers every key.

Each page runs in order in its own folder, which holds configs/ and a memory.stim that stands for the reader's circuit.

- In a shell block or an indented one, the `qecsplit` commands run, without their `mpirun`. They must exit 0, or as
  a comment on the line says: `# exit 3`. `grep` runs too, and so does `cat` of a here-document into a file.
- A `python` block runs, in one namespace for the page.
- A block whose first line is a file name in a comment, such as `# sweep.toml`, is saved under that name.
- A `text` block is left alone.

The tutorial is run in full by test_tutorial.py.
"""

import contextlib
import glob
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import stim
from commands import call

import qecsplit
from qecsplit import limits
from qecsplit.config.keys import CODES, DEFAULTS, KEYS, key_named

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
INDENTED = re.compile(r"^    ((?:\$ )?(?:qecsplit|grep) .*)", re.MULTILINE)
HERE_DOCUMENT = re.compile(r"^cat > ?(\S+) <<'?(\w+)'?\n(.*?)^\2\n", re.MULTILINE | re.DOTALL)
SHELLS = ("", "sh", "bash", "shell", "console")
by_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(name):
    return (ROOT / "docs" / name).read_text()


def blocks_of(text):
    """In order. A command that is only indented counts as a shell block."""
    parts = BLOCK.split(text)
    for at in range(0, len(parts), 4):
        yield from (("", "sh", line) for line in INDENTED.findall(parts[at]))
        if block := parts[at + 1 : at + 4]:
            yield block


def capped(words):
    """The command with less work to do, and the further exit statuses that this allows."""
    if words[0] == "prune" and not words[1].endswith(".h5"):
        return [*words, "--patterns", "20", "--max-sets", "1000"], ()
    if words[0] not in ("run", "mc") or "--help" in words:
        return words, ()
    if any("configs/paper/" in word for word in words) or "--max-seconds" in words:
        return [*words, "--max-seconds", "1e-9"], (75,)
    if words[0] == "mc":
        return [*words, "--max-shots", "1e5"], (3,)
    return [*words, "--rel-error", "0.5"], ()


def run_line(line):
    if (plain := line.removeprefix("$ ")).startswith("grep "):
        subprocess.run(plain, shell=True, check=True)
    stated = re.search(r"(?:#.*\bexits?|test \$\? =) (\d+)", line)
    for part in line.split("&&"):
        found = re.fullmatch(r"(?:mpirun -n \S+ )?(?:\.venv/bin/)?qecsplit (.*)", part.strip().removeprefix("$ "))
        if not found:
            continue
        words = shlex.split(found[1], comments=True)
        cut = next((at for at, word in enumerate(words) if word in (">", "|", "||")), len(words))
        words, rest = words[:cut], words[cut:]
        words, allowed = capped([name for word in words for name in sorted(glob.glob(word)) or [word]])
        outcome = call(*words, status=None)
        assert outcome.status in (int(stated[1]) if stated else 0, *allowed), f"{line}\n{outcome.err}"
        if rest[:1] == [">"]:
            Path(rest[1]).write_text(outcome.out)


@pytest.mark.parametrize("page", [page for page in PAGES if page.name != "tutorial.md"], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setenv("MPLBACKEND", "agg")
    shutil.copytree(ROOT / "configs", "configs")
    noise = dict.fromkeys(["after_clifford_depolarization", "before_measure_flip_probability"], 1e-3)
    stim.Circuit.generated("surface_code:rotated_memory_z", distance=5, rounds=5, **noise).to_file("memory.stim")
    text, namespace = page.read_text(), {"__name__": "__main__"}
    assert 2 * len(BLOCK.findall(text)) == len(re.findall(r"^ *```", text, re.MULTILINE)), "a block is not closed"
    for indent, language, body in blocks_of(text):
        body = re.sub(f"^{indent}", "", body, flags=re.MULTILINE)
        if language == "toml":
            for word in tomllib.loads(body):
                key_named(word, f"{page.name}: ")
        if language != "text" and (named := re.match(r"# ([\w-]+\.(?:toml|py|stim|dem))\n", body)):
            Path(named[1]).write_text(body)
        elif language == "python":
            exec(compile(body, str(page), "exec"), namespace)
        elif language in SHELLS:
            for name, _, content in HERE_DOCUMENT.findall(body):
                Path(name).write_text(content)
            for line in HERE_DOCUMENT.sub("", body).replace("\\\n", " ").splitlines():
                run_line(line)
    with contextlib.suppress(KeyError):
        sys.modules["matplotlib.pyplot"].close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@by_page
def test_relative_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text()))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_every_config_key_is_documented_with_its_default():
    rows = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", text_of("config.md").partition("## Keys")[2], re.MULTILINE))
    assert rows.keys() == KEYS.keys()
    for name, default in DEFAULTS.settings().items():
        if default not in (None, []):
            assert tomllib.loads(f"value = {rows[name].strip('`')}")["value"] == default, name
    assert [code for code in CODES if f"`{code}`" not in text_of("config.md")] == []


def test_every_limit_is_documented():
    values = {name: value for name, value in vars(limits).items() if name.startswith("MAX_")}
    values["MAX_FILE_BYTES"] >>= 20
    section = text_of("circuits.md").partition("## Limits")[2]
    assert sorted(re.findall(r"\| ([\d,]+)(?: MB)? \|$", section, re.MULTILINE)) == sorted(
        f"{value:,}" for value in values.values()
    )


def test_every_json_key_is_documented():
    settings = {"code": "repetition_code:memory", "distance": 3, "p": 1e-4}
    split, counted = qecsplit.estimate(**settings), qecsplit.monte_carlo(**settings, scale=100)
    keys = {*split.to_json(), *counted.to_json(), *split.rungs[0], *split.at(2), *split.spectrum()[0]}
    assert {key for key in keys if f"`{key}`" not in text_of("results.md")} == set()
