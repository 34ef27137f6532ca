"""Tesseract, a search for the likeliest set of errors."""

from qecsplit.arrays import Bytes
from qecsplit.decoders.libraries import DISCARD, FAIL, GUESS, ShotByShot, library, packed
from qecsplit.decoders.matrices import undecomposed
from qecsplit.decoders.options import chosen_options, one_of, real, switch, whole
from qecsplit.decoders.protocol import Decoder, Traits
from qecsplit.decoders.request import Request

_ORDERS = {"index": "DetIndex", "bfs": "DetBFS", "coordinate": "DetCoordinate"}
# The defaults are those of the library's own sinter decoder of this name.
OPTIONS = {
    "det_beam": whole(20, 1, 65_535),
    "beam_climbing": switch(True),
    "no_revisit_dets": switch(True),
    "pqlimit": whole(1_000_000, 1, 2**62),
    "det_penalty": real(0, 0, 1e6),
    "num_det_orders": whole(21, 1, 10_000),
    "det_order_method": one_of(*_ORDERS),
    "det_order_seed": whole(2_384_753, 0),
    "give_up": one_of(FAIL, DISCARD, GUESS),
}
_SEARCH_OPTIONS = ("det_beam", "beam_climbing", "no_revisit_dets", "pqlimit", "det_penalty")
_ERRORS_IN_FAST_DECODE = 200


def tesseract(request: Request, **defaults: int) -> Decoder:
    known = OPTIONS | {key: OPTIONS[key]._replace(default=value) for key, value in defaults.items()}
    options = chosen_options("tesseract", known, request.setting("decoder_option"))
    module, versions = library("tesseract", "tesseract_decoder", "tesseract-decoder")
    model = undecomposed(request.model())
    method = getattr(module.utils.DetOrder, _ORDERS[options["det_order_method"]])
    orders = module.utils.build_det_orders(model, options["num_det_orders"], method, options["det_order_seed"])
    config = module.tesseract.TesseractConfig(
        model, det_orders=orders, **{key: options[key] for key in _SEARCH_OPTIONS}
    )
    decoder = module.tesseract.TesseractDecoder(config)

    def decode(fired: Bytes) -> tuple[Bytes, bool]:
        return packed(decoder.decode(fired.view(bool))), decoder.low_confidence_flag

    searches = max(len(orders), options["det_beam"] * options["beam_climbing"])
    return ShotByShot(decode, model, Traits(options, versions, searches * model.num_errors / _ERRORS_IN_FAST_DECODE))
