"""The benchmark's count of launches and bytes, on a program small enough to count by hand."""

import pytest

from benchmarks.hlo import cost_of

PROGRAM = """
%step (rows: f64[100,1000], sums: f64[1000], i: s64[]) -> f64[1000] {
  %rows = f64[100,1000]{1,0} parameter(0)
  %sums = f64[1000]{0} parameter(1)
  %i = s64[] parameter(2)
  %row = f64[1,1000]{1,0} dynamic-slice(%rows, %i, %i), dynamic_slice_sizes={1,1000}
  %flat = f64[1000]{0} bitcast(%row)
  ROOT %added = f64[1000]{0} add(%flat, %sums)
}

%store (kept: f64[100,1000], sums: f64[1000], i: s64[]) -> f64[100,1000] {
  %kept = f64[100,1000]{1,0} parameter(0)
  %sums = f64[1000]{0} parameter(1)
  %i = s64[] parameter(2)
  %row = f64[1,1000]{1,0} bitcast(%sums)
  ROOT %stored = f64[100,1000]{1,0} dynamic-update-slice(%kept, %row, %i, %i)
}

%body (state: (s64[], f64[100,1000], f64[1000])) -> (s64[], f64[100,1000], f64[1000]) {
  %state = (s64[], f64[100,1000]{1,0}, f64[1000]{0}) parameter(0)
  %i = s64[] get-tuple-element(%state), index=0
  %rows = f64[100,1000]{1,0} get-tuple-element(%state), index=1
  %sums = f64[1000]{0} get-tuple-element(%state), index=2
  %added = f64[1000]{0} fusion(%rows, %sums, %i), kind=kLoop, calls=%step
  %stored = f64[100,1000]{1,0} fusion(%rows, %added, %i), kind=kLoop, calls=%store
  ROOT %next = (s64[], f64[100,1000]{1,0}, f64[1000]{0}) tuple(%i, %stored, %added)
}

%condition (state: (s64[], f64[100,1000], f64[1000])) -> pred[] {
  %state = (s64[], f64[100,1000]{1,0}, f64[1000]{0}) parameter(0)
  %i = s64[] get-tuple-element(%state), index=0
  %limit = s64[] LIMIT
  ROOT %goes_on = pred[] compare(%i, %limit), direction=LT
}

ENTRY %main (rows: f64[100,1000]) -> f64[100,1000] {
  %rows = f64[100,1000]{1,0} parameter(0)
  %copied = f64[100,1000]{1,0} copy(%rows)
  ROOT %loop = (s64[], f64[100,1000]{1,0}, f64[1000]{0}) while(%copied), condition=%condition, body=%bodyTRIPS
}
"""
# A row, the sums and the index are read, and the sums written. Then they are stored in place, and the index compared.
IN_A_TRIP = (8000 + 8000 + 8 + 8000) + (8000 + 8 + 8000) + (8 + 8 + 1)


@pytest.mark.parametrize(("known", "trips"), [(', backend_config={"known_trip_count":{"n":"7"}}', 7), ("", 20)])
def test_a_loop_counts_for_each_trip_or_at_its_worst(known, trips):
    text = PROGRAM.replace("TRIPS", known).replace("LIMIT", "constant(20)")
    assert cost_of(text) == (1 + 3 * trips, 2 * 800_000 + trips * IN_A_TRIP)


def test_a_loop_without_a_bound_is_refused():
    with pytest.raises(ValueError, match="worst case is unknown"):
        cost_of(PROGRAM.replace("TRIPS", "").replace("LIMIT", "get-tuple-element(%state), index=0"))
