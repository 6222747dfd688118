"""Files and frames to the arguments of `Pairs`. Users reach this through `read_pairs` and `Pairs.from_frame`."""

from jpaired.io._packing import Source
from jpaired.io._read import read_file, read_frame

__all__ = ["Source", "read_file", "read_frame"]
