"""Small files that would unpack to gigabytes, read by a process whose memory is capped."""

import gzip
import json
import struct
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.helpers import python

N = 20_000
COMMENT = "x" * 50_000
READER = """
import json, os, resource, sys, warnings
import pandas, pyarrow.parquet
from jpaired import InputError, read_pairs
from jpaired.data.groups import grouping_of

warnings.simplefilter("ignore")
with open("/proc/self/statm") as status:
    cap = int(status.read().split()[0]) * resource.getpagesize() + 800 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
found = {}
for entry in os.scandir(sys.argv[1]):
    used = {"by": "remark", "covariates": "remark"} if entry.name.startswith("used") else {}
    try:
        pairs = read_pairs(entry.path, **used)
        found[entry.name] = f"{len(pairs)} pairs"
        if used:
            found[entry.name] += f" in {len(grouping_of(pairs, None).members)} groups"
    except InputError as error:
        found[entry.name] = str(error)
print(json.dumps(found))
"""


def words(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def r_string(text):
    return words(0x40009, len(text)) + text.encode()


def r_text(texts):
    return words(16, len(texts)) + b"".join(map(r_string, texts))


def r_doubles(values):
    return words(14, len(values)) + np.asarray(values, ">f8").tobytes()


def r_sequence(n):
    """R's 1:n, which is stored as its length, start and step."""
    return words(238, 2, 1) + r_string("compact_intseq") + words(254) + r_doubles([n, 1, 1]) + words(254)


def r_frame(columns):
    names = words(0x402, 1) + r_string("names") + r_text(list(columns))
    kind = words(0x402, 1) + r_string("class") + r_text(["data.frame"])
    body = words(0x313, len(columns)) + b"".join(columns.values()) + names + kind + words(254)
    return gzip.compress(b"X\n" + words(2, 0x40202, 0x20300) + body, 1)


def write_files(folder):
    time1 = np.arange(N) % 7 + 1.0
    time2 = np.arange(N) % 5 + 1.0
    remarks = [COMMENT] + ["a"] * (N - 1)
    for use in ("used", "unused"):
        columns = {"time1": r_doubles(time1), "time2": r_doubles(time2), "remark": r_text(remarks)}
        (folder / f"{use}.rds").write_bytes(r_frame(columns | {"ITTFL": r_text(remarks)}))
        rows = [f"{a},{b},{remark},{remark}\n" for a, b, remark in zip(time1, time2, remarks, strict=True)]
        (folder / f"{use}.csv").write_text("time1,time2,remark,ITTFL\n" + "".join(rows))
        repeated = pa.DictionaryArray.from_arrays(np.arange(N, dtype="int32") % 2, [COMMENT * 4, "a"])
        table = pa.table({"time1": time1, "time2": time2, "remark": repeated})
        pq.write_table(table, folder / f"{use}.parquet", store_schema=False)
    # Each value repeats the one before it, at no cost in the file.
    alike = pa.chunked_array([pa.array([COMMENT] * 100)] * (N // 100))
    encoding = {"use_dictionary": False, "column_encoding": {"remark": "DELTA_BYTE_ARRAY"}, "write_statistics": False}
    pq.write_table(table.set_column(2, "remark", alike), folder / "used_delta.parquet", **encoding)

    (folder / "rows.rds").write_bytes(r_frame({"time1": r_sequence(10**9), "time2": r_sequence(10**9)}))
    (folder / "columns.rds").write_bytes(r_frame({f"x{number}": r_doubles([1]) for number in range(16_385)}))
    (folder / "cells.rds").write_bytes(r_frame({f"x{number}": r_sequence(10**6) for number in range(300)}))
    pq.write_table(pa.table({"time1": pa.nulls(6 * 10**6, pa.int8())}), folder / "rows.parquet")
    pq.write_table(pa.table({f"x{number}": [1] for number in range(16_385)}), folder / "columns.parquet")
    zeros = bytes(2**24)
    (folder / "bytes.rds").write_bytes(gzip.compress(zeros) * 200)
    with (
        zipfile.ZipFile(folder / "bytes.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a.csv", "w") as file,
    ):
        for _ in range(17):
            file.write(zeros)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap needs Linux")
@pytest.mark.slow
def test_limits_hold_under_a_cap_on_memory(tmp_path):
    write_files(tmp_path)
    run = python("-c", READER, tmp_path, ARROW_DEFAULT_MEMORY_POOL="system", MALLOC_ARENA_MAX=1)
    assert run.returncode == 0, run.stderr
    wanted = {
        **dict.fromkeys(["unused.rds", "unused.csv", "unused.parquet"], "20000 pairs"),
        **dict.fromkeys(["used.rds", "used.csv", "used.parquet"], "20000 pairs in 2 groups"),
        **dict.fromkeys(["used_delta.parquet", "bytes.rds", "bytes.zip"], "limit of 256 MiB"),
        **dict.fromkeys(["rows.rds", "rows.parquet"], "the limit is 5,000,000"),
        **dict.fromkeys(["columns.rds", "columns.parquet"], "the limit is 16,384"),
        "cells.rds": "the limit is 268,435,456 cells",
    }
    found = json.loads(run.stdout)
    assert found.keys() == wanted.keys()
    for name, text in wanted.items():
        assert text in found[name], name
