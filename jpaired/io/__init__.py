"""Files and frames to `Pairs`. Users reach this layer through `read_pairs` and `Pairs.from_frame`."""
