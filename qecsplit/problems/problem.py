"""From settings to the thing that is sampled: a circuit, a decoder, and so a failing set."""

from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Bools
from qecsplit.config.keys import Config, no_effect
from qecsplit.decoders.checks import check_decoder
from qecsplit.decoders.desaturation import Desaturation
from qecsplit.decoders.gap import GapDecoder
from qecsplit.decoders.matching import MatchingDecoder
from qecsplit.decoders.models import graph_distance
from qecsplit.decoders.protocol import Decoder, PostSelects, matches_exactly
from qecsplit.errors import InputError
from qecsplit.faults.annotations import postselected_detectors
from qecsplit.faults.cautions import cautions_of
from qecsplit.faults.compile import compile_with_gates
from qecsplit.faults.revealed import revealed_observables
from qecsplit.faults.scaling import Scaling
from qecsplit.faults.source import Source
from qecsplit.faults.table import FaultTable
from qecsplit.outcomes.chances import ChanceTest
from qecsplit.outcomes.gated import Gated
from qecsplit.problems.decoding import DecoderRequest, build_decoder
from qecsplit.problems.inputs import Inputs, read_inputs
from qecsplit.sampling.cores import shortest_graphlike_logical
from qecsplit.sampling.failure import DISCARDED, FailureTest
from qecsplit.sampling.gaps import quiet_gap, scored_decoder
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import Purpose, fan_out, root

_TRIAL_SHOTS = 16


@dataclass(frozen=True)
class Problem:
    config: Config
    inputs: Inputs
    space: Space
    logical: tuple[int, ...]
    """The effects of a shortest undetectable logical error among the graphlike faults; empty if there is none."""
    warnings: tuple[str, ...]

    @property
    def rounds(self) -> int | None:
        return self.inputs.code.rounds if self.inputs.code else self.config.rounds

    @property
    def notes(self) -> list[str]:
        """What must be said beside the rate."""
        notes = [self.inputs.code.note] if self.inputs.code and self.inputs.code.note else []
        return notes + ["the decoder was left as it is for the noise before rescale"] * bool(self.config.rescale)

    @property
    def promised_weight(self) -> int | None:
        """The least failing weight that the user, or a built-in code's design, promises."""
        config, code = self.config, self.inputs.code
        return config.min_weight or (code.min_weight if code else config.distance and (config.distance + 1) // 2)


def counted_observables(config: Config, source: Source) -> tuple[Bools, Bools]:
    """Those that count, and those that are post-selected."""
    for key in ("observables", "postselect_observables"):
        if (last := max(getattr(config, key), default=0)) >= source.observables:
            raise InputError(
                f"{key}: {source.name} has observables 0 to {source.observables - 1}, so no {last}; choose among those"
            )
    discarding = np.isin(np.arange(source.observables), config.postselect_observables)
    counted = np.isin(np.arange(source.observables), config.observables) if config.observables else ~discarding
    if (counted & discarding).any() or not counted.any():
        raise InputError(
            "an observable that is post-selected cannot fail; leave one that counts out of postselect_observables"
        )
    return counted, discarding


def _extra_detectors(inputs: Inputs, request: DecoderRequest) -> list[str]:
    """A model of another circuit would be taken in silence, and so would one with its observable as a detector."""
    given, own = inputs.decoder_model, inputs.source.detectors
    if not given or given.detectors <= own or "decoder_dem" not in request.keys_read:
        return []
    extra = f"{given.name} has {given.detectors - own:,} more detectors than the circuit, and those never fire"
    return [extra, *(f"in {given.name}, {copy}" for copy in revealed_observables(request.faults()[0], own))]


def _unused_heralds(table: FaultTable, decoder: Decoder, name: str, postselected: Bools) -> list[str]:
    lines = [at for at, statement in enumerate(table.statements) if statement.name.startswith("HERALDED")]
    is_blind = matches_exactly(decoder) or isinstance(decoder, GapDecoder | Desaturation) or name == "fusion_blossom"
    if not (lines and is_blind):
        return []
    heralded = table.effects[table.effect[np.isin(table.statement, lines)[table.location]]]
    if (heralded[:, : table.detectors] @ postselected.astype(int)).all():
        return []
    return [
        f"the circuit has heralded noise (from line {table.statements[lines[0]].line}), and {name} does not use its "
        "heralds, so the rate may be far higher than it need be; pymatching-correlated, bposd, relay-bp and tesseract "
        "use those that are detectors"
    ]


def try_decoder(space: Space, scale: float, shots: int) -> None:
    """Refuse a decoder that fails, or cannot be used, on shots at this scale."""
    test = space.test
    drawn = space.draw(scale, fan_out(root(0, Purpose.TRIAL), shots))
    test.try_decoder(drawn.take(test.verdicts(drawn, decode=False) != DISCARDED))


def _cutoff_past_quiet(space: Space) -> list[str]:
    if not (decoder := scored_decoder(space.test)):
        return []
    quiet = quiet_gap(space.test)
    warning = f"min_gap is above {quiet:.4g}, the gap when no detector fires, so hardly any shot may be kept; lower it"
    return [warning] * (0 <= quiet < decoder.min_gap)


def build_problem(config: Config, inputs: Inputs | None = None) -> Problem:
    inputs = inputs or read_inputs(config)
    source = inputs.source
    table, gates = compile_with_gates(source)
    table = table.widened(inputs.decoder_model.detectors if inputs.decoder_model else 0)
    scaling = Scaling(source, table, config.target, config.hold_tags)
    postselected, unheeded = postselected_detectors(source, config.postselect)
    postselected = np.pad(postselected, (0, table.detectors - source.detectors), constant_values=postselected.all())
    warnings = list(cautions_of(source, config.target, config.hold_tags))
    warnings += revealed_observables(table)
    if config.tagged_gates and not gates:
        warnings.append(f"tagged_gates has no effect: {source.name} has no T gate")
    observables, discarding = counted_observables(config, source)
    request = DecoderRequest(config, inputs, table, scaling, postselected)
    decoder, name = build_decoder(request)
    if isinstance(decoder, PostSelects):
        postselected, unheeded = postselected | decoder.postselected_detectors, []
    warnings = [*unheeded, *warnings, *_extra_detectors(inputs, request)]
    warnings += request.warnings + [no_effect(key, f"the decoder {name}") for key in request.unread()]
    warnings += _unused_heralds(table, decoder, name, postselected)
    check_decoder(decoder, name, np.zeros((2, (table.detectors + 7) // 8), np.uint8), table.observables)
    if gates:
        decoder = gated = Gated(table, gates, decoder, postselected, observables, discarding)
        make_test = ChanceTest if gated.is_closed else FailureTest
        space = Space(gated.table, scaling, gated, name, gated.rigid, observables, discarding, make_test)
    else:
        space = Space(table, scaling, decoder, name, postselected, observables, discarding)
    try_decoder(space, config.target, _TRIAL_SHOTS)
    warnings += _cutoff_past_quiet(space)

    logical = shortest_graphlike_logical(space.table)
    graph = decoder.model if isinstance(decoder, MatchingDecoder) else None
    if graph is not None and observables.all() and (distance := graph_distance(graph) or len(logical)) < len(logical):
        warnings.append(
            f"the matching graph has distance {distance}, but the circuit's own graphlike faults need "
            f"{len(logical)}: decomposing its errors lowers the distance, and another --decoder may do better"
        )
    return Problem(config, inputs, space, logical, tuple(warnings))
