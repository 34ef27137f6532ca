"""Stim's two text formats as statements that remember their line."""

import contextlib
import gc
import math
import re
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from qecsplit.errors import InputError
from qecsplit.limits import MAX_NESTING, MAX_REPEAT

_REPEAT = re.compile(r"repeat(?:\[([^\]]*)\])?(?:\(\s*\))?\s+(\d+)\s*\{", re.IGNORECASE)
_INSTRUCTION = re.compile(r"(\w+)(?:\[([^\]]*)\])?\s*(?:\(([^)#]*)\))?([^#]*)", re.ASCII)
_ESCAPES = {"\\n": "\n", "\\r": "\r", "\\B": "\\", "\\C": "]"}


@dataclass(frozen=True, slots=True)
class Statement:
    line: int
    name: str
    tag: str
    """As written, with Stim's escapes."""
    arguments: tuple[float, ...]
    targets: str

    @property
    def plain_tag(self) -> str:
        return re.sub(r"\\[nrBC]", lambda escape: _ESCAPES[escape[0]], self.tag)

    def has_tag(self, names: Collection[str]) -> bool:
        """A user may give a tag with or without its escapes, and a setting loses the spaces around it."""
        return bool(names and self.tag) and any(tag in names for tag in (self.tag.strip(), self.plain_tag.strip()))

    def __str__(self) -> str:
        tag = f"[{self.tag}]" if self.tag else ""
        arguments = f"({', '.join(map(repr, self.arguments))})" if self.arguments else ""
        return f"{self.name}{tag}{arguments} {self.targets}".rstrip()


@dataclass(frozen=True, slots=True)
class Repeat:
    line: int
    count: int
    body: list["Statement | Repeat"]
    tag: str = ""
    """Only added noise reads it, so it is not rendered."""


Block = Sequence[Statement | Repeat]


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Statements and sets of integers form no cycles, but searching millions of them takes a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _statement(text: str, line: int, where: str) -> Statement:
    found = _INSTRUCTION.match(text)
    if not found:
        raise InputError(f"{where}: cannot read {text[:40]!r}; start a comment with #")
    name, tag, listed, targets = found.groups()
    try:
        # To Stim a blank is 0, even if it is all that the parentheses hold.
        words = [] if listed is None else listed.replace("\u2212", "-").split(",")
        arguments = tuple(float(word.strip() or 0) for word in words)
    except ValueError:
        arguments = (math.nan,)
    if not all(map(math.isfinite, arguments)):
        raise InputError(f"{where}: the arguments of {name} must be numbers, not ({listed[:40]})")
    targets = " ".join(targets.split()).replace(" *", "*").replace("* ", "*")
    return Statement(line, sys.intern(name), tag or "", arguments, targets)


def parse(text: str, file_name: str) -> Block:
    """Split text into statements and REPEAT blocks. What the statements mean is not checked here."""
    top: list[Statement | Repeat] = []
    open_blocks: list[Repeat] = []
    for line, rest in enumerate(text.split("\n"), 1):
        while (rest := rest.strip()) and not rest.startswith("#"):
            where = f"{file_name}, line {line}"
            body = open_blocks[-1].body if open_blocks else top
            if rest.startswith("}"):
                if not open_blocks:
                    raise InputError(f"{where}: this }} closes no REPEAT block; remove it")
                open_blocks.pop()
                rest = rest[1:]
            elif found := _REPEAT.match(rest):
                open_blocks.append(Repeat(line, int(found[2].lstrip("0")[:30] or 0), [], found[1] or ""))
                body.append(open_blocks[-1])
                if not 1 <= open_blocks[-1].count <= MAX_REPEAT:
                    raise InputError(f"{where}: a REPEAT count must be from 1 to the limit of {MAX_REPEAT:,}")
                if len(open_blocks) > MAX_NESTING:
                    raise InputError(f"{where}: REPEAT blocks nest deeper than the limit of {MAX_NESTING}")
                rest = rest[found.end() :]
            else:
                body.append(_statement(rest, line, where))
                break
    if open_blocks:
        raise InputError(f"{file_name}, line {open_blocks[-1].line}: this REPEAT block has no closing }}")
    return top


def written(block: Block, times: int = 1) -> Iterator[tuple[Statement, int]]:
    """Each statement once, with the number of times that it runs."""
    for item in block:
        if isinstance(item, Repeat):
            yield from written(item.body, times * item.count)
        else:
            yield item, times


def unrolled(block: Block, *, backward: bool = False) -> Iterator[Statement]:
    """The statements in the order that they run."""
    for item in reversed(block) if backward else block:
        if isinstance(item, Repeat):
            for _ in range(item.count):
                yield from unrolled(item.body, backward=backward)
        else:
            yield item


def rewritten(block: Block, change: Callable[[Statement], Statement]) -> list[Statement | Repeat]:
    """A copy with every statement changed. Empty REPEAT blocks are dropped."""
    items = [
        replace(item, body=rewritten(item.body, change)) if isinstance(item, Repeat) else change(item) for item in block
    ]
    return [item for item in items if isinstance(item, Statement) or item.body]


def render(block: Block) -> str:
    """Text that Stim reads, with probabilities at full precision."""
    return "\n".join(
        f"REPEAT {item.count} {{\n{render(item.body)}\n}}" if isinstance(item, Repeat) else str(item) for item in block
    )
