import pytest

import jpaired as jp
from tests.helpers import r_coding, read_text, with_notes


def read(name, codes, **options):
    return read_text(f"time1;time2;{name}\n" + "".join(f"2;1;{code}\n" for code in codes.split("|")), **options)


@pytest.mark.parametrize(
    ("name", "codes", "options", "events"),
    [
        ("status", "1|1", {}, [1, 1]),
        ("status", "0|0", {}, [0, 0]),
        ("status", "1,0|0.0", {}, [1, 0]),
        ("status", "1E+00|0.000e+00", {}, [1, 0]),
        ("status", "2|1", {}, [1, 0]),
        ("event", "Y|n", {}, [1, 0]),
        ("status", "PD|no progression|Death|lost to follow-up", {}, [1, 0, 1, 0]),
        ("status", "1:event|2:censored", {}, [1, 0]),
        ("status", "1:Tumor growth|0:CENSORED", {}, [1, 0]),
        ("censored", "1|0", {}, [0, 1]),
        ("Is Censored?", "yes|no", {}, [0, 1]),
        ("censored2", "1|1", {}, [0, 0]),
        ("censored", "censored|event", {}, [0, 1]),
        ("CNSR", "2|1", {}, [0, 0]),
        ("cens", "censored|event", {}, [0, 1]),
        ("cens", "1|0", {"event2": "cens"}, [1, 0]),
        ("cens", "1|0", {"censored2": "CENS"}, [0, 1]),
        ("cens", "1|0", {"event_value": 0}, [0, 1]),
        ("x", "1|0", {"censored2": "x"}, [0, 1]),
        ("status", "0|1|2", {"event_value": [1, 2]}, [0, 1, 1]),
        ("status", "1|2", {"event_value": "1"}, [1, 0]),
        ("status", "grew|SD|Grew", {"event_value": "GREW"}, [1, 0, 1]),
        ("status (1=PD, 2=ongoing)", "1|2", {}, [1, 0]),
        ("status (1=PD, 2=ongoing)", "1.0|2.0", {}, [1, 0]),
        ("status (1=PD, 2=ongoing)", "PD|ongoing", {}, [1, 0]),
        ("status (1: yes / 2: no / 9: unknown)", "1|2", {}, [1, 0]),
        ("status [0 - relapse, 1 - alive]", "1|1", {}, [0, 0]),
        ("status (PD = 1, ongoing = 2)", "1|2", {}, [1, 0]),
        ("status (0=censored, 1=progression, 2=death)", "0|1|2", {}, [0, 1, 1]),
        ("status (1=progression or death, 0=otherwise)", "1|0", {}, [1, 0]),
        ("status (1=PD, 2=SD)", "1|2", {"event_value": 1}, [1, 0]),
        ("progression (1=yes)", "1|0", {}, [1, 0]),
        ("censored (1=no, 2=yes)", "1|2", {}, [1, 0]),
        ("x 1=event 2=censored", "1|2", {"event2": "x 1=event 2=censored"}, [1, 0]),
        ("line 1: state", "1|0", {"event2": "line 1: state"}, [1, 0]),
        ("progression-free survival", "1|0", {"event2": "progression-free survival"}, [1, 0]),
    ],
)
@r_coding
def test_codes(name, codes, options, events):
    assert read(name, codes, **options).event2.tolist() == events


@pytest.mark.parametrize(
    ("name", "codes", "options", "message"),
    [
        ("status", "0|1|2", {}, r"'2' \(row 4\).*--event-value"),
        ("status", "1|censored", {}, "mixed"),
        ("status", "yes|0", {}, "mixed"),
        ("status", "no|censored", {}, "mixed"),
        ("status", "0:no|1:censored", {}, "mixed"),
        ("status", "PD|SD", {}, "unknown"),
        ("status", "-1|1", {}, "unknown"),
        ("status", "0.5|1", {}, "unknown"),
        ("status", "event?|event", {}, "unknown"),
        ("status", "0:progression|1:other", {}, "unknown"),
        ("status", "1:a|2:b", {}, "unknown"),
        ("censored", "1|2", {}, "unknown"),
        ("cens", "1|0", {}, "--event2 'cens'.*--censored2 'cens'"),
        ("Censor", "yes|no", {}, "used both ways"),
        ("status (1=censored)", "1|0", {}, "used both ways"),
        ("cens", "1|2", {}, "--event-value"),
        ("status (1=alive)", "1|0", {}, "--event-value"),
        ("status (0=relapse)", "1|1", {}, "--event-value"),
        ("status (1=PD, 2=SD)", "1|2", {}, "--event-value"),
        ("status (1=stable, 0=growing)", "1|0", {}, "--event-value"),
        ("status", "PD|SD", {"event_value": "PB"}, "unknown"),
        ("status", "0|1", {"event_value": 2}, "in no status column"),
        ("status", "1|", {}, "missing in row 3"),
        ("status;event", "1;0|0;1", {}, "More than one column fits --event2"),
    ],
)
def test_doubtful_codes_are_refused(name, codes, options, message):
    with pytest.raises(jp.InputError, match=message):
        read(name, codes, **options)


@r_coding
def test_the_meaning_of_each_code_is_reported():
    assert "Status in column 'status': '1' = censored, '2' = event." in read("status", "1|2").reading


def test_an_event_value_leaves_a_column_without_it_alone():
    pairs = read("event1;event2", "1;PD|0;SD", event_value="PD")
    assert (pairs.event1.tolist(), pairs.event2.tolist()) == ([1, 0], [1, 0])


@r_coding
def test_a_code_with_two_meanings_gets_a_note():
    with pytest.warns(jp.AnalysisWarning, match="Code '1' was read as an event in one status column"):
        assert read("event1;event2", "1;1|1;2").event2.tolist() == [0, 1]
    assert read("event1;event2", "1;1|1;2", event_value=1).notes == read("event1;censored2", "1;1|0;0").notes == ()


@pytest.mark.parametrize("name", ["CNSR", "ongoing", "Still alive?", "progression_free", "no progression 2"])
def test_a_censored_column_given_as_an_event_gets_a_note(name):
    with pytest.warns(jp.AnalysisWarning, match="by its name 1 means censored"):
        assert read(name, "1|0", event2=name).event2.tolist() == [0, 1]


@with_notes
def test_a_status_can_be_switched_off():
    assert read("status", "0|3", event2="none").event2.tolist() == [1, 1]


def test_a_status_follows_its_time():
    swapped = read_text("PFS1,PFS2,status\n2,1,0\n3,4,1\n", time1="PFS2", time2="PFS1")
    assert (swapped.event1.tolist(), swapped.event2.tolist()) == ([0, 1], [1, 1])
    text = "PRIOR_PFS_MONTHS,PFS_MONTHS,PFS_STATUS,PRIOR_PFS_STATUS\n2,1,0,1\n3,4,1,0\n"
    pairs = read_text(text, time1="PRIOR_PFS_MONTHS", time2="PFS_MONTHS")
    assert (pairs.event1.tolist(), pairs.event2.tolist()) == ([1, 0], [0, 1])


def test_a_mark_and_a_status_must_agree():
    with pytest.raises(jp.InputError, match=r"marked as censored.* row 2"):
        read_text("time1,time2,status\n2,1+,1\n3,4,1\n")
