"""Decode every set of up to three faults in the 3-on-3 Bacon-Shor circuit. Exits with status 1 if any fails.

The decoder treats X and Z errors apart, so it is enough to try the X parts of faults, and then their Z parts.
"""

import argparse
import sys

import numpy as np

from qecsplit.arrays import Bools, Bytes
from qecsplit.codes.bacon_shor.code import bacon_shor
from qecsplit.decoders.protocol import Decoder
from qecsplit.faults.compile import compile_faults
from qecsplit.faults.source import parse_source
from qecsplit.faults.table import FaultTable


def compiled(rounds: int, noise: str) -> tuple[FaultTable, Decoder]:
    code = bacon_shor(distance=3, levels=2, rounds=rounds, p=1e-3, noise=noise)
    assert code.decoder is not None
    return compile_faults(parse_source(code.text, "3-on-3", is_dem=False)), code.decoder()


def packed_effects(table: FaultTable, kept: Bools) -> tuple[Bytes, Bytes]:
    """The detectors and the observables of each distinct effect on the kept symptoms, and of no fault."""
    bits = np.unique(np.pad(table.projected(kept).effects.toarray(), ((1, 0), (0, 0))), axis=0)
    detectors, observables = np.hsplit(bits, [table.detectors])
    return np.packbits(detectors, axis=1, bitorder="little"), np.packbits(observables, axis=1, bitorder="little")


def count_failures(decoder: Decoder, detectors: Bytes, observables: Bytes) -> tuple[int, int]:
    """Triples tried and triples that fail. With repeats and the empty effect, they include singles and pairs."""
    seconds, thirds = np.triu_indices(len(detectors))
    pair_detectors, pair_flips = detectors[seconds] ^ detectors[thirds], observables[seconds] ^ observables[thirds]
    tried = failures = 0
    for first, start in enumerate(np.searchsorted(seconds, np.arange(len(detectors)))):
        predictions = decoder.decode_batch(detectors[first] ^ pair_detectors[start:])
        tried += len(predictions)
        failures += int(np.count_nonzero(predictions != observables[first] ^ pair_flips[start:]))
    return tried, failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1, help="the work grows as the cube of this")
    rounds = parser.parse_args().rounds
    table, decoder = compiled(rounds, "depolarizing")
    seen_by_x = np.isin(np.arange(table.effects.shape[1]), compiled(rounds, "bit-flip")[0].effects.indices)
    total = 0
    for name, kept in [("X", seen_by_x), ("Z", ~seen_by_x)]:
        detectors, observables = packed_effects(table, kept)
        tried, failures = count_failures(decoder, detectors, observables)
        print(f"{name} parts: {len(detectors) - 1} distinct faults, {tried:,} sets, {failures} fail", flush=True)
        total += failures
    return int(total > 0)


if __name__ == "__main__":
    sys.exit(main())
