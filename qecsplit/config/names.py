"""Settings in a file's name, as sinter's users write them: d=5,r=15,p=0.001.stim."""

import contextlib
from pathlib import Path
from typing import Any

from qecsplit.config.keys import KEYS
from qecsplit.text import unpacked

_KEY_OF = {"d": "distance", "distance": "distance", "r": "rounds", "rounds": "rounds", "p": "p", "error_rate": "p"}


def settings_in_name(path: Path) -> dict[str, Any]:
    """Other terms are passed over, and so is one such as r=3d, whose value the key cannot take."""
    found = {}
    for term in unpacked(path).stem.split(","):
        word, _, value = term.partition("=")
        if name := _KEY_OF.get(word.strip()):
            with contextlib.suppress(ValueError):
                found[name] = KEYS[name].read(value)
    return found
