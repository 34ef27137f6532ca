"""Sizes past which input is refused, far above real use. docs/circuits.md lists them."""

import os
import resource

from qecsplit.errors import InputError

MAX_FILE_BYTES = 256 << 20
MAX_LOCATIONS = 10_000_000
MAX_OPERATIONS = 100_000_000
MAX_DETECTORS = 5_000_000
MAX_OBSERVABLES = 100_000
MAX_QUBIT_INDEX = (1 << 24) - 1
MAX_REPEAT = 10_000_000
MAX_MATRIX_ENTRIES = 100_000_000
MAX_T_GATES = 10_000
MAX_NESTING = 32
MAX_SYMPTOMS = 50_000_000
MAX_RUNGS = 1_000_000
MAX_CHAINS = 100_000
MAX_TASKS = 100_000

# The fault table and the sampler's own arrays. Nothing is counted for the decoder, so that what fits is never refused.
_BYTES_A_LOCATION, _BYTES_A_FAULT = 40, 50


def check_memory(name: str, locations: int, faults: int) -> None:
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    available = installed if cap == resource.RLIM_INFINITY else min(cap, installed)
    if (needed := locations * _BYTES_A_LOCATION + faults * _BYTES_A_FAULT) > available:
        raise InputError(
            f"{name} needs over {needed / 1e9:.1f} GB of memory on each rank, past the limit here of "
            f"{available / 1e9:.1f} GB; lower its distance or rounds, or give it more memory"
        )
