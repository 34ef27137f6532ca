"""CPU time to a true 10% on large circuits, beside an earlier release and beside sinter.

    mkdir release && git archive 3188917 | tar -x -C release
    python tools/benchmark_large.py --release release --circuits FOLDER

FOLDER holds the published circuits that CASES names; without it their rows are left out, and named. Each run is the
command, in a process of its own, with its kernels already compiled. The cost of a true 10% is that of a run, times the
real spread over the seeds squared, over 10% squared. With under 8 seeds the reported error stands in for the spread.
"""

import argparse
import functools
import json
import math
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import NamedTuple

import chromobius
import numpy as np
import sinter
import stim
from known import measuring
from known.tori import floquet_memory, toric_memory

HERE = Path(__file__).resolve().parents[2]
FEWEST_SEEDS, SINTER_SECONDS = 8, 2
NOISE = [
    "after_clifford_depolarization",
    "after_reset_flip_probability",
    "before_measure_flip_probability",
    "before_round_data_depolarization",
]
PLAIN, CORRELATED, BP_OSD = "pymatching", "pymatching-correlated", "bposd"
HEADER = ["case", "version", "seeds", "rate", "spread", "reported", "a run", "for 10%", "decodes", "memory", "sinter"]


class Case(NamedTuple):
    circuit: functools.partial | str
    """What builds it, or its file."""
    decoder: str = PLAIN
    flags: tuple[str, ...] = ()
    """With any, or with BP+OSD, sinter is not timed."""
    config: str | None = None
    """In place of `flags`: each version's own file of this name in configs/."""


def generated(distance: int, rounds: int, p: float, code: str = "surface_code:rotated_memory_z") -> functools.partial:
    return functools.partial(stim.Circuit.generated, code, distance=distance, rounds=rounds, **dict.fromkeys(NOISE, p))


def bicycle_memory(distance: int, p: float) -> stim.Circuit:
    return measuring.compiled(code="bivariate-bicycle", distance=distance, p=p, decoder=BP_OSD).inputs.source.circuit()


def flags_like(config: Path) -> tuple[str, ...]:
    """Its settings, but for the circuit and the decoder's name."""
    settings = tomllib.loads(config.read_text())
    kept = {key: settings[key] for key in settings if key not in ("code", "distance", "p", "rounds", "decoder")}
    return tuple(word for key in kept for word in (f"--{key.replace('_', '-')}", *map(str, np.atleast_1d(kept[key]))))


CASES = {
    "d11": Case(generated(11, 11, 5e-4)),
    "d11-110-rounds": Case(generated(11, 110, 5e-4)),
    "d11-220-rounds": Case(generated(11, 220, 5e-4)),
    "repetition-1000": Case(generated(5, 1000, 1e-4, "repetition_code:memory")),
    "repetition-10000": Case(generated(5, 10_000, 1e-4, "repetition_code:memory")),
    "d11-correlated": Case(generated(11, 11, 5e-4), CORRELATED),
    "d11-44-rounds-correlated": Case("surface_x_d11_r44_p001.stim", CORRELATED),
    "toric-correlated": Case(functools.partial(toric_memory, 8, 32, 5e-4), CORRELATED),
    "floquet": Case(functools.partial(floquet_memory, 8, 32, 1e-3)),
    "floquet-8-rounds": Case(functools.partial(floquet_memory, 8, 8, 1e-3)),
    "floquet-128-rounds": Case(functools.partial(floquet_memory, 8, 128, 1e-3)),
    "walk-7-rounds": Case(generated(7, 7, 2e-4), flags=("--paths", "off")),
    "walk-112-rounds": Case(generated(7, 112, 2e-4), flags=("--paths", "off")),
    "colour": Case("colour_superdense_d9_r36_p0001.stim", "chromobius"),
    "d21": Case(generated(21, 21, 1e-3)),
    "d27": Case(generated(27, 27, 1e-3)),
    "bicycle": Case(functools.partial(bicycle_memory, 6, 1e-4), BP_OSD),
    "d5-bposd": Case("surface_d5_r2_p00002.stim", BP_OSD, ("--decoder-option", "ms_scaling_factor=0.625")),
    "gross": Case("relay_bb144_z_p001_zonly.stim", "relay-bp", config="gross-code.toml"),
    "t-gates": Case("magic/tgate_d5_p001.stim", flags=("--postselect", "all")),
    "escape-d3": Case("magic/end2end_d3_p001.stim.gz", "desaturation", ("--min-gap", "59.5")),
    "escape-d5": Case("magic/end2end_d5_p001.stim.gz", "desaturation", ("--min-gap", "99.5", "--rel-error", "0.2")),
}


def timed_run(source: Path, circuit: Path, decoder: str, *flags: object) -> measuring.Summary:
    """With the package in `source`."""
    custom = ["--custom-decoders", "chromobius:sinter_decoders"] * (decoder == "chromobius")
    named = ["--decoder", decoder] * (decoder != PLAIN)
    with tempfile.TemporaryDirectory() as folder:
        words = ["run", circuit, *named, *custom, *flags, "--json", "--output", Path(folder) / "run"]
        command = [sys.executable, "-m", "qecsplit", *map(str, words)]
        with subprocess.Popen(command, cwd=source, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            summary, usage = json.load(process.stdout), os.wait4(process.pid, 0)[2]
    brief = {key: summary[key] for key in ("logical_error_rate", "stderr", "status", "converged", "decodes")}
    return brief | {"seconds": usage.ru_utime + usage.ru_stime, "megabytes": usage.ru_maxrss / 1024}


def sinter_seconds_per_shot(path: Path, name: str) -> float:
    """Stim's sampler and sinter's decoder, with none of sinter's own overhead."""
    circuit, decoders = stim.Circuit.from_file(path), sinter.BUILT_IN_DECODERS | chromobius.sinter_decoders()
    model = circuit.detector_error_model(decompose_errors=name != "chromobius", approximate_disjoint_errors=True)
    decoder, sampler = decoders[name].compile_decoder_for_dem(dem=model), circuit.compile_detector_sampler(seed=0)
    shots, started = 0, time.process_time()
    while (seconds := time.process_time() - started) < SINTER_SECONDS:
        events, _ = sampler.sample(1024, bit_packed=True, separate_observables=True)
        shots += len(decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events))
    return seconds / shots


def cells(runs: list[measuring.Summary], sinter_shot: float) -> list[object]:
    seconds, memory = np.mean([run["seconds"] for run in runs]), f"{max(run['megabytes'] for run in runs):.0f} MB"
    if not all(run["logical_error_rate"] for run in runs):
        return [len(runs), "none", "", "", f"{seconds:.0f} s", "", "", memory, ""]
    rates = np.array([run["logical_error_rate"] for run in runs])
    reported = math.sqrt(np.mean([run["stderr"] ** 2 for run in runs])) / rates.mean()
    spread = rates.std(ddof=1) / rates.mean() if len(runs) >= FEWEST_SEEDS else None
    errors = ["" if spread is None else f"{spread:.0%}", f"{reported:.0%}"]
    times = [f"{seconds:.1f} s", f"{seconds * ((spread or reported) / 0.1) ** 2:.1f} s"]
    return [
        len(runs),
        f"{rates.mean():.2e}",
        *errors,
        *times,
        f"{np.mean([run['decodes'] for run in runs]):.1e}",
        memory,
        f"{100 / rates.mean() * sinter_shot:.0e} s" * bool(sinter_shot),
    ]


def measure(name: str, circuit: Path, arguments: argparse.Namespace) -> None:
    def kept(label: str, *work: object) -> measuring.Summary:
        path = arguments.keep and arguments.keep / f"{name}-{label}.json"
        return measuring.remembered(path, functools.partial(*work))

    decoder, budget = CASES[name].decoder, ["--max-passes", arguments.max_passes, "--max-seconds", arguments.limit]
    config = CASES[name].config
    versions = {"now": (HERE, arguments.seeds), "release": (arguments.release, arguments.release_seeds)}
    runs: dict[str, list[measuring.Summary]] = {version: [] for version in versions if versions[version][0]}
    for seed in range(max(arguments.seeds, arguments.release_seeds)):
        for version in runs:
            source, seeds = versions[version]
            flags = flags_like(source / "configs" / config) if config else CASES[name].flags
            if seed < seeds:
                runs[version].append(
                    kept(f"{version}-{seed}", timed_run, source, circuit, decoder, "--seed", seed, *budget, *flags)
                )
    sinter_shot = (
        0.0
        if config or CASES[name].flags or decoder == BP_OSD
        else kept("sinter", sinter_seconds_per_shot, circuit, decoder)
    )
    for version in runs:
        print("|", " | ".join(map(str, [name, version, *cells(runs[version], sinter_shot)])), "|", flush=True)


def compile_kernels(source: Path, scratch: Path) -> None:
    toric_memory(4, 2, 1e-5).to_file(scratch / "ring.stim")
    generated(5, 5, 1e-4)().to_file(scratch / "plane.stim")
    for circuit, flags in (("ring", []), ("plane", []), ("plane", ["--paths", "off"])):
        timed_run(source, scratch / f"{circuit}.stim", PLAIN, "--max-passes", 1, *flags)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--release", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("--circuits", type=Path)
    parser.add_argument("--seeds", type=int, default=FEWEST_SEEDS)
    parser.add_argument("--release-seeds", type=int, default=FEWEST_SEEDS)
    parser.add_argument("--max-passes", type=int, default=20)
    parser.add_argument("--limit", type=float, default=1000, help="seconds, for one run")
    parser.add_argument("--keep", type=Path, help="a folder for each run's result, to go on from")
    arguments = parser.parse_args()
    print(measuring.markdown_table(HEADER, []))
    with tempfile.TemporaryDirectory() as scratch:
        for source in filter(None, (HERE, arguments.release)):
            compile_kernels(source, Path(scratch))
        for name in arguments.cases:
            if not isinstance(circuit := CASES[name].circuit, str):
                circuit().to_file(path := Path(scratch) / f"{name}.stim")
                measure(name, path, arguments)
            elif arguments.circuits:
                measure(name, arguments.circuits.resolve() / circuit, arguments)
            else:
                print(f"| {name} | left out: it needs {circuit} |")


if __name__ == "__main__":
    main()
