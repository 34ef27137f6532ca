"""The errors that users see as one message."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A circuit, config, decoder or directory that cannot be used. The message names the cause and the fix."""


class RankFailure(RuntimeError):
    """Something unforeseen went wrong on one rank."""


class Interrupted(BaseException):
    """A step was given up, so that the run can stop soon."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choice, or all of them."""
    names = sorted(choices)
    nearest = difflib.get_close_matches(word, names, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from: {', '.join(names)}"
