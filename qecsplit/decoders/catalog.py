"""The decoders by name. Any other name is looked for among sinter's."""

import functools
from collections.abc import Callable

from qecsplit.decoders.belief import belief_matching, bplsd, bposd
from qecsplit.decoders.chromobius import Chromobius
from qecsplit.decoders.correlated_gap import correlated_with_gap
from qecsplit.decoders.desaturation import Desaturation
from qecsplit.decoders.gap import matching_with_gap
from qecsplit.decoders.protocol import Decoder
from qecsplit.decoders.relay.decoder import relay_bp
from qecsplit.decoders.request import Request
from qecsplit.decoders.table import table_decoder
from qecsplit.decoders.tesseract import tesseract

DEFAULT = "pymatching"
OWN_DECODERS: dict[str, Callable[[Request], Decoder]] = {
    "pymatching": matching_with_gap,
    "pymatching-correlated": correlated_with_gap,
    "table": table_decoder,
}
"""A custom decoder displaces one of these only by its exact name, and any other in any case."""
DECODERS: dict[str, Callable[[Request], Decoder]] = OWN_DECODERS | {
    "relay-bp": relay_bp,
    "bposd": bposd,
    "bplsd": bplsd,
    "beliefmatching": belief_matching,
    "tesseract": tesseract,
    "tesseract-long-beam": tesseract,
    "tesseract-short-beam": functools.partial(tesseract, det_beam=15, num_det_orders=16, pqlimit=200_000),
    "chromobius": Chromobius,
    "desaturation": Desaturation,
}
