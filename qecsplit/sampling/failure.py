"""The failure test: does the decoder get a pattern wrong?"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from qecsplit.arrays import Array, Bools, Bytes, Floats, Hashes, Ints
from qecsplit.decoders.checks import blamed_on, check_decoder, check_quiet_shots, decoder_failure, is_decoders_fault
from qecsplit.decoders.libraries import FAIL
from qecsplit.decoders.protocol import Decoder, Guesses, Traits
from qecsplit.faults.table import FaultTable, hash_rows, symptom_keys
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.patterns import Patterns

CORRECTED, FAILED, DISCARDED, UNDECIDED = range(4)
BATCH = 1024
_SECOND_LOOKS = 32
_DOUBLINGS = 6
_FIRST_REPEATS = 3
_TRIES, _TRIES_IF_SLOW, _SLOW = 32, 8, 100


class Effects(NamedTuple):
    """What faults do. Sets of symptoms are compared by hash, so only a syndrome for the decoder is ever built."""

    of_fault: Ints
    """(faults + effects, 2): its effect, and its location's group. The last rows are for `sets_fail`."""
    hashes: Hashes
    """(effects, 3): of its detectors, its observables and its post-selected detectors."""
    start: Ints
    detectors: Ints
    observable_keys: Hashes
    discarding_bits: np.uint64
    """The bits of a hash of observables that only the post-selected ones have."""
    quiet_prediction: Bytes
    """The decoder's answer when no detector fires."""
    if_marked: int
    """The verdict on a shot that the decoder marks with its extra byte."""


@inline_kernel
def hash_pattern(effects: Effects, row: Ints, weight: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    syndrome = flips = postselected = np.uint64(0)
    previous = -1
    for at in range(weight):
        effect, group = effects.of_fault[row[at], 0], effects.of_fault[row[at], 1]
        if group != previous:
            syndrome ^= effects.hashes[effect, 0]
            flips ^= effects.hashes[effect, 1]
            postselected ^= effects.hashes[effect, 2]
        previous = group
    return syndrome, flips, postselected


@inline_kernel
def write_syndrome(effects: Effects, row: Ints, weight: int, syndrome: Bytes) -> None:
    for byte in range(len(syndrome)):
        syndrome[byte] = 0
    previous = -1
    for at in range(weight):
        effect, group = effects.of_fault[row[at], 0], effects.of_fault[row[at], 1]
        if group != previous:
            for entry in range(effects.start[effect], effects.start[effect + 1]):
                detector = effects.detectors[entry]
                syndrome[detector >> 3] ^= 1 << (detector & 7)
        previous = group


@inline_kernel
def judge(effects: Effects, flips: np.uint64, prediction: Bytes) -> int:
    width = len(effects.observable_keys) >> 3
    if len(prediction) > width and prediction[width]:
        return effects.if_marked
    for byte in range(width):
        if prediction[byte]:
            for bit in range(8):
                if prediction[byte] >> bit & 1:
                    flips ^= effects.observable_keys[8 * byte + bit]
    return DISCARDED if flips & effects.discarding_bits else FAILED if flips else CORRECTED


@inline_kernel
def verdict_without_decoding(effects: Effects, syndrome: np.uint64, flips: np.uint64, postselected: np.uint64) -> int:
    if postselected:
        return DISCARDED
    return UNDECIDED if syndrome else judge(effects, flips, effects.quiet_prediction)


@kernel
def _prepare(effects: Effects, patterns: Patterns, first: int, verdicts: Array, flips: Hashes, out: Bytes) -> int:
    """Write the syndromes of the undecided patterns from `first` on until `out` is full. Returns where it stopped."""
    rows = 0
    for index in range(first, len(verdicts)):
        if verdicts[index] == UNDECIDED:
            if rows == len(out):
                return index
            row, weight = patterns.faults[index], patterns.weight[index]
            syndrome, flips[index], postselected = hash_pattern(effects, row, weight)
            verdicts[index] = verdict_without_decoding(effects, syndrome, flips[index], postselected)
            if verdicts[index] == UNDECIDED:
                write_syndrome(effects, row, weight, out[rows])
                rows += 1
    return len(verdicts)


@kernel
def _conclude(effects: Effects, waiting: Ints, flips: Hashes, predictions: Bytes, verdicts: Array) -> None:
    """`predictions` has a bit-packed row for each of `waiting`, which indexes `flips` and `verdicts`."""
    for row, index in enumerate(waiting):
        verdicts[index] = judge(effects, flips[index], predictions[row])


@kernel
def _write_syndromes(effects: Effects, patterns: Patterns, out: Bytes) -> None:
    for index in range(len(out)):
        write_syndrome(effects, patterns.faults[index], patterns.weight[index], out[index])


@kernel
def _write_flips(effects: Effects, start: Ints, observables: Ints, patterns: Patterns, out: Bools) -> None:
    for row in range(len(out)):
        previous = -1
        for fault in patterns.faults[row, : patterns.weight[row]]:
            effect, group = effects.of_fault[fault, 0], effects.of_fault[fault, 1]
            for entry in range(start[effect], start[effect + 1] if group != previous else 0):
                out[row, observables[entry]] ^= True
            previous = group


def guessing(decoder: Decoder) -> Callable[[Bytes], Bytes] | None:
    guesser = decoder.guesser() if isinstance(decoder, Guesses) else None
    return (lambda syndromes: np.concatenate(list(guesser.decode_in_pieces(syndromes)))) if guesser else None


def alone(work: Callable[..., Any], _: float, *batches: Patterns | Array) -> Any:
    return work(*batches)


class FailureTest:
    """A table, a decoder and the post-selected detectors: together they fix the failing set.

    `observables` marks those that count. `decodes` counts the syndromes handed to the decoder, and `cost` is the
    rough price of one, from 1 for matching to thousands. It is declared and never timed, so it may steer a decision.

    `discarding` marks the observables that discard a shot if they are predicted wrongly.

    With a random decoder a verdict is a draw. An estimate stays unbiased if it decodes each new pattern once and never
    asks again of one that it holds; anything else needs `chances`. `is_random` turns true on a rank when that shows.
    """

    def __init__(
        self, table: FaultTable, decoder: Decoder, name: str, postselected: Bools, observables: Bools, discarding: Bools
    ) -> None:
        self.table = table
        self.decoder = decoder
        self.decoder_name = name
        self.postselected = postselected
        self.observables = observables
        self.discarding = discarding
        self.decodes = 0
        self.traits = Traits.of(decoder)
        self.cost, self.is_random = max(self.traits.cost, 1.0), bool(self.traits.is_random)
        self.ease = max(self.traits.ease, self.cost**0.5)
        """How many usual shots take as long as one that fails. The slower a decoder is, the more they differ."""
        self._second_looks = _SECOND_LOOKS if self.traits.is_random is None else 0
        self.decode_batch: Callable[[Bytes], Bytes] = decoder.decode_batch
        """Drivers wrap this to stop in the middle of a batch."""
        self.guess_batch = guessing(decoder)
        """And this, where the decoder has a quick guess."""
        self.shared: Callable[..., Any] = alone
        """`shared(work, faults, *batches)` is `work(*batches)`, which decodes about so many faults in all.

        Other ranks may each take some rows. So `work` must pickle, treat each row by itself, and return patterns,
        an array or a plain tuple of those.
        """
        width = (table.detectors + 7) // 8
        self.syndromes = np.zeros((int(np.clip((8 << 20) // (width + 1), 16, BATCH)), width), np.uint8)

        keys = symptom_keys(table.detectors + table.observables)
        is_detector = np.arange(len(keys)) < table.detectors
        bits, shown = np.uint64(0xFFFFFFFF if discarding.any() else 0), observables | discarding
        keys[table.detectors :] &= np.where(discarding, bits, ~bits)
        masks = (is_detector, np.pad(shown, (table.detectors, 0)), np.pad(postselected, (0, table.observables)))
        by_detector = table.effects[:, : table.detectors]
        self.flips = table.effects[:, table.detectors :]
        every = np.arange(table.effects.shape[0])
        of_fault = np.append(table.effect, every), np.append(table.group[table.location], table.locations + every)
        self.effects = Effects(
            of_fault=np.stack(of_fault, axis=1).astype(np.int32),
            hashes=np.stack([hash_rows(table.effects, keys * mask) for mask in masks], axis=1),
            start=by_detector.indptr.astype(np.int32, copy=False),
            detectors=by_detector.indices.astype(np.int32, copy=False),
            observable_keys=np.pad(keys[table.detectors :] * shown, (0, -table.observables % 8)),
            discarding_bits=bits,
            quiet_prediction=self.decode(self.syndromes[:1])[0].copy(),
            if_marked=FAILED
            if self.traits.options.get("give_up") == FAIL and not self.traits.marks_discard
            else DISCARDED,
        )
        self.decodes = 0

    @property
    def can_discard(self) -> bool:
        return bool(self.postselected.any()) or self.decoder_discards

    @property
    def discards_all(self) -> bool:
        """Whether every detector is post-selected."""
        return bool(self.postselected.all() and self.postselected.any())

    def for_pruning(self) -> "FailureTest":
        return self

    @property
    def decoder_discards(self) -> bool:
        """Whether a shot must be decoded to know if it is kept."""
        effects = self.effects
        marks = 8 * len(effects.quiet_prediction) > len(effects.observable_keys)
        return (effects.if_marked == DISCARDED and marks) or bool(self.discarding.any())

    def decode(self, syndromes: Bytes) -> Bytes:
        if self.shared is alone:
            return self._decode(syndromes)
        return np.asarray(self.shared(self._decode, np.count_nonzero(syndromes) / 2, syndromes))

    def _decode(self, syndromes: Bytes) -> Bytes:
        self.decodes += len(syndromes)
        try:
            return self.decode_batch(syndromes)
        except BaseException as error:
            if is_decoders_fault(error):
                raise decoder_failure(self.decoder_name, error) from error
            raise

    def _seen_random(self) -> None:
        if not self.is_random:
            check_quiet_shots(self.decoder, self.decoder_name, self.syndromes.shape[1], self.effects.quiet_prediction)
        self.is_random, self._second_looks = True, 0

    def try_decoder(self, patterns: Patterns) -> None:
        """Refuse a decoder that cannot be used on these patterns. Nothing can interrupt this, so they must be few."""
        if patterns.size and not self.traits.is_random:
            self.decodes += 2 * patterns.size
            if check_decoder(self.decoder, self.decoder_name, self.syndromes_of(patterns), self.table.observables):
                self._seen_random()

    def _look_again(self, failure: Patterns, prediction: Bytes) -> None:
        """Failures are where a decoder's randomness shows. The answer is not used, nor counted."""
        self._second_looks -= 1
        with blamed_on(self.decoder_name):
            again = self.decoder.decode_batch(self.syndromes_of(failure))[0]
        if (again != prediction).any():
            self._seen_random()

    def verdicts(self, patterns: Patterns, known_to_fail: Bools | None = None, *, decode: bool = True) -> Array:
        """CORRECTED, FAILED or DISCARDED for each pattern; without `decode`, UNDECIDED where that needs one."""
        verdicts = np.full(patterns.size, UNDECIDED, np.int8)
        if known_to_fail is not None:
            verdicts[known_to_fail] = FAILED
        if not decode:
            return self._decided(patterns, verdicts, decode=False)
        return np.asarray(self.shared(self._decided, patterns.weight.sum(), patterns, verdicts))

    def _undecided(self, patterns: Patterns, verdicts: Array, flips: Hashes) -> Iterator[tuple[Ints, Bytes]]:
        """Fills in the verdicts that need no decoder, and yields batches of the other rows with their syndromes."""
        first = 0
        while first < patterns.size:
            end = _prepare(self.effects, patterns, first, verdicts, flips, self.syndromes)
            if len(waiting := first + np.flatnonzero(verdicts[first:end] == UNDECIDED)):
                yield waiting, self.syndromes[: len(waiting)]
            first = end

    def _decided(self, patterns: Patterns, verdicts: Array, *, decode: bool = True) -> Array:
        flips = np.empty(patterns.size, np.uint64)
        for waiting, syndromes in self._undecided(patterns, verdicts, flips):
            if decode:
                predictions = self.decode(syndromes)
                _conclude(self.effects, waiting, flips, predictions, verdicts)
                if self._second_looks and len(rows := np.flatnonzero(verdicts[waiting] == FAILED)):
                    self._look_again(patterns.take(waiting[rows[:1]]), predictions[rows[0]].copy())
        return verdicts

    def fails(self, patterns: Patterns, known_to_fail: Bools | None = None) -> Bools:
        failed: Bools = self.verdicts(patterns, known_to_fail) == FAILED
        return failed

    def is_guessed(self, patterns: Patterns) -> Bools:
        """Whether each needs the decoder, and is corrected by its quick guess."""
        assert self.guess_batch
        verdicts, flips = np.full(patterns.size, UNDECIDED, np.int8), np.empty(patterns.size, np.uint64)
        is_guessed = np.zeros(patterns.size, bool)
        for waiting, syndromes in self._undecided(patterns, verdicts, flips):
            self.decodes += len(waiting)
            _conclude(self.effects, waiting, flips, self.guess_batch(syndromes), verdicts)
            is_guessed[waiting] = verdicts[waiting] == CORRECTED
        return is_guessed

    def sets_fail(self, sets: Patterns) -> Bools:
        """For sorted sets of effects, each taken to have a location of its own."""
        return self.fails(Patterns(sets.faults + np.int32(len(self.table.effect)), sets.weight))

    def chances(self, patterns: Patterns, tries: int = _TRIES) -> Floats:
        """Each pattern's chance of failing, from fresh decodes, so that having failed before does not bias it."""

        def share(repeats: int) -> Floats:
            copies = patterns.take(np.arange(patterns.size).repeat(repeats))
            return np.asarray(self.fails(copies).reshape(-1, repeats).mean(axis=1))

        if not self.is_random:
            first = share(_FIRST_REPEATS if self.traits.is_random is None else 1)
            if not (first % 1).any():
                return first
            self._seen_random()
        return share(tries)

    @property
    def tries(self) -> int:
        """How often to ask of one pattern, to learn whether it can fail."""
        return 1 if not self.is_random else _TRIES_IF_SLOW if self.cost >= _SLOW else _TRIES

    def syndromes_of(self, patterns: Patterns) -> Bytes:
        syndromes = np.empty((patterns.size, self.syndromes.shape[1]), np.uint8)
        _write_syndromes(self.effects, patterns, syndromes)
        return syndromes

    def flips_of(self, patterns: Patterns) -> Bools:
        """(patterns, observables)."""
        flips = np.zeros((patterns.size, self.table.observables), bool)
        _write_flips(self.effects, self.flips.indptr, self.flips.indices, patterns, flips)
        return flips

    def lost_observables(self, patterns: Patterns) -> Bools:
        """A row for each failing pattern: the observables that count and that the decoder gets wrong.

        A random decoder is asked until it fails again, up to 63 times. A row stays empty if it never does.
        """
        lost = self._lost_once(patterns, self.observables)
        for doubling in range(1, _DOUBLINGS if self.is_random else 0):
            rows, copies = np.flatnonzero(~lost.any(axis=1)), 2**doubling
            again = self._lost_once(patterns.take(rows.repeat(copies)), self.observables)
            again = again.reshape(len(rows), copies, lost.shape[1])
            lost[rows] = again[np.arange(len(rows)), again.any(axis=2).argmax(axis=1)]
        return lost

    def _lost_once(self, patterns: Patterns, among: Bools) -> Bools:
        count = self.table.observables
        lost = np.zeros((patterns.size, count), bool)
        for first in range(0, patterns.size, len(self.syndromes)):
            rows = slice(first, first + len(self.syndromes))
            batch = patterns.take(rows)
            answers = self.decode(self.syndromes_of(batch))
            predicted = np.unpackbits(answers, axis=1, count=count, bitorder="little") ^ self.flips_of(batch)
            predicted[answers[:, (count + 7) // 8 :].any(axis=1)] = self.effects.if_marked == FAILED
            lost[rows] = predicted
        return lost & among
