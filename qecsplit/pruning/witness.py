"""The distance of a user's circuit, with its witness in the terms of their file."""

import contextlib
from typing import Any

import numpy as np

from qecsplit.arrays import Ints
from qecsplit.clusters.depth import MOST_MEMBERS
from qecsplit.clusters.growth import growth_on, levels
from qecsplit.clusters.hypergraph import ClusterModel
from qecsplit.config.keys import Config
from qecsplit.decoders.checks import ZeroDecoder
from qecsplit.distances.bounds import distance_of
from qecsplit.errors import InputError, Interrupted
from qecsplit.faults.cautions import cautions_of
from qecsplit.faults.compile import compile_faults
from qecsplit.faults.scaling import Scaling
from qecsplit.faults.source import Source
from qecsplit.faults.table import FaultTable
from qecsplit.parallel.stopping import Stop
from qecsplit.problems.problem import counted_observables
from qecsplit.pruning.explain import Explainer, Shot
from qecsplit.pruning.export import exported
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import Purpose, root

DEFAULT_SECONDS = 60.0
_WIDTH, _EQUAL_ODDS = 5000, 1e-3


def _grown(source: Source, table: FaultTable, stop: Stop) -> list[Ints]:
    """The lightest logical errors of a growth in which every fault is as likely as any other."""
    every, none = np.ones(table.observables, bool), np.zeros(table.observables, bool)
    decoder, scaling = ZeroDecoder(table.observables), Scaling(source, table, 1 / 2)
    model = ClusterModel(Space(table, scaling, decoder, "none", np.ones(table.detectors, bool), every, none))
    odds = model.odds(scaling.target)._replace(mechanism=np.full(len(model.effect), _EQUAL_ODDS))
    with contextlib.suppress(Interrupted):
        growth = growth_on(model, odds, logical=True)
        for level in levels(growth, np.full(MOST_MEMBERS, _WIDTH), root(0, Purpose.PRUNE), stop.poll):
            if len(level.clusters.weight):
                return [*model.effect[level.clusters.members[:MOST_MEMBERS]]]
    return []


def distance_report(config: Config, source: Source, stop: Stop) -> tuple[dict[str, Any], str | None]:
    """What `qecsplit distance --json` prints; and the circuit with only the witness's faults, if there is one."""
    if source.t_gates:
        raise InputError(f"{source.name} has T gates, so a set of faults fails by chance; use prune --postselect all")
    whole, counted = compile_faults(source), counted_observables(config, source)[0]
    table = whole if counted.all() else whole.projected(np.pad(counted, (whole.detectors, 0), constant_values=True))
    stop.has_progressed = True
    stop.after(config.max_seconds or DEFAULT_SECONDS)
    found = distance_of(table, lambda: not stop.requested, lambda: _grown(source, table, stop))
    faults, witness = tuple(found.witness.tolist()), None
    if faults:
        lost = tuple((table.symptoms(found.witness) - table.detectors).tolist())
        witness = Explainer(source, whole).shot(Shot(faults, lost, None))
    summary = {
        "at_least": found.at_least,
        "at_most": len(faults) or None,
        "exact": found.is_settled,
        "witness": witness,
        "warnings": list(cautions_of(source, 1.0, ())),
    }
    return summary, exported(source, whole, faults) if faults else None
