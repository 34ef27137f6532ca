"""What pruning found, and what can be done with a core afterwards."""

import copy
import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qecsplit.config.keys import Config, make_config
from qecsplit.errors import InputError
from qecsplit.faults.compile import compile_faults
from qecsplit.faults.source import read_source
from qecsplit.problems.inputs import Inputs, stored_code
from qecsplit.problems.problem import Problem, build_problem
from qecsplit.pruning.crumble import crumble_url
from qecsplit.pruning.explain import Explainer, Shot
from qecsplit.pruning.export import exported, simulated
from qecsplit.sampling.failure import DISCARDED

SHOWN = 3


@dataclass(frozen=True)
class PruneResult:
    """Cores are numbered as in `to_json()["cores"]`, lightest first."""

    config: Config
    inputs: Inputs
    summary: dict[str, Any]
    cores: list[Shot]
    origins: list[Shot]
    """For each core, the first pattern that was pruned to it; the core itself if it was not found by pruning."""

    @property
    def min_weight(self) -> int | None:
        """The weight of the lightest failure found, if any was."""
        return len(self.cores[0].faults) if self.cores else None

    def to_json(self, linked: Iterable[int] | None = None) -> dict[str, Any]:
        """Plain values, as `qecsplit prune --json` prints them. Links are long, so only a few cores get one."""
        summary = copy.deepcopy(self.summary)
        for core in range(len(self.cores))[:SHOWN] if linked is None else linked:
            summary["cores"][core]["crumble_url"] = None if self.inputs.source.is_dem else self.crumble_url(core)
        return summary

    @functools.cached_property
    def explainer(self) -> Explainer:
        return Explainer(self.inputs.source, compile_faults(self.inputs.source))

    def checked(self, core: int) -> int:
        if not 0 <= core < len(self.cores):
            known = f"the cores are 0 to {len(self.cores) - 1}" if self.cores else "no failure was found"
            raise InputError(f"there is no core {core}; {known}")
        return core

    def export(self, core: int = 0) -> str:
        """The circuit or model in Stim's text, with this core's faults certain and no other noise."""
        return exported(self.inputs.source, self.explainer.table, self.cores[self.checked(core)].faults)

    def crumble_url(self, core: int = 0) -> str:
        if self.inputs.source.is_dem:
            raise InputError("Crumble shows circuits, and these are the cores of a model; prune the circuit")
        return crumble_url(self.export(core))

    def rebuilt_problem(self, flags: Mapping[str, object]) -> Problem:
        """The stored circuit with its decoder, or with the one that these decoder settings make of it."""
        config = make_config({**self.config.settings(), **flags})
        model = read_source(Path(str(config.decoder_dem))) if "decoder_dem" in flags else self.inputs.decoder_model
        return build_problem(
            config,
            replace(
                self.inputs,
                decoder_model=model,
                code=stored_code(config, self.inputs.source, self.summary.get("decoder")),
            ),
        )

    def replay(self, problem: Problem, core: int = 0) -> dict[str, Any]:
        """Run a core through Stim's simulator and then the decoder of `problem`, which must have the same circuit."""
        source, test = self.inputs.source, problem.space.test
        if problem.inputs.source.digest() != source.digest():
            raise InputError(
                f"the cores are faults of another circuit than {problem.inputs.source.name}; a replay can change only "
                "the decoder, so prune the new circuit afresh"
            )
        if source.t_gates:
            raise InputError("--replay uses Stim's simulator, which has no T gate; --export the core for another")
        detectors, flipped = simulated(self.export(core), is_dem=source.is_dem)
        detectors = np.pad(detectors, (0, len(test.postselected) - len(detectors)))
        discarded, lost = bool((detectors & test.postselected).any()), np.zeros_like(flipped)
        if not discarded:
            # As in sampling, the decoder is spared the detectors that cannot change its answer.
            seen = np.isin(np.arange(len(detectors)), problem.space.table.effects.indices)
            answer = test.decode(np.packbits([detectors & seen], axis=1, bitorder="little"))[0]
            wrong = np.unpackbits(answer, count=len(flipped), bitorder="little") != flipped
            discarded, lost = bool((wrong & test.discarding).any()), wrong & test.observables
            if answer[(len(flipped) + 7) // 8 :].any():  # the decoder gave up
                discarded, lost = test.effects.if_marked == DISCARDED, test.observables
        return {
            "core": core,
            "weight": len(self.cores[core].faults),
            "detectors": np.flatnonzero(detectors).tolist(),
            "observables": np.flatnonzero(flipped).tolist(),
            "lost_observables": [] if discarded else np.flatnonzero(lost).tolist(),
            "outcome": "discarded" if discarded else "fails" if lost.any() else "corrected",
        }
