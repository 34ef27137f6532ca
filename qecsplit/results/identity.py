"""Is this the same run? The one answer, for resuming, pooling, sweeps and plots."""

from collections.abc import Mapping
from typing import Any

from qecsplit.config.keys import Config

FILE_KEYS = ("circuit", "decoder_dem")
_KNOWN_BY_EFFECT = (*FILE_KEYS, "check_matrices", "decoder", "scale", "target_p")
# Sinter's files hold a hash of the identity, so a later key may enter it only where it is given.
_FIRST_RELEASED = (
    *("code", "distance", "rounds", "levels", "noise", "p", "hold_tags", "observables", "postselect"),
    *("custom_decoders", "weights", "omit_hooks", "table_weight"),
)


def problem_identity(config: Config, facts: Mapping[str, Any]) -> dict[str, Any]:
    """Equal for runs that measure the same number, by any method and wherever their files were.

    `facts` are those of a run's header. A key at its default may be left out, so a default is the behaviour of the
    releases that lacked the key.
    """
    chosen = config.chosen("circuit", "decoder")
    known = {
        name: value
        for name, value in config.settings("circuit", "decoder").items()
        if name not in _KNOWN_BY_EFFECT and (name in chosen or name in _FIRST_RELEASED)
    }
    digests = {name: source["digest"] for name, source in facts["sources"].items()}
    return known | {"scale": f"{config.target:.10g}"} | digests | {"decoder": facts["decoder"]}


def sample_identity(config: Config, facts: Mapping[str, Any]) -> dict[str, Any]:
    """Equal for runs that also draw the same samples, so that one can go on from the other."""
    method = config.settings("method") | {"chains": config.chains or facts["chains"], "move": facts["move"]}
    # Release 0.1 scaled a model's gauges, which changes the samples at any target but 1.
    gauges = {"error(0.5)": "held" if facts.get("holds_gauges") else "scaled"} if config.target != 1 else {}
    return {"command": facts["command"]} | method | problem_identity(config, facts) | gauges


def first_difference(stored: Mapping[str, Any], given: Mapping[str, Any]) -> str | None:
    return next((name for name in {**stored, **given} if stored.get(name) != given.get(name)), None)
