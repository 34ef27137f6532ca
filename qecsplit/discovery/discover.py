"""The search that every estimator makes before its passes. Its samples never enter an estimate."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.decoders.protocol import matches_exactly
from qecsplit.discovery.core_list import CoreList
from qecsplit.discovery.findings import Cleared, Findings, better_guess, rate_within
from qecsplit.discovery.orbits import originals_of
from qecsplit.discovery.pairs import Pairs, any_pairs
from qecsplit.discovery.pools import Pools, pools_of, wholly_pooled
from qecsplit.discovery.search import even_cores, likeliest_first, log_chances, pruned, wandered
from qecsplit.discovery.suspects import holds_suspect, lone_cores, suspect_groups
from qecsplit.discovery.tempered import SHARE, WALKERS, tempered_estimate, walkers_for
from qecsplit.discovery.trials import WORTH_OF_ALL, among_likeliest, sets_to_try, trial_of
from qecsplit.proposals.catalog import FAMILIES, LOCAL_FAMILIES
from qecsplit.proposals.connected import SIZES, Connected
from qecsplit.proposals.halves import failing_halves
from qecsplit.proposals.listed import Listed, SetIndex
from qecsplit.proposals.protocol import Family
from qecsplit.pruning.mechanisms import Mechanisms
from qecsplit.sampling.counts import FAIR_COUNT, ROUGH_COUNT, TRIAL_SHOTS
from qecsplit.sampling.gaps import gap_decoder
from qecsplit.sampling.patterns import Patterns, padded, unpadded
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, chosen, fan_out
from qecsplit.stats.estimates import combined, log_sum, shares_of

MATTERS = 1e-3
"""Of the rate, in known cores, which may be a small part of their class."""
COUNTS = 0.02
"""Of the rate, in a class that is measured whole."""
_CORES_FOR_CHANCE = 15  # a class with one fault fewer matters only if, among cores, it is about as common as a fault
_DECODES_FOR_EFFECT = 100  # past this, wandering meets nothing new
_SHORTEST_SEARCH, _LONGEST_SEARCH = 2000, 300_000
_TRIAL_DECODES = 50_000  # for a family, and for filling out, with a fast decoder
_MOST_LISTED = 10_000
_FOLLOW_UPS = 3


class Brief(NamedTuple):
    """What an estimator's pilot knows."""

    failures: Patterns
    """At the target, as varied as it can give."""
    rate: float
    """A guess at the failures per shot."""
    decodes: float
    """Of a pass."""
    log_draws: Callable[[Patterns], Floats]
    """For sets of effects: ln of the independent samples that a pass has of each, over its chance."""
    starts: int = 0
    """The least number of failures that a search should start from."""
    learn: Callable[[Patterns], None] | None = None
    """Fits a proposal to a fair sample of the cores that are out of reach. `log_draws` then allows for it."""
    top: float | None = None
    """A scale at which failures are common. Without one, no pools are made."""
    draws_crossings: bool = False
    may_lose_classes: bool = False
    """Whether a class that is within reach can still be crowded out by another, and so needs a pool too."""


class _Search:
    def __init__(self, space: Space, brief: Brief, effort: float, stream: Hashes) -> None:
        self.space, self.brief, self.effort, self.stream = space, brief, effort, stream
        self.known, self.mechanisms = CoreList(space, brief.rate), Mechanisms(space)
        self.sure = [Patterns.empty(0)]
        """Cores from families that were tried whole."""
        self.cores, self.log_listed = Patterns.empty(0), -math.inf
        self.met_last, self.starts = Patterns.empty(0), 1
        self.fits = True
        """Whether the classes that matter are small enough to be listed whole."""
        self.is_growing = False
        """Whether the last round still met hidden cores that matter."""
        self.families: dict[str, Family] = {}
        self.suspects: Ints = np.zeros((0, 2), np.int64)
        self._lone = self.cores.names()
        self._log_draws: dict[int, float] = {}
        # A slow decoder gets less, though it is less slow on a core than on a shot.
        self.pace = effort / math.sqrt(space.test.cost)
        # Least-weight matching is walked as a check on paths, which must owe nothing to them.
        self.tries_halves = not (brief.draws_crossings or knows_its_failures(space))

    def wander(self, seeds: list[Patterns], number: int) -> Patterns:
        """A round of the search. Later ones wander less, and mostly look around the cores that are known."""
        space, stream, pace = self.space, branch(self.stream, 1, number), self.pace / (4 if number else 1)
        chance = space.effect_chance(space.scaling.target)
        wanted = max(_CORES_FOR_CHANCE / np.average(chance, weights=chance), 2 * SHARE * self.brief.decodes)
        decodes = max(min(wanted, _DECODES_FOR_EFFECT * len(chance), _LONGEST_SEARCH) * pace, _SHORTEST_SEARCH)
        each = math.ceil(max(math.sqrt(decodes) / 8, self.brief.starts / 4 * min(self.pace, 1)))
        faults = float(seeds[-1].weight.mean()) if seeds[-1].size else 2.0
        even = even_cores(space, self.mechanisms, faults, 2 * each, branch(stream, 0))
        stop = space.test.decodes + decodes
        seeded = pruned(space, Patterns.joined([some.spread(each, number) for some in seeds]), branch(stream, 3))
        left = max(stop - space.test.decodes, decodes / 4)
        cores, met = wandered(space, self.mechanisms, Patterns.joined([even, seeded]), left, branch(stream, 1))
        self.starts = max(self.starts, 4 * each)
        self.known.add(met)
        likeliest = self.cores.take(np.arange(2 * each * bool(self.cores.size)) ** 2 // each % max(self.cores.size, 1))
        edits = _TRIAL_DECODES * self.pace * min(_SHORTEST_SEARCH / len(chance), 1)
        reached = self.known.roam(Patterns.joined([cores, met.spread(each), likeliest]), edits, branch(stream, 2))
        self.add(Patterns.empty(0))
        self.met_last = Patterns.joined([met, reached.take(np.isin(reached.names(), self.cores.names()))])
        return met

    def add(self, cores: Patterns) -> None:
        """And take stock."""
        space, known = self.space, self.known
        known.add(cores)
        self.fits = self.fits and known.fill_out(_TRIAL_DECODES * self.pace)
        cores = known.cores
        tails = np.logaddexp.accumulate(log_chances(space, cores)[::-1])
        count = np.count_nonzero(tails >= max([known.log_rate, *tails[-1:]]) + 2 * math.log(MATTERS))
        self.cores = cores.take(slice(np.clip(count, FAIR_COUNT, _MOST_LISTED)))
        listed = [Listed(space, space.scaling.target, self.cores)] if self.cores.size else []
        matters = listed and listed[0].log_bound >= known.log_rate + math.log(MATTERS)
        self.log_listed = rate_within([*listed], branch(self.stream, 2)).value if matters else -math.inf
        known.log_rate = max(known.log_rate, self.log_listed)
        hidden = self.cores.take(self.is_hidden(self.cores))
        self.suspects = suspect_groups(space, hidden, known.log_rate + math.log(MATTERS / 10))
        self._lone = lone_cores(space, self.suspects, hidden).names()

    def log_draws(self, sets: Patterns) -> Floats:
        if (new := sets.without(self._log_draws)).size:
            self._log_draws.update(zip(new.names().tolist(), self.brief.log_draws(new).tolist(), strict=True))
        return np.array([self._log_draws[name] for name in sets.names().tolist()])

    def teach(self, number: int) -> None:
        """A class that is too large to list can be reached only by a proposal that has learnt its like."""
        if not self.brief.learn or self.cores.size <= _MOST_LISTED / 2:
            return
        sets = self.cores.take(self.is_unserved(self.cores))
        if log_sum(log_chance := log_chances(self.space, sets)) >= self.known.log_rate + math.log(MATTERS):
            streams = fan_out(branch(self.stream, 5, number), TRIAL_SHOTS)
            self.brief.learn(sets.take(chosen(shares_of(log_chance), streams)))
            self._log_draws = {}

    def is_hidden(self, sets: Patterns) -> Bools:
        """Whether a class of such sets would be out of reach, even if it were the whole rate."""
        return np.asarray(self.log_draws(sets) + self.known.log_rate < math.log(FAIR_COUNT))

    def _is_in_family(self, sets: Patterns) -> Bools:
        """In one that is drawn from; or in one that was tried whole, unless likelier cores left no room on the list."""
        inside = np.isin(sets.names(), np.intersect1d(Patterns.joined(self.sure).names(), self.cores.names()))
        for family in self.families.values():
            inside |= family.claims_cores(sets)
        return inside

    def is_unserved(self, sets: Patterns) -> Bools:
        """Whether the like of each set would be missed, unless they are all listed."""
        is_suspect = holds_suspect(sets, self.suspects) & ~np.isin(sets.names(), self._lone)
        return self.is_hidden(sets) & ~is_suspect & ~self._is_in_family(sets)

    def resolution(self) -> float:
        """The share of the listed chance in a class that one more start, or one more sample, could have found."""
        unsure = self.cores.without({*Patterns.joined(self.sure).names().tolist()})
        if not unsure.size:
            return 0.0
        log_listed = log_sum(log_chances(self.space, self.cores))
        log_looks = np.maximum(self.log_draws(unsure) + min(self.known.log_rate, log_listed), np.log(self.starts))
        return math.exp(log_sum(log_chances(self.space, unsure) - log_looks) - log_listed)

    def pools(self, is_filled: bool) -> Pools:
        """From some cores of each weight, since a class of many slight ones may be missing from the list."""
        if not self.brief.top:
            return ()
        cores, log_least = self.known.cores, self.known.log_rate + math.log(MATTERS)
        some = [cores.take(cores.weight == weight).spread(_MOST_LISTED) for weight in np.unique(cores.weight)]
        cores = Patterns.joined([Patterns.empty(0), *some])
        cores = cores.take(self.is_hidden(cores) | self.brief.may_lose_classes)
        cores, log_if_listed = cores.take(~self._is_in_family(cores)), log_least if is_filled else math.inf
        return pools_of(self.space, cores, self.brief.failures, self.suspects, self.brief.top, log_least, log_if_listed)

    def unserved_chance(self, pools: Pools = ()) -> float:
        is_unserved = self.is_unserved(self.cores) & ~wholly_pooled(self.space, pools, self.cores)
        return math.exp(log_sum(log_chances(self.space, self.cores)[is_unserved]))

    def list_carries_rate(self) -> bool:
        """Whether cores that only the list can give are a part of the rate. One that it lacked would then be lost."""
        log_hidden = log_sum(log_chances(self.space, self.cores)[self.is_hidden(self.cores)])
        return log_hidden >= self.known.log_rate + math.log(COUNTS)

    def try_likeliest(self) -> None:
        """Where a few effects are far likelier than the rest, one set of them can be much of the rate."""
        log_least = self.known.log_rate + math.log(MATTERS)
        for size in SIZES:
            failing, left_out = among_likeliest(self.space, size, log_least, _SHORTEST_SEARCH * self.pace)
            self.known.add(failing)
            self.sure.append(failing.take((left_out < COUNTS) & (not self.space.test.is_random)))

    def try_all_that_count(self) -> None:
        """If one core counts by itself, so could another that no slide leads to. Every such set is tried, if few."""
        space, log_least = self.space, self.known.log_rate + math.log(COUNTS / 2)
        if not self.cores.size or log_chances(space, self.cores)[0] < log_least:
            return
        for size in SIZES[: max(self.cores.weight[0] - 1, 0)]:
            if (sets := sets_to_try(space, size, log_least)) <= WORTH_OF_ALL * _TRIAL_DECODES * self.pace:
                failing = among_likeliest(space, size, log_least, sets)[0]
                if (SetIndex(self.cores).held_by(failing) == 0).any():
                    self.add(failing)

    def try_pairs(self, failing_alone: Ints) -> Pairs:
        """A pair is far quicker to decode than a shot, and the more so with a slow decoder."""
        space, log_least = self.space, self.known.log_rate + math.log(MATTERS / 10)
        decodes = self.effort * min(4 * self.brief.decodes * math.sqrt(space.test.cost), 10 * _TRIAL_DECODES)
        effects = np.setdiff1d(np.flatnonzero(space.effect_chance(space.scaling.target)), failing_alone)
        pairs = any_pairs(space, effects, log_least, round(decodes), branch(self.stream, 6))
        self.known.add(pairs.failing)
        self.sure += [pairs.failing] if pairs.stands_for == 1 and not space.test.is_random else []
        return pairs

    def try_families(self, usual_size: float) -> tuple[Cleared, ...]:
        """Sets as heavy as the usual core have no advantage at weak noise, and get a short trial."""
        space, cleared = self.space, []
        for number, name in enumerate(name for name in FAMILIES if self.tries_halves or name in LOCAL_FAMILIES):
            family, log_least = FAMILIES[name](space, space.scaling.target), self.known.log_rate + math.log(COUNTS)
            decodes = _TRIAL_DECODES * self.pace / (1 if family.size < usual_size else 50)
            trial = trial_of(family, log_least, round(decodes), branch(self.stream, 3, number))
            if isinstance(family, Connected):
                cleared.append(Cleared(family.size, trial.tried, trial.failing.size, trial.at_most))
            is_new = SetIndex(self.cores).held_by(trial.failing) == 0
            counted = (is_new | space.test.is_random) & (not trial.is_whole and self.is_unserved(trial.failing))
            if trial.is_whole:
                self.sure.append(trial.failing)
            elif log_sum(trial.log_weight[counted]) > log_least:
                self.families[name] = family
                self.known.log_rate = max(self.known.log_rate, log_sum(trial.log_weight))
            if is_new.any():
                self.fits |= bool(self.is_unserved(trial.failing)[is_new].any())
                self.add(trial.failing)
        return tuple(cleared)

    def _met_again(self, listed: Hashes) -> bool:
        """Whether the last round met cores of the likeliest class that is out of reach, which were `listed` before.

        Every round has the same seeds, so a few count only if nothing new of the class turned up.
        """
        cores = self.cores.take(self.is_unserved(self.cores))
        alike = cores.names()[cores.weight == cores.weight[:1]]
        is_old = np.isin(alike, listed)
        return bool(np.isin(alike[is_old], self.met_last.names()).sum() >= (1 if is_old.all() else ROUGH_COUNT))

    def follow_up(self, seeds: list[Patterns]) -> float:
        """Search again until the list hardly grows, and what is out of reach has been met again.

        Returns the chance of the cores that are out of reach, if they were not met again or still grew.
        """
        self.teach(0)
        unserved, is_filled = self.unserved_chance(), False
        for number in range(1, 1 + _FOLLOW_UPS):
            rate, listed = math.exp(self.known.log_rate), self.cores.names()
            is_settled = is_filled or not self.fits or math.exp(self.log_listed) < COUNTS * rate
            if is_settled and unserved < MATTERS * rate:
                break
            self.wander(seeds, number)
            self.teach(number)
            new = self.cores.without({*listed.tolist()})
            is_filled = np.exp(log_chances(self.space, new)[self.is_hidden(new)]).sum() < MATTERS * rate
            self.is_growing = not is_filled
            before, unserved = unserved, self.unserved_chance()
            is_over = is_filled or not self.fits or number == _FOLLOW_UPS
            if is_over and unserved < 1.1 * before and self._met_again(listed):
                return 0.0
        return unserved if unserved >= MATTERS * math.exp(self.known.log_rate) else 0.0


def knows_its_failures(space: Space) -> bool:
    """Least-weight matching has no blind spot that a fault's own edges do not show."""
    return bool(gap_decoder(space.test)) or matches_exactly(space.test.decoder)


def discover(
    space: Space, brief: Brief, failing_alone: Ints, earlier: Findings | None, effort: float, stream: Hashes
) -> Findings:
    """`earlier` are the findings of a plan that was given up, and `effort` multiplies all the work."""
    walkers = round(effort * walkers_for(brief.decodes, brief.rate))
    second, tempered = tempered_estimate(space, walkers, branch(stream, 0))
    if earlier and earlier.second:
        second = combined([earlier.second, second]) if second else earlier.second
    search = _Search(space, brief._replace(rate=better_guess(brief.rate, second)), effort, stream)
    if earlier:
        search.known.add(unpadded(earlier.cores))
    search.sure.append(Patterns.even(failing_alone[:, None]))
    search.known.add(search.sure[-1])
    halves = failing_halves(space, TRIAL_SHOTS * search.tries_halves, branch(stream, 7))
    seeds = [tempered, *[halves] * bool(halves.size), brief.failures]
    count = round(WALKERS[1] / space.test.cost * min(_SHORTEST_SEARCH / len(search.mechanisms.fault), 1))
    few = [some.spread(count) for some in seeds]
    search.known.add(likeliest_first(space, space.effects_of(pruned(space, Patterns.joined(few), branch(stream, 4)))))
    search.try_likeliest()
    pairs = None if knows_its_failures(space) else search.try_pairs(failing_alone)
    met = search.wander(seeds, 0)
    usual = np.median(met.weight[~search.is_hidden(met)]) if not search.is_hidden(met).all() else math.inf
    is_blind = search.list_carries_rate() or not knows_its_failures(space)
    cleared = search.try_families(usual if is_blind else 0)
    search.try_all_that_count()
    unreached, known = search.follow_up(seeds), search.known
    pools = search.pools(is_filled := search.fits and not (unreached or search.is_growing))
    pooled = unreached and search.unserved_chance() - search.unserved_chance(pools)
    if pairs:
        unlisted = log_chances(space, pairs.failing)[search.is_unserved(pairs.failing)]
        unreached += (pairs.stands_for - 1) * math.exp(log_sum(unlisted))
    findings = Findings(
        cores=padded(search.cores, search.cores.size),
        suspects=search.suspects,
        is_listed=search.log_listed >= search.known.log_rate + math.log(MATTERS),
        families=tuple(search.families),
        cleared=cleared if is_blind else (),
        second=second,
        unreached=unreached,
        resolution=search.resolution(),
        listed_chance=math.exp(log_sum(log_chances(space, search.cores))),
        pools=pools,
        pooled=pooled,
        any_pairs=pairs.counts if pairs else None,
        is_filled=is_filled,
    )
    if not findings.is_listed or wholly_pooled(space, pools, search.cores.take(slice(1))).all():
        return findings
    originals = originals_of(space, known, known.log_rate + math.log(COUNTS), brief.decodes, branch(stream, 5))
    return replace(findings, originals=padded(originals, originals.size))
