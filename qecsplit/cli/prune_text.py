"""What pruning found, for a person to read."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from qecsplit.cli.output import table

_WIDTH = 110
_LONGEST_INSTRUCTION = 48
_MOST_DETECTORS = 6
_MOST_LINES = 4
_LONGEST_LINK = 2000


def _place(name: object, coordinates: Sequence[float]) -> str:
    return f"{name}({', '.join(f'{value:g}' for value in coordinates)})" if coordinates else str(name)


def _named(letter: str, indices: Iterable[int]) -> list[str]:
    return [f"{letter}{index}" for index in indices]


def _paragraph(label: str, words: Iterable[str], separator: str = "  ") -> str:
    """Wrapped between the words and never inside one."""
    text = separator.join(word.replace(" ", "\0") for word in words) or "none"
    lines = textwrap.wrap(text, _WIDTH, initial_indent=f"  {label:<12}", subsequent_indent=" " * 14)
    return "\n".join(lines).replace("\0", " ")


def _fault_row(number: int, fault: dict[str, Any]) -> list[object]:
    record = ("herald" if fault["pauli"] else "flip") if fault["flips_record"] else None
    fired = _named("D", fault["detectors"])
    if len(fired) > _MOST_DETECTORS:
        fired[_MOST_DETECTORS - 1 :] = [f"and {len(fired) - _MOST_DETECTORS + 1} more"]
    instruction = fault["instruction"]
    if len(instruction) > _LONGEST_INSTRUCTION:
        instruction = f"{instruction[: _LONGEST_INSTRUCTION // 2]}...{instruction[-_LONGEST_INSTRUCTION // 2 :]}"
    return [
        number,
        fault["line"],
        instruction,
        fault["tick"],
        ",".join(map(str, fault["repeat"])) or None,
        " ".join(map(_place, fault["qubits"], fault["coordinates"])) or None,
        " + ".join(filter(None, [fault["pauli"], record])) or None,
        " ".join([*fired, *_named("L", fault["observables"])]) or None,
    ]


def fault_table(core: dict[str, Any]) -> str:
    header = ["fault", "line", "instruction", "tick", "repeat", "qubits", "error", "flips"]
    return table(header, [_fault_row(at, fault) for at, fault in enumerate(core["faults"], 1)])


def _link(number: int, url: str, long_links: bool) -> str:
    if len(url) > _LONGEST_LINK and not long_links:
        url = f"--core {number} prints the link ({len(url):,} characters); with --draw core.html, a page opens it"
    return f"  {'crumble':<12}{url}"


def _core(number: int, core: dict[str, Any], patterns: int, long_links: bool) -> str:
    def detector(index: int) -> str:
        return "boundary" if index < 0 else _place(f"D{index}", core["detector_coordinates"][str(index)])

    found = f"from {core['count']:,} of {patterns:,} patterns" if core["count"] else "found by search, not in a pattern"
    if (chance := core.get("failure_chance", 1)) < 1:
        share = f"{chance:.0%}" if chance >= 0.02 else f"1 / {1 / (chance or 1):,.0f}"
        found += f"; it fails {share} of the time" if chance else "; it failed once, and not when tried again"
    lines = [f"Core {number}: weight {core['weight']}, {found}", textwrap.indent(fault_table(core), "  ")]
    lines.append(_paragraph("detectors", map(detector, core["detectors"])))
    if hits := core.get("hits_t_gates"):
        places = [f"qubit {qubit} on line {line}" for line, qubit in hits]
        lines.append(_paragraph("T gates hit", [*places, "(these flip more symptoms, by chance)"], ";  "))
    if core["correction"] is not None:
        lines.append(_paragraph("correction", (" - ".join(map(detector, edge)) for edge in core["correction"]), ";  "))
    lost = [
        f"L{index}, which flips unnoticed"
        if index in core["observables"] or core.get("hits_t_gates")
        else f"L{index}, which the decoder flips"
        for index in core["lost_observables"]
    ]
    lines.append(_paragraph("lost", lost, ";  "))
    if core.get("crumble_url"):
        lines.append(_link(number, core["crumble_url"], long_links))
    return "\n".join(lines)


def _common_lines(cores: list[dict[str, Any]]) -> str:
    """A flaw in one place shows as a line that the lightest cores share."""
    lightest = [core for core in cores if core["weight"] == cores[0]["weight"]]
    lines = Counter(line for core in lightest for line in sorted({fault["line"] for fault in core["faults"]}))
    listed = ", ".join(f"{line} (in {count:,})" for line, count in lines.most_common(_MOST_LINES))
    return f"\nCommonest lines in the {len(lightest):,} lightest cores: {listed}" if len(lightest) > 1 else ""


def _searches(summary: dict[str, Any]) -> list[str]:
    subsets, lines = summary["subsets"], []
    if summary["pairs"] is None:
        lines.append("Pairs were not all tried: there are more than --max-sets.")
    what = f"Every subset of fewer than {subsets['below']} faults was tried"
    if subsets["done"] < subsets["cores"]:
        lines.append(f"{what} for only {subsets['done']:,} of {subsets['cores']:,} cores; raise --max-sets for more.")
    elif subsets["cores"] and subsets["below"] > 1:
        lines.append(f"{what} for each core.")
    return lines


def _verdict(summary: dict[str, Any]) -> str:
    sections = {"Proved": summary["verdict"]["proved"], "Evidence": summary["verdict"]["evidence"] + _searches(summary)}
    return "\n".join(
        "\n".join(
            [
                f"{title}:",
                *(textwrap.fill(line, _WIDTH, initial_indent="  - ", subsequent_indent="    ") for line in lines),
            ]
        )
        for title, lines in sections.items()
        if lines
    )


def _chain(chain: dict[str, Any]) -> str:
    rows = [
        [core["first_step"], core["count"], core["weight"], " ".join(_named("D", core["detectors"])) or None]
        for core in chain["cores"]
    ]
    title = f"One {chain['proposal']} chain at scale {chain['scale']:.3g}: "
    title += f"{len(rows)} distinct cores in {chain['steps']:,} steps"
    return f"{title}\n" + textwrap.indent(table(["first step", "repeats", "weight", "detectors"], rows), "  ")


def report(summary: dict[str, Any], shown: Sequence[int], *, long_links: bool = False) -> str:
    """The verdict comes last, where a terminal leaves it in view."""
    cores, patterns = summary["cores"], summary["patterns"]
    parts = [_core(number, cores[number], patterns, long_links) for number in shown]
    if cores:
        origin = f"scale {summary['scale']:.3g}" + ("" if summary["rung"] is None else f" (rung {summary['rung']})")
        rows = [
            [weight, count, sum(core["weight"] == int(weight) for core in cores)]
            for weight, count in summary["weights"].items()
        ]
        parts.append(
            f"{patterns:,} patterns from {origin}; {len(shown)} of {len(cores):,} distinct cores shown\n"
            + textwrap.indent(table(["weight", "patterns", "distinct cores"], rows), "  ")
            + (_common_lines(cores) if summary["verdict"]["fault_tolerant"] is False else "")
        )
    if summary["chain"]:
        parts.append(_chain(summary["chain"]))
    return "\n\n".join([*parts, _verdict(summary)])


def replay_report(replays: list[dict[str, Any]], most: int) -> str:
    """Those that still fail are listed first."""
    rows = [
        [
            replay["core"],
            replay["weight"],
            replay["outcome"],
            " ".join(_named("L", replay["lost_observables"])) or None,
            " ".join(_named("D", replay["detectors"]) + _named("L", replay["observables"])) or None,
        ]
        for replay in sorted(replays, key=lambda replay: replay["outcome"] != "fails")[:most]
    ]
    failing = sum(replay["outcome"] == "fails" for replay in replays)
    listing = table(["core", "weight", "outcome", "lost", "flipped in Stim's simulator"], rows)
    return f"{listing}\n{failing} of {len(replays)} replayed cores fail."
