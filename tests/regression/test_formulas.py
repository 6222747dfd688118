"""Formulas and levels, on simulated covariates."""

import csv
import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jpaired as jp
from jpaired.io.columns import Kind, column_of
from jpaired.regression.covariates import covariates_of
from jpaired.regression.design_matrix import DesignMatrix, ParsedFormula
from tests.helpers import EXPECTED, kinds, with_notes

pytestmark = with_notes
DATA = pd.read_csv(EXPECTED / "covariates.csv", dtype={"dose": str})
TIME1, TIME2 = np.random.default_rng(0).exponential(size=(2, len(DATA)))
FLAG = DATA["flag"].to_numpy()
# A logical as a file gives it.
WORD = replace(column_of("word", ["TRUE" if flag else "FALSE" for flag in FLAG]), kind=Kind.LOGICAL)
WORD = replace(WORD, levels=("FALSE", "TRUE"))
DECLARED = pd.Categorical(DATA["a"], ["C", "A", "B"])
with (EXPECTED / "model_matrices.csv").open() as file:
    FROM_R = {row["formula"]: row for row in csv.DictReader(file)}


def pairs_with(**columns):
    return jp.Pairs(TIME1, TIME2, covariates=columns)


PAIRS = pairs_with(**DATA, word=WORD, declared=DECLARED)


def design_of(formula, pairs=PAIRS, levels="alphabetical"):
    parsed = ParsedFormula(formula)
    return DesignMatrix(parsed, covariates_of(pairs, parsed.columns), levels)


def in_file(name, values):
    """The first pair is in row 101."""
    column = column_of(name, list(values))
    return replace(column, rows=column.rows + 100)


@pytest.mark.parametrize("formula", FROM_R)
def test_the_model_matrix_is_that_of_r(formula):
    products = [float(number) for number in FROM_R[formula]["products"].split(";")]
    assert_allclose(DATA["probe"].to_numpy() @ design_of(formula).matrix, products, atol=1e-6)


@pytest.mark.parametrize(
    "formula", ["a * b * g", "x %in% a", "a + x %in% a", "0 + flag", "I(x > 60):z", "class + bmi.1", "I(-z^2)"]
)
def test_names_are_those_of_r(formula):
    assert design_of(formula).names == FROM_R[formula]["names"].split(";")


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("flag * I(x>60)", ["(Intercept)", "flag", "I(x > 60)", "flag:I(x > 60)"]),
        ("0 + flag + b", ["flag", "bno", "byes"]),
        ("word + factor(flag):z", ["(Intercept)", "wordTRUE", "flag0:z", "flag1:z"]),
        ('0 + z + relevel(word, "TRUE"):z', ["z", "wordFALSE:z"]),
        ('I(word=="TRUE")', ["(Intercept)", "I(word == 'TRUE')"]),
        ("I((x)**2/1e3-(z-w)) + {w^-1}", ["(Intercept)", "I(x^2 / 1000.0 - (z - w))", "w^(-1)"]),
        ("C(a, Treatment(reference='B'))", ["(Intercept)", "aA", "aC"]),
        ("x %in% b + z + b", ["(Intercept)", "byes", "z", "bno:x", "byes:x"]),
    ],
)
def test_names_are_those_of_release_0_2_0(formula, names):
    assert design_of(formula).names == names


@pytest.mark.parametrize("name", ["if", "None", "lambda", "2nd.dose", "a.b.1", "\xb5g", "आयु", "T", "v0", "log"])
def test_odd_names_need_no_backticks(name):
    design = design_of(f"{name} + log({name})", pairs_with(**{name: DATA["x"]}))
    assert design.names[1:] == [name, f"log({name})"]
    assert_array_equal(design.matrix[:, 1], DATA["x"])


def test_an_interaction_without_margins_fits_every_cell():
    matrix = design_of("a:b").matrix
    cells = pd.get_dummies(DATA["a"] + DATA["b"]).to_numpy(float)
    assert matrix.shape[1] == np.linalg.matrix_rank(matrix) == np.linalg.matrix_rank(np.c_[matrix, cells]) == 6


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + x + age-group", "`age-group`"),
        ("x + IL-6", "`IL-6`"),
        ("a + b - a:b", "removes a:b"),
        ("x + 2", "number 2 cannot be a term"),
        ("2:x", "number 2 cannot be a term"),
        ("x:1", "has no covariate"),
        ("x^0.5", r"I\(x\^0.5\)"),
        ("0", "no term"),
        (".", "Name each covariate"),
        ("x + TRUE", "cannot be a term"),
        ("x > 60", "condition in I"),
        ("x + (1 | a)", "Random effects"),
        ("I(40 < x < 60)", "chains comparisons"),
        ("I(x > 40 and flag)", "with & or"),
        ("I(x // 2)", "out of place"),
        ("log(x", "ends too soon"),
        pytest.param("(" * 2000 + "x" + ")" * 2000, "nested too deeply", id="deep"),
        ("log(x, 2)", "cannot use log"),
        ("poly(x, 2)", "cannot use poly"),
        ("I(w %in% 1:3)", "cannot use 1:3"),
        ("I(a %in% b)", "list of values"),
        ("I(a == 'c')", "never is. Use one of 'A', 'B', 'C'"),
        ("I(dose > 5)", r"as.numeric\(dose\)"),
        ("I(sqrt(z) > 1)", "not a number in row"),
        ("as.numeric(a)", "reads the labels"),
        ("as.numeric(factor(w))", "cannot use factor"),
        ("factor(a, 'B')", "Name the reference level"),
        ("factor(a, labels='B')", "Name the reference level"),
        ("factor(w, ordered=TRUE)", "Name the reference level"),
        ("factor(a, levels=c('B', 'A'))", "lacks 'C'"),
        ("C(a, sum)", "other contrasts"),
        ("C(w, contr.treatment(3))", "other contrasts"),
        ("relevel(a, ref=2)", "one of 'A', 'B', 'C'"),
        ("relevel(factor(w - 1), ref=1)", "ambiguous"),
    ],
)
def test_what_is_not_done_as_in_r_is_refused(formula, message):
    with pytest.raises(jp.InputError, match=message):
        design_of(formula)


@pytest.mark.parametrize("formula", ["flag", "word", "0 + flag", "factor(flag)", "I(word == 'TRUE')"])
def test_new_data_may_spell_a_logical_in_any_way(formula):
    design = design_of(formula)
    wanted = design.matrix[[FLAG.argmax(), FLAG.argmin()]]
    for values in ([True, False], [1, 0], ["TRUE", "false"]):
        assert_array_equal(design.matrix_for({"flag": values, "word": values}), wanted)
    with pytest.raises(jp.InputError, match="neither true nor false in row 2"):
        design.matrix_for({"flag": [1, 2], "word": [1, 2]})


def test_new_data_need_not_have_every_level():
    design = design_of("I(dose == 10) + as.numeric(dose) + I(a == 'B')")
    assert design.matrix_for({"dose": [10, 5], "a": "C"}).tolist() == [[1, 1, 10, 0], [1, 0, 5, 0]]


def test_the_intercept_alone_is_the_estimate():
    fit = jp.regress(PAIRS, "1", 100, delta=1)
    share_of_wins = np.mean(TIME2 > TIME1)
    assert [row.estimate for row in fit.predict({})] == pytest.approx([share_of_wins])
    assert [row.estimate for row in fit.predict({"x": [1, 2]})] == pytest.approx([share_of_wins] * 2)
    assert json.loads(fit.to_json())["tests"] == []
    for text in (str(fit), fit.to_csv(), jp.report.regression_html(fit)):
        assert "(Intercept)" in text


def test_a_declared_order_is_noted_or_taken():
    by_default = jp.regress(PAIRS, "declared", 100)
    assert list(by_default.terms)[1:] == ["declaredB", "declaredC"]
    [note] = [note for note in by_default.notes if note.kind == "level_order"]
    assert 'levels="declared" (--levels declared)' in note
    declared = jp.regress(PAIRS, "declared", 100, levels="declared")
    assert list(declared.terms)[1:] == ["declaredA", "declaredB"]
    assert "level_order" not in kinds(declared)
    assert declared.settings["levels"] == "declared"
    assert design_of("relevel(declared, 'B')").notes == []
    assert design_of("relevel(declared, 'B')", levels="declared").names[1:] == ["declaredC", "declaredA"]


def test_near_identical_spellings_get_one_note():
    pairs = pairs_with(site=["lung", "Lung.", "colon"] * 20, x=DATA["x"])
    assert kinds(design_of("I(site == 'lung')", pairs)) == ["level_spelling"]
    for formula in ("site", "x"):
        assert kinds(jp.regress(pairs, formula, 100, strata="site")).count("level_spelling") == 1


@pytest.mark.parametrize(
    ("values", "formula", "message"),
    [
        (["lung", "LUNG", *["lung", "colon"] * 29], "v", "one pair: 'LUNG' in row 102.*'LUNG' and 'lung'"),
        (["a", "A", *map(str, range(58))], "v", "60 coefficients.*'A' and 'a'"),
        (["703", *["701"] * 29, *["702"] * 30], "v", r"'703' in row 101.*as.numeric\(v\)"),
        (range(60), "log(v)", "not finite in row 101"),
        ([0, 0, 5, *[0] * 57], "v", "Row 103 alone"),
        ([None, *range(59)], "v", "missing in row 101"),
    ],
)
def test_refusals_give_the_row_of_the_file(values, formula, message):
    with pytest.raises(jp.InputError, match=message):
        jp.regress(pairs_with(v=in_file("v", values)), formula, 100)


def test_rows_keep_their_numbers_when_others_are_left_out():
    pairs = pairs_with(v=in_file("v", [None, *range(59)]))
    with pytest.raises(jp.InputError, match="not finite in row 102"):
        jp.regress(pairs, "log(v)", 100, drop_incomplete=True)
    censored = jp.Pairs(TIME1, TIME2, event1=np.arange(60) != 4, covariates={"v": in_file("v", range(60))})
    with pytest.raises(jp.InputError, match="censored in row 105"):
        jp.regress(censored, "time1", 100)


def test_one_long_label_costs_no_memory_in_other_rows():
    long_label = "x" * 50_000
    labels = [long_label, long_label, *["a", "b"] * 499]
    pairs = jp.Pairs(np.ones(1000), np.ones(1000), covariates={"site": labels})
    design_of("a")  # imports formulaic
    tracemalloc.start()
    design_of("site + I(site == 'a')", pairs).matrix_for({"site": labels})
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10**7
