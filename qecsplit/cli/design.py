"""`qecsplit design`: the least distance that meets a rate."""

import argparse
import importlib.util
import os
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from qecsplit.cli.design_text import design_text, footprint_text, swept_text
from qecsplit.cli.estimating import exit_status
from qecsplit.cli.options import add_config_flags, add_task_flag, check_writable, chosen_tasks, flags_of
from qecsplit.cli.output import STOPPED, print_json, say
from qecsplit.cli.tables import with_error
from qecsplit.config.keys import CODES, KEYS
from qecsplit.errors import InputError, suggest
from qecsplit.parallel.stopping import Stop
from qecsplit.runs.display import ProgressDisplay
from qecsplit.text import ending_of

if TYPE_CHECKING:
    from qecsplit.designs.family import Maker
    from qecsplit.designs.measurement import Measurement
    from qecsplit.designs.questions import Question
    from qecsplit.parallel.team import Team

_LISTS = {
    "distance": "the distances to choose from; for files, that of each (default: the odd ones, or from the names)",
    "rounds": "one number, or one for each distance (default: the distance, or from the names)",
    "p": "the error rate of a code, a function or --add-noise; several draw the footprint",
    "target_p": "scale circuits that were written at --p to these",
    "scale": "or multiply every probability by these",
}
_DPI = 200
_EXAMPLES = """examples:
  qecsplit design surface_code:rotated_memory_z --p 1e-3 --per-round 1e-12
  qecsplit design surface --p 1e-4 3e-4 1e-3 --per-round 1e-12 --draw footprint.pdf
  qecsplit design d=*.stim --per-round 1e-9                    distances and rounds from the names
  mpirun -n 50 qecsplit design codes.py:memory --per-round 1e-12     memory(distance) returns a stim.Circuit

exit status: 0 found; 2 bad input; 3 no sure answer, and it says why; 75 stopped early (the same command resumes)
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    parser.add_argument("input", nargs="*", help="a built-in code, .stim or .dem files, FILE.py:FUNCTION, or a config")
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    parser.add_argument("--draw", type=Path, metavar="FILE", help="the footprint (default: DIRECTORY/footprint.png)")
    add_task_flag(parser)
    add_config_flags(parser, "design")
    family = parser.add_argument_group("family")
    for name, help_text in _LISTS.items():
        family.add_argument("--" + name.replace("_", "-"), nargs="+", action="extend", metavar="X", help=help_text)
    of_circuits = [name for name, key in KEYS.items() if key.group == "circuit" and name not in {"circuit", *_LISTS}]
    add_config_flags(parser, *of_circuits, "decoder", "method", "budget")


def _module_at(file: Path) -> ModuleType:
    """Under a name of its own, since the file's may be that of a library, as `code.py` is."""
    spec = importlib.util.spec_from_file_location("qecsplit_family", file)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _function(reference: str) -> "Maker":
    place, _, name = reference.rpartition(":")
    file = Path(place).expanduser() if place.endswith(".py") else None
    sys.path.append(str(file.absolute().parent) if file else os.getcwd())
    try:
        names = vars(_module_at(file) if file else importlib.import_module(place))
    except (Exception, SystemExit) as error:
        hint = "check the file" if file else f"if it is a built-in code, {suggest(reference, CODES)}"
        raise InputError(f"cannot load {place}: {type(error).__name__}: {error}; {hint}") from error
    if not callable(maker := names.get(name)):
        raise InputError(f"{place} has no function {name}; give one that takes a distance and returns a circuit")
    found: Maker = maker
    return found


def _questions(arguments: argparse.Namespace) -> list["Question"]:
    from qecsplit.designs.questions import questions_of

    kinds: dict[str, list[str]] = {"config": [], "circuit": [], "code": [], "function": []}
    for word in arguments.input:
        kind = {".toml": "config", ".stim": "circuit", ".dem": "circuit"}.get(ending_of(Path(word)))
        kind = kind or ("code" if word in CODES else "function" if re.fullmatch(r".+:\w+", word) else None)
        if kind is None:
            raise InputError(
                f"{word} is no .toml, .stim or .dem file, FILE.py:FUNCTION or code; {suggest(word, CODES)}"
            )
        kinds[kind].append(word)
    kinds["code"] += [arguments.code] if arguments.code else []
    if len(kinds["config"]) > 1 or len(kinds["function"]) > 1:
        raise InputError("a design takes one config and one function at most; remove the others")
    given = flags_of(arguments) | {key: kinds[key] for key in ("circuit", "code") if kinds[key]}
    flags = {
        key: value[0] if key in {*_LISTS, "code"} and isinstance(value, list) and len(value) == 1 else value
        for key, value in given.items()
    }
    config = Path(kinds["config"][0]).expanduser() if kinds["config"] else None
    return questions_of(config, flags, _function(kinds["function"][0]) if kinds["function"] else None)


def _answer(question: "Question", team: "Team", stop: Stop) -> dict[str, Any]:
    with team.together():
        from qecsplit.api.designing import resolver
        from qecsplit.designs.driver import answer

    display = ProgressDisplay()

    def tell(one: "Measurement") -> None:
        display.clear()
        rate = with_error(one.summary["per_round_error_rate"], one.summary["per_round_stderr"])
        say(f"distance {one.distance}: {rate or 'no rate for'} a round")

    try:
        return answer(question, resolver(), team, stop, watch=display, tell=tell)
    finally:
        display.clear()


def _draw(summaries: list[dict[str, Any]], path: Path) -> None:
    from qecsplit.plots.footprint import footprint_figure
    from qecsplit.plots.saving import save_figure

    save_figure(footprint_figure(summaries), path, _DPI)
    say(f"wrote {path}")


def _design_all(arguments: argparse.Namespace, team: "Team", stop: Stop) -> int:
    with team.together():
        from qecsplit.plots.saving import check_format

        questions = chosen_tasks(_questions(arguments), arguments)
        picture = arguments.draw and check_writable(arguments.draw)
        if picture:
            check_format(picture)
    summaries, several = [], len(questions) > 1
    for question in questions:
        if several:
            say(f"design for {swept_text(question.swept)}")
        summaries.append(summary := _answer(question, team, stop))
        for warning in summary["warnings"]:
            say(f"qecsplit: warning: {warning}")
        if team.leads and not arguments.json:
            print(design_text(summary) + "\n" * several, flush=True)
        if summary["status"] != "finished":
            say("qecsplit: stopped early and checkpointed; the same command resumes")
            break
    status = exit_status(summaries)
    if team.leads and arguments.json:
        print_json({"tasks": summaries} if several else summaries[0])
    elif team.leads and several:
        print(footprint_text(summaries), flush=True)
    if team.leads and status != STOPPED and (picture or several):
        _draw(summaries, picture or questions[0].directory / "footprint.png")
    return status


def main(arguments: argparse.Namespace) -> int:
    stop = Stop()
    stop.on_signals()
    from qecsplit.parallel.team import join_team

    try:
        team = join_team()
        with team.together():
            return _design_all(arguments, team, stop)
    finally:
        stop.ignore_signals()
