"""Files and frames to the arguments of `Pairs`. Users reach this through `read_pairs` and `Pairs.from_frame`."""

from jpaired.io._read import Source, read_file, read_frame

__all__ = ["Source", "read_file", "read_frame"]
