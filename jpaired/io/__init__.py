"""Files and frames to `Pairs`. Users reach this layer through `read_pairs` and `Pairs.from_frame`."""

from jpaired.io._read import read_frame, read_pairs

__all__ = ["read_frame", "read_pairs"]
