"""Files and frames to the arguments of `Pairs`. Users reach this through `read_pairs` and `Pairs.from_frame`."""
