"""Every setting, once: its default, its help, and how it is read. Flags, the template and the docs follow this."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from qecsplit import limits
from qecsplit.codes.catalog import CODES
from qecsplit.config import values
from qecsplit.config.values import Reader, choice, integer, number, several
from qecsplit.decoders.options import read_options
from qecsplit.errors import InputError, suggest
from qecsplit.noise.models import MODELS

OBJECT_DECODER = "object:"
"""Starts the stored name of a decoder that was passed as a Python object."""

PARTS = ("qubit", "pair", "kind", "tick", "line", "tag")
"""What a budget can go by."""

_SCALE = number(1e-30, 1e30, closed=True)
_PROBABILITY = number(1e-30, 0.75, closed=True)


class Key(NamedTuple):
    group: str
    """`circuit` and `decoder` fix the problem, `method` the samples; the other groups may change on a resume."""
    read: Reader
    help: str


def _key(group: str, default: Any, read: Reader, help_text: str) -> Any:
    return dataclasses.field(default=default, metadata={"key": Key(group, read, help_text)})


@dataclass(frozen=True, kw_only=True)
class Config:
    """The checked settings of one task."""

    circuit: str | None = _key("circuit", None, values.path, "a .stim or .dem file; a glob makes a sweep")
    code: str | None = _key("circuit", None, choice(*CODES), "a built-in circuit, in place of a file")
    distance: int | None = _key("circuit", None, integer(2, 1000), "the code's distance")
    rounds: int | None = _key("circuit", None, integer(1, limits.MAX_REPEAT), "rounds; gives a per-round rate too")
    levels: int = _key("circuit", 2, integer(1, 2), "levels of concatenation of the Bacon-Shor code")
    noise: str = _key("circuit", "depolarizing", choice("depolarizing", "bit-flip"), "a built-in code's noise")
    basis: str = _key("circuit", "z", choice("z", "x"), "the basis of a css or bivariate bicycle memory")
    detectors: str = _key("circuit", "basis", choice("basis", "all"), "decode that basis's detectors, or all")
    check_matrices: tuple[str, ...] = _key(
        "circuit", (), several(values.path, 2), "for the code css: a file with Hx and Hz, or a file for each"
    )
    code_capacity: bool = _key("circuit", False, values.switch, "for the code css: flip the data alone, once")
    add_noise: str | None = _key(
        "circuit", None, choice(*MODELS), "give a noiseless circuit uniform or si1000 noise at p"
    )
    tagged_gates: bool = _key("circuit", False, values.switch, "read Tsim's S[T] and its kin as non-Clifford gates")
    p: float | None = _key("circuit", None, _PROBABILITY, "a built-in code's error rate, or a file's nominal one")
    scale: float | None = _key("circuit", None, _SCALE, "target noise: every probability times this (default 1)")
    target_p: float | None = _key("circuit", None, _PROBABILITY, "target noise as a value of p, in place of scale")
    hold_tags: tuple[str, ...] = _key("circuit", (), several(values.text), "noise with these tags does not scale")
    rescale: tuple[str, ...] = _key(
        "circuit",
        (),
        several(values.rescaling),
        "PART=FACTOR: multiply that part's noise; the decoder is left as it is",
    )
    observables: tuple[int, ...] = _key("circuit", (), several(integer(0)), "those that count (default all)")
    postselect: tuple[str, ...] = _key(
        "circuit", (), several(values.postselection_rule), "detectors that discard: all, coord4, tag:NAME, index:I,J"
    )
    postselect_observables: tuple[int, ...] = _key(
        "circuit", (), several(integer(0)), "observables that discard a shot when the decoder gets them wrong"
    )

    decoder: str | None = _key(
        "decoder", None, values.text, "pymatching (default), relay-bp, bposd, tesseract and others, or any of sinter's"
    )
    decoder_option: tuple[str, ...] = _key("decoder", (), read_options, "KEY=VALUE: a setting of that decoder")
    decoder_dem: str | None = _key("decoder", None, values.path, "build the decoder from this model")
    custom_decoders: tuple[str, ...] = _key(
        "decoder", (), several(values.function_reference), "MODULE:FUNCTION that returns sinter decoders by name"
    )
    weights: str = _key("decoder", "likelihood", choice("likelihood", "unit"), "the matching graph's edge weights")
    omit_hooks: str | None = _key(
        "decoder", None, choice("x", "z"), "leave these hook edges out of the built-in surface code's decoder"
    )
    min_gap: float | None = _key(
        "decoder", None, number(0, 3000, closed=True), "discard a shot whose gap in dB, or confidence, is below this"
    )
    table_weight: int | None = _key(
        "decoder", None, integer(1, 64), "largest fault set in the table decoder (default: the largest that fits)"
    )

    method: str = _key("method", "population", choice("population", "chains"), "population, or the paper's chains")
    estimator: str | None = _key("method", None, values.text, "use this estimator (default: the first that applies)")
    paths: str = _key(
        "method", "auto", choice("auto", "off"), "where matching allows it, draw failures directly, or check by them"
    )
    proposal: str | None = _key(
        "method", None, choice("subregion", "bv"), "the move (default: subregion for chains, a tuned mix otherwise)"
    )
    slide_share: float | None = _key("method", None, number(0, 0.9, closed=True), "share of steps that slide a fault")
    region_rate: float | None = _key("method", None, number(1e-9, 1), "subregion's region rate (default 1/min_weight)")
    flip_scale: float | None = _key("method", None, _SCALE, "subregion's flip rate, as a scale (default: the rung's)")
    min_weight: int | None = _key("method", None, integer(1, 10_000), "least failing weight (default: estimated)")
    chains: int | None = _key(
        "method", None, integer(2, limits.MAX_CHAINS), "independent chains (default: the ranks, and at least 50)"
    )
    walkers: int | None = _key("method", None, integer(1, 100_000), "walkers in a chain (default: from the pilot)")
    rungs: int | None = _key("method", None, integer(2, limits.MAX_RUNGS), "a geometric ladder of this many rungs")
    ladder: tuple[float, ...] = _key("method", (), several(_SCALE, limits.MAX_RUNGS), "the rungs' scales, start first")
    ladder_p: tuple[float, ...] = _key("method", (), several(_PROBABILITY, limits.MAX_RUNGS), "the rungs' values of p")
    start_scale: float | None = _key("method", None, _SCALE, "the first rung (default: found by a search)")
    start_p: float | None = _key("method", None, _PROBABILITY, "the first rung, as a value of p")
    start_rate: float | None = _key("method", None, number(0, 1), "the logical error rate there, if it is known")
    start_stderr: float = _key("method", 0.0, number(0, 1, closed=True), "the standard error of start_rate")
    rhat: float = _key("method", 1.05, number(1, 100), "chains: a rung runs until R-hat is below this")
    burn_in: float = _key("method", 0.5, number(0, 0.9, closed=True), "chains: share of each rung that is discarded")
    max_steps: int = _key("method", 100_000, integer(8), "chains: most steps of one chain on one rung")
    search_budget: int = _key("method", 4_000_000, integer(1), "decodes, or their worth, to find first failures")
    seed: int = _key("method", 0, integer(0), "fixes every number, for a given number of chains")

    rel_error: float = _key("budget", 0.1, number(1e-6, 1), "work until the standard error is this share of the rate")
    max_passes: int = _key("budget", 1000, integer(1), "most passes down the ladder")
    max_shots: int = _key("budget", 10**9, integer(1), "most shots of plain Monte Carlo")
    max_seconds: float | None = _key("budget", None, number(0), "checkpoint and exit 75 after this long")
    checkpoint_seconds: float = _key("budget", 20.0, number(0, closed=True), "time between checkpoints on disk")
    output: str | None = _key("budget", None, values.path, "the run directory (default: named after the input)")

    patterns: int = _key("prune", 300, integer(1, 10**7), "failing patterns to prune")
    prune_rounds: int = _key("prune", 1000, integer(0, 10**9), "rounds of random removal for each")
    max_removal: int = _key("prune", 4, integer(1, 1000), "most faults removed in one round")
    removal: str = _key("prune", "random", choice("random", "sequential"), "random subsets, or one fault at a time")
    slides: int = _key("prune", 500, integer(0, 10**9), "slides for each core; 0 for the paper's method alone")
    max_sets: int | None = _key(
        "prune", None, integer(0, 10**10), "most pairs, and most subsets of cores, to try (default: by the decoder)"
    )
    chain_steps: int = _key("prune", 0, integer(0, 10**6), "also prune this many consecutive states of one chain")
    require_weight: int | None = _key("prune", None, integer(1), "exit 1 if a failure lighter than this is found")

    per_round: float | None = _key("design", None, number(0, 0.5), "the logical error rate a round to meet")
    max_distance: int = _key("design", 51, integer(2, 1000), "the largest distance to try")

    def scale_of(self, scale: float | None, p: float | None) -> float | None:
        return p / self.p if p is not None and self.p is not None else scale

    @property
    def scales(self) -> tuple[float, ...]:
        """The ladder that was given, which ends at the target; or nothing."""
        given = self.ladder or tuple(p / (self.p or 1) for p in self.ladder_p)
        target = self.scale_of(self.scale, self.target_p)
        if given and target is not None:
            return (*(given[:-1] if abs(given[-1] / target - 1) < 1e-9 else given), target)
        return given

    @property
    def target(self) -> float:
        return self.scales[-1] if self.scales else self.scale_of(self.scale, self.target_p) or 1.0

    @property
    def start(self) -> float | None:
        return self.scales[0] if self.scales else self.scale_of(self.start_scale, self.start_p)

    @property
    def start_variance(self) -> float:
        """Of a known starting rate, over its square."""
        return (self.start_stderr / self.start_rate) ** 2 if self.start_rate else 0.0

    def settings(self, *groups: str) -> dict[str, Any]:
        """Plain values by key, from the given groups or from all."""
        found = {name: getattr(self, name) for name, key in KEYS.items() if not groups or key.group in groups}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in found.items()}

    def chosen(self, *groups: str) -> dict[str, Any]:
        """The settings that are not at their defaults."""
        defaults = DEFAULTS.settings()
        return {name: value for name, value in self.settings(*groups).items() if value != defaults[name]}


KEYS: dict[str, Key] = {field.name: field.metadata["key"] for field in dataclasses.fields(Config)}
DEFAULTS = Config()
LIST_KEYS = frozenset(name for name in KEYS if isinstance(getattr(DEFAULTS, name), tuple))

RIVALS = (
    ("circuit", "code"),
    ("noise", "add_noise"),
    ("code_capacity", "add_noise"),
    ("code_capacity", "rounds"),
    ("code_capacity", "detectors"),
    ("scale", "target_p"),
    ("ladder", "ladder_p", "rungs"),
    ("ladder", "ladder_p", "start_scale", "start_p"),
)
"""At most one key of each set may be given. A flag displaces its rivals in the config."""

WALKING_KEYS = (
    *("rungs", "ladder", "ladder_p", "start_scale", "start_p"),
    *("walkers", "proposal", "slide_share", "region_rate", "flip_scale"),
)
"""Each describes a walk down a ladder, and so asks for one."""


def no_effect(key: str, reader: str) -> str:
    """The warning for a setting that was given and not read."""
    return f"{key} has no effect: {reader} does not read it"


def key_named(word: str, where: str) -> str:
    name = word.strip().lower().replace("-", "_")
    name = "custom_decoders" if name == "custom_decoders_module_function" else name
    if name not in KEYS:
        raise InputError(f"{where}unknown key {word[:60]!r}; {suggest(name, KEYS)}")
    return name


def read_value(name: str, value: object, where: str) -> Any:
    try:
        return KEYS[name].read(value)
    except ValueError as error:
        raise InputError(f"{where}{name} {error}") from None


def _conflict(config: Config) -> str | None:
    given = {name for name in KEYS if getattr(config, name) != getattr(DEFAULTS, name)}
    for rivals in RIVALS:
        if len(both := [name for name in rivals if name in given]) > 1:
            return f"{both[0]} and {both[1]} cannot both be given; remove one"
    needs = [
        ("code", "distance", "distance" in given or config.code == "css"),
        ("code", "check_matrices", "check_matrices" in given or config.code != "css"),
        ("code", "p", "p" in given),
        ("add_noise", "p, the strength of the noise", "p" in given),
        *((name, "p, the file's nominal error rate", "p" in given) for name in ("target_p", "start_p", "ladder_p")),
        ("start_rate", "start_scale, start_p or a ladder", config.start is not None),
        ("start_stderr", "start_rate", "start_rate" in given),
        *(
            (key, f"code = {' or '.join(map(repr, codes))}", config.code in codes)
            for key in KEYS
            if (codes := [name for name, code in CODES.items() if key in code.keys])
        ),
        ("omit_hooks", "code = 'surface'", config.code == "surface"),
        ("table_weight", "decoder = 'table'", (config.decoder or "").lower() == "table"),
    ]
    for name, needed, met in needs:
        if name in given and not met:
            return f"{name} needs {needed}; add it"
    steps = [after - before for before, after in zip(config.scales, config.scales[1:], strict=False)]
    if steps and not (max(steps) < 0 or min(steps) > 0):
        return "the ladder must fall, or rise, all the way from the start to the target; sort it"
    if config.start == config.target and {"rungs", "start_rate"} & given:
        return "the ladder starts at its target; give another start"
    return None


def make_config(settings: Mapping[str, object], where: str = "") -> Config:
    """Check settings one by one and then together. `where` starts each message. None means the default."""
    named = {key_named(word, where): value for word, value in settings.items() if value is not None}
    config = Config(**{name: read_value(name, value, where) for name, value in named.items()})
    if problem := _conflict(config):
        raise InputError(where + problem)
    return config
