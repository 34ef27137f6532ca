"""Cores at the target, met by pruning failures and sliding them about with no regard to rarity."""

import functools
import itertools

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.pruning.mechanisms import Mechanisms
from qecsplit.pruning.shrink import remove_in_bulk, remove_one_at_a_time
from qecsplit.pruning.slides import wandering
from qecsplit.sampling.counts import FAIR_COUNT
from qecsplit.sampling.failure import DISCARDED, FAILED
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out, uniforms

_EVEN_FAILURES = 0.04  # the share of even shots that should fail: more faults would hide what one of them does
_RECURRING, MOST_CLASSES = 2, 6
ALIKE = 10  # times the chance of a core's rarest member
_SWEEPS = 120  # over a core's faults, with a fast decoder


def log_chances(space: Space, sets: Patterns) -> Floats:
    return space.log_chance(sets, space.scaling.target)


def likeliest_first(space: Space, sets: Patterns) -> Patterns:
    """Each set of distinct effects once."""
    sets = sets.take((sets.weight > 0) & ~((np.diff(sets.faults) == 0) & sets.present()[:, 1:]).any(axis=1))
    distinct = sets.take(np.unique(sets.names(), return_index=True)[1])
    return distinct.take(np.argsort(-log_chances(space, distinct), kind="stable"))


def _pruned(space: Space, failures: Patterns, streams: Hashes) -> Patterns:
    test = space.test.for_pruning()
    return remove_one_at_a_time(test, remove_in_bulk(test, failures, streams), branch(streams, 1), _SWEEPS / test.cost)


def pruned(space: Space, failures: Patterns, stream: Hashes) -> Patterns:
    """A slow decoder gets few sweeps: a random one would go on shedding faults for as long as it is asked."""
    faults, streams = np.sum(failures.weight**2.0), fan_out(stream, failures.size)
    cores: Patterns = space.test.shared(functools.partial(_pruned, space), faults, failures, streams)
    return cores


def _even_failures(space: Space, group: Ints, among: Ints, faults: float, wanted: int, stream: Hashes) -> Patterns:
    """Up to `wanted` failing shots, in which the faults `among` are equally likely. The first have about `faults`."""
    found, count = [Patterns.empty(0)], max(wanted, round(2 / _EVEN_FAILURES))
    for batch in range(round(2 / _EVEN_FAILURES)):
        size = int(np.clip(faults, 1, len(among)))
        chosen = uniforms(fan_out(branch(stream, batch), count * size)) * len(among)
        drawn = np.sort(among[chosen.astype(int)].reshape(count, size), axis=1)
        free = np.diff(group[drawn], axis=1, prepend=-1) != 0
        shots = Patterns.from_flat(drawn[free], free.sum(axis=1))
        found.append(shots.take((verdicts := space.test.verdicts(shots)) == FAILED))
        if sum(some.size for some in found) >= wanted:
            break
        kept = np.count_nonzero(verdicts != DISCARDED) if space.test.decoder_discards else count
        faults = min(faults, size + 1) * np.clip(_EVEN_FAILURES * kept / (found[-1].size + 0.5), 0.1, 10) ** 0.2
    return Patterns.joined(found).take(slice(wanted))


def even_cores(space: Space, mechanisms: Mechanisms, faults: float, wanted: int, stream: Hashes) -> Patterns:
    """The cores of failing shots in which all effects are equally likely.

    The lightest class takes nearly all of those. So while the rarest effects of their cores are the same few, or of a
    rare kind, more are drawn without them. The likelier members stay, since they may make a class of their own.
    Another class may need one or two of those that go, so shots are also drawn in which they are merely few.
    """
    among, found, beside, effect = mechanisms.fault, [Patterns.empty(0)], [], space.table.effect
    chance = space.effect_chance(space.scaling.target)
    rising, kind = np.sort(chance), np.round(4 * np.log10(np.maximum(chance, 1e-300)))
    most_if_rare = rising[np.searchsorted(np.cumsum(rising), chance.sum() / FAIR_COUNT)] / 2
    while len(among):
        key = branch(stream, len(found))
        failures = _even_failures(space, mechanisms.group, among, faults, wanted, branch(key, 0))
        found.append(cores := pruned(space, failures, branch(key, 1)))
        members, core = effect[cores.flat()], np.nonzero(cores.present())[0]
        np.minimum.at(least := np.ones(cores.size), core, chance[members])
        rarest = members[chance[members] <= ALIKE * least[core]]
        is_rare = 2 * np.count_nonzero(least <= most_if_rare) > cores.size
        if not (is_rare or len(rarest) > _RECURRING * len(np.unique(rarest))) or len(found) > MOST_CLASSES:
            break
        is_alike = is_rare & np.isin(kind[effect[among]], kind[rarest[chance[rarest] <= most_if_rare]])
        goes = is_alike | np.isin(effect[among], rarest)
        if not goes.all():
            fewer = among.repeat(np.where(goes, 1, ALIKE))
            failures = _even_failures(space, mechanisms.group, fewer, faults, wanted, branch(key, 2))
            beside.append(pruned(space, failures, branch(key, 3)))
        among = among[~goes]
    return Patterns.joined([*found, *beside])


def _turned(
    space: Space, mechanisms: Mechanisms, turns: int, cores: Patterns, streams: Hashes
) -> tuple[Patterns, Patterns]:
    """Where the cores are after so many turns, and all that they met."""
    cores = cores.take(slice(None))
    met = [cores.take(moved) for moved, _ in itertools.islice(wandering(space.test, mechanisms, cores, streams), turns)]
    return cores, Patterns.joined(met)


def wandered(
    space: Space, mechanisms: Mechanisms, cores: Patterns, decodes: float, stream: Hashes
) -> tuple[Patterns, Patterns]:
    """As sets of effects: these cores, and all that are met from them in about so many decodes."""
    test, before = space.test, space.test.decodes
    # A slow decoder can leave a heap that it gives up on, and each fault shed from that takes a decode for every other.
    cores = cores.take(cores.weight <= max(3 * cores.weight.min(initial=cores.heaviest), 16))
    met = [cores := cores.take(cores.weight > 0)]
    # A small model soon has nothing new to decode, so the turns are limited too.
    done, most = 0, int(min(decodes / cores.size, len(mechanisms.fault))) if cores.size else 0
    turns = min(most, 1)
    while turns > 0:
        work, streams = functools.partial(_turned, space, mechanisms, turns), fan_out(branch(stream, done), cores.size)
        cores, new = test.shared(work, turns * np.sum(cores.weight**2.0), cores, streams)
        met.append(new)
        done += turns
        turns = min(most, 16 * done, round(done * decodes / (test.decodes - before + 1))) - done
    return space.effects_of(met[0]), likeliest_first(space, space.effects_of(Patterns.joined(met)))
