"""One simulated table gives the same pairs, notes and regression in every format that can hold its types."""

import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import jpaired as jp
from tests.helpers import rows_of, with_notes

pytestmark = with_notes
SEEDS = range(4)
N = 40
LABELS = ["lung", "colon", "NE", "-", "Lung", "Gr\xfcn", "a b", "NAT"]
# The formats that cannot hold text of digits, and those that cannot hold an order of levels.
WITHOUT_TEXT = {"csv", "zip"}
WITHOUT_ORDER = {"csv", "zip", "xlsx", "xpt"}

# R reads the CSV, and gives the columns their types itself.
R_SCRIPT = """
for (file in commandArgs(TRUE)) {
  table <- read.csv(file, encoding = "UTF-8", colClasses = c(centre = "character"), na.strings = "")
  table$site <- factor(table$site, readLines(paste0(file, ".levels"), encoding = "UTF-8"))
  table$start <- as.Date(table$start)
  table$end <- as.Date(table$end)
  saveRDS(table, sub("csv$", "rds", file))
}
"""


def simulated(seed):
    rng = np.random.default_rng(seed)
    levels = rng.choice(LABELS, 3, replace=False).tolist()
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, N), "D")
    table = pd.DataFrame(
        {
            "id": [f"P{number}" for number in range(N)],
            "start": start.date,
            "end": (start + pd.to_timedelta(rng.integers(1, 300, N), "D")).date,
            "time2": rng.exponential(150, N).round(1),
            "event2": rng.binomial(1, 0.8, N),
            "age": rng.normal(60, 9, N).round(seed % 2),
            "site": pd.Categorical(rng.permutation(np.resize(levels, N)), levels),
            "centre": rng.permutation(np.resize(["701", "702", "1015"], N)),
        }
    )
    for name in ("time2", "age", "site")[:seed]:
        table.loc[rng.integers(N), name] = np.nan
    return table


def with_value_labels(write):
    def save(table, path):
        codes = (table.site.cat.codes + 1).where(table.site.notna())
        labels = {"site": dict(enumerate(table.site.cat.categories, 1))}
        write(table.assign(site=codes), path, variable_value_labels=labels)

    return save


def save_zipped(table, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("trial/table.csv", table.to_csv(index=False, na_rep="NA"))
        archive.writestr("__MACOSX/trial/._table.csv", b"\0")


def save_in_parts(table, path):
    path.mkdir()
    (path / "_SUCCESS").touch()
    for number in range(10):
        table[4 * number : 4 * number + 4].to_parquet(path / f"part-{number + 5}.parquet")


def as_polars(table):
    return pl.from_pandas(table).with_columns(
        pl.col("site").cast(pl.String).cast(pl.Enum(list(table.site.cat.categories)))
    )


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "zip": save_zipped,
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "sav": with_value_labels(pyreadstat.write_sav),
    "dta": with_value_labels(pyreadstat.write_dta),
    "xpt": lambda table, path: pyreadstat.write_xport(table.astype({"site": object}).fillna({"site": ""}), path),
    "parquet": pd.DataFrame.to_parquet,
    "polars_parquet": lambda table, path: as_polars(table).write_parquet(path),
    "folder": save_in_parts,
}
FRAMES = {"pandas": lambda table: table, "polars": as_polars}
OPTIONS = {
    "start1": "start",
    "end1": "end",
    "unit": "days",
    "drop_incomplete": True,
    "by": "site",
    "covariates": ["age", "site", "centre"],
}


@pytest.fixture(scope="module")
def r_folder(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("no R")
    folder = tmp_path_factory.mktemp("r")
    for seed in SEEDS:
        table = simulated(seed)
        table.to_csv(folder / f"{seed}.csv", index=False)
        (folder / f"{seed}.csv.levels").write_text("\n".join(table.site.cat.categories) + "\n", "utf-8")
    subprocess.run(["Rscript", "-e", R_SCRIPT, *(f"{seed}.csv" for seed in SEEDS)], cwd=folder, check=True)
    return folder


def by_hand(table):
    """The same pairs, made without the reader."""
    table = table.dropna()
    days = [(end - start).days for start, end in zip(table.start, table.end, strict=True)]
    return jp.Pairs(days, table.time2, event2=table.event2, covariates=table[["age", "site", "centre"]])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", [*WRITERS, *FRAMES, "rds"])
def test_one_table_in_every_format(form, seed, tmp_path, request):
    table = simulated(seed)
    if form in FRAMES:
        pairs = jp.Pairs.from_frame(FRAMES[form](table), **OPTIONS)
    elif form == "rds":
        pairs = jp.read_pairs(request.getfixturevalue("r_folder") / f"{seed}.rds", **OPTIONS)
    else:
        WRITERS[form](table, tmp_path / f"table.{form}")
        pairs = jp.read_pairs(tmp_path / f"table.{form}", **OPTIONS)

    wanted = by_hand(table)
    assert rows_of(pairs) == rows_of(wanted)
    assert pairs.ids.tolist() == table.dropna().id.tolist()
    assert pairs.groups.tolist() == table.dropna().site.tolist()
    header_rows = 1 if form in ("csv", "zip", "xlsx") else 0
    gaps = [table.index[table[name].isna()][0] + 1 + header_rows for name in ("time2", "age", "site")[:seed]]
    left_out = [note.split()[-1] for note in pairs.notes if note.kind == "incomplete"]
    assert left_out == [f"{row}." for row in gaps]
    assert len(pairs.notes) - len(left_out) == table.site.isin(["NE", "-", "NAT"]).any()

    centre = "factor(centre)" if form in WITHOUT_TEXT else "centre"
    levels = "alphabetical" if form in WITHOUT_ORDER or seed % 2 else "declared"
    fit = jp.regress(pairs, f"age + site + {centre}", 200, levels=levels)
    wanted_fit = jp.regress(wanted, "age + site + centre", 200, levels=levels)
    order = sorted(table.site.cat.categories) if levels == "alphabetical" else table.site.cat.categories
    assert list(fit.terms)[1:4] == ["age", f"site{order[1]}", f"site{order[2]}"]
    assert fit.tests["centre"].pvalue == pytest.approx(wanted_fit.tests["centre"].pvalue)
    for name in list(fit.terms)[1:4]:
        assert fit.terms[name].estimate == pytest.approx(wanted_fit.terms[name].estimate)
    if form not in WITHOUT_ORDER:
        assert fit.notes[len(pairs.notes) :] == wanted_fit.notes


def test_a_partitioned_folder_gets_its_columns_from_the_paths(tmp_path):
    table = simulated(3)
    table.astype({"site": object}).to_parquet(tmp_path / "trial", partition_cols=["site", "centre"])
    pairs = jp.read_pairs(tmp_path / "trial", **OPTIONS)
    found = zip(pairs.ids, pairs.time2, pairs.covariates["site"], pairs.covariates["centre"], strict=True)
    assert sorted(found) == sorted(table.dropna()[["id", "time2", "site", "centre"]].itertuples(index=False, name=None))

    table[["id"]].to_parquet(tmp_path / "trial" / "other.parquet")
    with pytest.raises(jp.InputError, match="has other columns"):
        jp.read_pairs(tmp_path / "trial", **OPTIONS)
    (tmp_path / "trial" / "more.csv").write_text("a,b")
    with pytest.raises(jp.InputError, match=r"'more\.csv' in it is no Parquet file"):
        jp.read_pairs(tmp_path / "trial", **OPTIONS)
    (tmp_path / "trial" / "_delta_log").mkdir()
    with pytest.raises(jp.InputError, match="Delta table"):
        jp.read_pairs(tmp_path / "trial", **OPTIONS)


def test_an_archive_of_several_files_needs_a_choice(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "time1,time2\n2,1\n3,4\n")
        archive.writestr("b.csv", "time1,time2\n5,1\n6,7\n")
    with pytest.raises(jp.InputError, match=r"'a\.csv', 'b\.csv'\. Choose one with --sheet"):
        jp.read_pairs(tmp_path / "a.zip")
    assert jp.read_pairs(tmp_path / "a.zip", sheet="b.csv").time1.tolist() == [5, 6]


def test_an_unused_column_never_blocks(tmp_path):
    columns = {"time1": [2, 3], "time2": [1, 4]}
    nested = pl.DataFrame(columns | {"listed": [[1], [2, 3]], "record": [{"a": 1}, {"a": 2}]})
    nested = nested.with_columns(far=pl.Series([10**8, 0]).cast(pl.Date))
    nested.write_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.csv").write_text(f"time1,time2,comment\n2,1,{'x' * 200_000}\n3,4,\n")
    pyreadstat.write_sav(
        pd.DataFrame(columns | {"far": [1e15, 0]}), tmp_path / "a.sav", variable_format={"far": "DATE11"}
    )
    pyreadstat.write_xport(pd.DataFrame(columns | {"town": ["Koln", "a"]}), tmp_path / "a.xpt")
    (tmp_path / "a.xpt").write_bytes((tmp_path / "a.xpt").read_bytes().replace(b"Koln", b"K\xf6ln"))
    for suffix in ("parquet", "csv", "sav", "xpt"):
        assert jp.read_pairs(tmp_path / f"a.{suffix}").time2.tolist() == [1, 4]
    for frame in (nested.with_columns(wide=pl.col("time1").cast(pl.Int128)), columns | {"matrix": np.eye(2)}):
        assert jp.Pairs.from_frame(frame).time2.tolist() == [1, 4]
    for suffix, name, message in (
        ("parquet", "listed", "lists"),
        ("parquet", "far", "range"),
        ("xpt", "town", "--encoding"),
    ):
        with pytest.raises(jp.InputError, match=message):
            jp.read_pairs(tmp_path / f"a.{suffix}", by=name)
