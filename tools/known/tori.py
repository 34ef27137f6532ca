"""Memories on a torus, where a closed loop flips an observable."""

import itertools

import stim


class _Recorder:
    """Measurements by name."""

    def __init__(self):
        self.circuit, self._number = stim.Circuit(), {}

    def measure(self, gate, targets, names, p):
        self.circuit.append(gate, targets, p)
        self._number |= {name: number for number, name in enumerate(names, len(self._number))}

    def annotate(self, kind, names, argument=()):
        records = [stim.target_rec(self._number[name] - len(self._number)) for name in names]
        self.circuit.append(kind, records, argument)


def toric_memory(distance, rounds, p):
    """Both Z observables, with noise p on each gate, reset and measurement, and on the data once a round."""
    size, out = 2 * distance, _Recorder()
    sites = list(itertools.product(range(size), repeat=2))
    data, checks = ([site for site in sites if sum(site) % 2 == odd] for odd in (1, 0))
    steps = [(1, 0), (0, 1), (0, -1), (-1, 0)]

    def qubits(some):
        return [x * size + y for x, y in some]

    def beside(site, step):
        return (site[0] + step[0]) % size, (site[1] + step[1]) % size

    x_checks, z_checks = ([site for site in checks if site[0] % 2 == odd] for odd in (1, 0))
    out.circuit.append("R", qubits(data))
    for time in range(rounds):
        for gate, error, some in (("RX", "Z_ERROR", x_checks), ("R", "X_ERROR", z_checks)):
            out.circuit.append(gate, qubits(some))
            out.circuit.append(error, qubits(some), p)
        out.circuit.append("DEPOLARIZE1", qubits(data), p)
        for step in steps:
            pairs = [(one, beside(one, step)) for one in x_checks] + [(beside(one, step), one) for one in z_checks]
            out.circuit.append("CX", qubits(itertools.chain(*pairs)))
            out.circuit.append("DEPOLARIZE2", qubits(itertools.chain(*pairs)), p)
        for gate, some in (("MX", x_checks), ("M", z_checks)):
            out.measure(gate, qubits(some), [(site, time) for site in some], p)
        for site in checks if time else z_checks:
            out.annotate("DETECTOR", [(site, when) for when in (time - 1, time) if when >= 0])
    out.measure("M", qubits(data), data, p)
    for site in z_checks:
        out.annotate("DETECTOR", [(site, rounds - 1), *(beside(site, step) for step in steps)])
    for axis in range(2):
        out.annotate("OBSERVABLE_INCLUDE", [site for site in data if site[axis] == 1], axis)
    return out.circuit


def floquet_memory(distance, rounds, p):
    """The CSS honeycomb code, with noise p on each pair and its measurement. A round measures each colour once.

    Hexagons are the points of a triangular lattice, and qubits its triangles. Both arguments must be even.
    """
    size, out = 3 * distance // 2, _Recorder()
    faces = list(itertools.product(range(size), repeat=2))
    triangles = [
        frozenset(((x + right) % size, (y + up) % size) for right, up in ((1, 0), (0, 1), (corner, corner)))
        for x, y in faces
        for corner in range(2)
    ]
    ends, around = {}, {face: [] for face in faces}
    for qubit, triangle in enumerate(triangles):
        for face in sorted(triangle):
            ends.setdefault(triangle - {face}, []).append(qubit)
            around[face].append(qubit)

    def colour(*some):
        return sum(x - y for x, y in some) * (-1) ** (len(some) + 1) % 3

    def border(face, time):
        return [(edge, time) for edge in ends if face in edge and colour(*edge) == time % 3]

    qubits, last = range(len(triangles)), 3 * rounds
    loops = [[edge for edge in ends if {face[axis] for face in edge} == {0, 1}] for axis in range(2)]
    out.circuit.append("RX", qubits)
    for time in range(last):
        edges = [edge for edge in ends if colour(*edge) == time % 3]
        pairs = [qubit for edge in edges for qubit in ends[edge]]
        out.circuit.append("DEPOLARIZE2", pairs, p)
        out.measure("MZZ" if time % 2 else "MXX", pairs, [(edge, time) for edge in edges], p)
        for face in faces:
            if colour(face) == (time + 1) % 3 and (time >= 4 or time % 2 == 0):
                out.annotate("DETECTOR", border(face, time) + border(face, time - 4) * (time >= 4))
        for axis, loop in enumerate(loops * (time % 2 == 0)):
            out.annotate("OBSERVABLE_INCLUDE", [(edge, time) for edge in loop if edge in edges], axis)
    out.measure("MX", qubits, qubits, p)
    for time, face in itertools.product((last - 4, last - 2), faces):
        if colour(face) == (time - 1) % 3:
            out.annotate("DETECTOR", around[face] + border(face, time))
    for axis, loop in enumerate(loops):
        out.annotate("OBSERVABLE_INCLUDE", [one for edge in loop if colour(*edge) == 2 for one in ends[edge]], axis)
    return out.circuit
