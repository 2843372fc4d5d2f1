"""The coders, which turn planes of floats into bytes and back, and their table.

See interface.py.
"""

from hsicompress._codec.transform_coding.coders.btc import TwoLevelCoder
from hsicompress._codec.transform_coding.coders.dct import DctCoder
from hsicompress._codec.transform_coding.coders.interface import Coder
from hsicompress._codec.transform_coding.coders.walsh import WalshCoder


def make_coder(name: str, btc_block: int = 8, btc_levels: str = "mse") -> Coder:
    """Return the coder of this name. Files store the name, so it never changes its meaning."""
    coders: dict[str, Coder] = {
        "dct": DctCoder(),
        "dct32": DctCoder(grid=32),
        "walsh": WalshCoder(),
        "btc": TwoLevelCoder(btc_block, keep_moments=btc_levels == "moments"),
    }
    return coders[name]
