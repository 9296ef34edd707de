"""Each way of writing a value gives that value, whichever rows come with it."""

import pickle
import warnings
from datetime import datetime, time, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from sksubmod import SubmodularSelector
from sksubmod._input.columns import read_column
from sksubmod._input.kinds import Source, Time
from sksubmod._input.text.labels import folded, look_alikes
from sksubmod._input.text.spelling import learn_spelling, read_spelled, unread_cells

NAN = float("nan")
HOUR = 3600
DAY = 24 * HOUR


def column_of(cells):
    return read_column("c", pd.Series(cells, dtype=object))


def at(*dates):
    return [datetime.fromisoformat(date).replace(tzinfo=timezone.utc).timestamp() for date in dates]


def months(*starts):
    return at(*(f"{start}-01" for start in starts))


# The cells, their values, and how they are shown.
CLEAR = {
    "race": (["47:30", "19:05", "1:00:05"], [2850, 1145, 3605], "duration"),
    "day": (["9:30", "14:05", "14:05:30"], [34200, 50700, 50730], "clock"),
    "laps": (["18:13.5", "9:59", "1:02:03.4"], [1093.5, 599, 3723.4], "duration"),
    "units": (
        ["1h 30m", "45m", "2h", "1h30m", "90s", "1 day, 2 hours", "1.5 h", "-2h 30m", "1H 2M 3S"],
        [5400, 2700, 7200, 5400, 90, DAY + 7200, 5400, -9000, 3723],
        "duration",
    ),
    "two units": (["45 min", "2 h", "1 week"], [2700, 7200, 7 * DAY], "duration"),
    "one unit": (["45 min", "30 min", "5 min"], [45, 30, 5], None),
    "metres": (["100m", "200m", "1500m"], [100, 200, 1500], None),
    "iso": (
        ["P2DT1H", "PT45M", "P1W", "PT0.5S", "-PT1H", "P-1DT23H50M0S"],
        [2 * DAY + HOUR, 2700, 7 * DAY, 0.5, -HOUR, -600],
        "duration",
    ),
    "negative": (
        ["-1 days +23:50:00", "0 days 00:10:00", "-1 day, 22:00:00", "-0:10:00", "-3 days"],
        [-600, 600, -7200, -600, -3 * DAY],
        "duration",
    ),
    "excel": (
        [time(23), datetime(1900, 1, 1, 2), datetime(1900, 3, 1), datetime(1899, 12, 29, 23)],
        [23 * HOUR, 26 * HOUR, 61 * DAY, -HOUR],
        "duration",
    ),
    "excel of 1904": ([time(23), datetime(1904, 1, 2, 2)], [23 * HOUR, 26 * HOUR], "duration"),
    "excel as text": (["23:00:00", "1900-01-01 02:00:00"], [23 * HOUR, 26 * HOUR], "duration"),
    "compact": (
        ["20230721T102416Z", "20230721T1024+0200", "20230722_080000"],
        at("2023-07-21 10:24:16", "2023-07-21 08:24", "2023-07-22 08:00"),
        "date",
    ),
    "sas": (
        ["21Jul2023:10:24:16", "01JAN24:00:00:00", "[21/Jul/2023:10:24:16 +0100]"],
        at("2023-07-21 10:24:16", "2024-01-01", "2023-07-21 09:24:16"),
        "date",
    ),
    "quarters": (["1979:4", "1980:1"], months("1979-10", "1980-01"), "date"),
    "periods": (["1979:4", "1979:11", "1980M02"], months("1979-04", "1979-11", "1980-02"), "date"),
    "weeks": (
        ["2020-W01", "2021 W01", "2020-W53-5"],
        at("2019-12-30", "2021-01-04", "2021-01-01"),
        "date",
    ),
    "seasons": (
        ["2008/09", "2009/10", "1999/00", "2019-20", "2020/2021"],
        months("2008-01", "2009-01", "1999-01", "2019-01", "2020-01"),
        "date",
    ),
    "months": (["2008/09", "2008/10"], months("2008-09", "2008-10"), "date"),
    "year first": (["98-Dec", "00-Jan", "21-Feb"], months("1998-12", "2000-01", "2021-02"), "date"),
    "day first": (["5-Jan", "21-Dec"], at("2000-01-05", "2000-12-21"), "date"),
    "year last": (["Dec-21", "Jan-22"], months("2021-12", "2022-01"), "date"),
    "births": (["25/11/63", "14/02/48"], at("1963-11-25", "1948-02-14"), "date"),
    "two centuries": (["25/11/63", "14/02/05"], at("1963-11-25", "2005-02-14"), "date"),
    "due dates": (["25/11/24", "14/02/45"], at("2024-11-25", "2045-02-14"), "date"),
    "ireland": (
        ["2021-01-05 10:00 GMT", "2021-07-05 12:00 IST"],
        at("2021-01-05 10:00", "2021-07-05 11:00"),
        "date",
    ),
    "israel": (
        ["2021-01-05 10:00 IST", "2021-07-05 12:00 IDT"],
        at("2021-01-05 08:00", "2021-07-05 09:00"),
        "date",
    ),
    "india": (["2021-01-05 10:00 IST"], at("2021-01-05 04:30"), "date"),
    "credits": (["80.00 CR", "120.50", "$1,000.00CR"], [-80, 120.5, -1000], None),
    "debits": (["80.00 DR", "120.50"], [-80, 120.5], None),
    "both sides": (["80.00 Cr", "120.50 Dr", "0.00"], [80, -120.5, 0], None),
    "accounting": ([" $-   ", " $12.50 ", " $(45.00)", " -   "], [0, 12.5, -45, 0], None),
    "euros": (["- €", "12,50 €"], [0, 12.5], None),
    "limits": (["<0.22", "0.35", "< 0.1", ">100", "≤5"], [0.22, 0.35, 0.1, 100, 5], None),
    "installs": (["1,000+", "50+", "5,000,000+"], [1000, 50, 5e6], None),
    "full width": (["１２．５", "３"], [12.5, 3], None),
    "ages": (["25-34", "65+", "18-24", "Under 18", "35 to 64"], [2, 4, 1, 0, 3], "rank"),
    "scale": (["7", "<5", "5", "6", "8+", 6], [3, 0, 1, 2, 4, 2], "rank"),
    "shared ends": (["0-10", "0", ">20", "10-20"], [1, 0, 3, 2], "rank"),
    "cut": (["(10.5, 20]", "(-inf, -2]", "(-2, 10.5]", "(20, inf]"], [2, 0, 1, 3], "rank"),
    "incomes": (
        ["$25-50k", "$100,000 or more", "Less than $25k", "$50k–$100k"],
        [1, 3, 0, 2],
        "rank",
    ),
    "german": (["1.000-1.999 €", "500-999 €", "ab 2.000 €"], [1, 0, 2], "rank"),
    "hours": (["6 hours", "5 or less hours", "7 or more hours"], [1, 0, 2], "rank"),
    "years": (["1965-69", "1960-64", "1995-04", "2005-"], [1, 0, 2, 3], "rank"),
}
# The cells, their values, and the warning.
UNCLEAR = {
    "tracks": (["1:02", "5:30", "12:45", "1:02:00"], [62, 330, 765, 3720], "minutes and seconds"),
    "mornings": (["9:30", "8:15:30"], [34200, 29730], "hours and minutes"),
    "years or days": (["21-Dec", "22-Jan"], months("2021-12", "2022-01"), "read as a year"),
    "days or years": (["15-Mar", "28-Nov"], at("2000-03-15", "2000-11-28"), "read as a day"),
    "days last": (
        ["Jan 30", "Jan 31", "Feb 01"],
        at("2000-01-30", "2000-01-31", "2000-02-01"),
        "a day",
    ),
    "century": (["25/11/25", "25/11/55"], at("1925-11-25", "1955-11-25"), "the century"),
    "zones": (
        ["2021-01-05 10:00 GMT", "2021-01-05 12:00 IST"],
        at("2021-01-05 10:00", "2021-01-05 06:30"),
        "called IST",
    ),
    "dates and clocks": ([time(1), datetime(2020, 1, 1)], [HOUR, *at("2020-01-01")], "no date"),
    "crore": (["5 Cr", "120.50"], [-5, 120.5], "read as negative"),
    "million": (["5 million", "120.50"], [5, 120.5], "'million'"),
    "refusals": (["1-2", "3-4", "5+", "Refused"], [0, 1, 2, NAN], "as gaps: 'Refused'"),
}
CASES = CLEAR | UNCLEAR


@pytest.mark.parametrize("name", CASES)
def test_a_column_has_its_values_and_each_cell_has_the_same_alone(name):
    cells, expected, detail = CASES[name]
    notes = {}
    spelling, values = learn_spelling(column_of(cells), None, notes)
    np.testing.assert_allclose(values, expected, rtol=1e-15)
    if name in CLEAR:
        assert not notes
        assert spelling.get("shows") == detail
    else:
        (message,) = notes.values()
        assert detail in message

    assert b"sksubmod" not in pickle.dumps(spelling)
    later_notes = {}
    alone = [read_spelled(column_of([cell]), spelling, later_notes)[0] for cell in cells]
    np.testing.assert_array_equal(alone, values)
    assert not later_notes


@pytest.mark.parametrize("name", CASES)
def test_a_later_batch_keeps_the_spelling(name):
    cells = CASES[name][0]
    spelling, values = learn_spelling(column_of(cells), None, {})
    for cell, value in zip(cells, values, strict=True):
        if isinstance(cell, str) and not np.isnan(value):
            assert learn_spelling(column_of([cell]), spelling, {})[1][0] == value


@pytest.mark.parametrize("name", CASES)
def test_any_slice_of_a_fitted_table_has_the_answers_of_the_whole(name):
    table = pd.DataFrame({"c": pd.Series(CASES[name][0] * 2, dtype=object)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        selector = SubmodularSelector(2, kernel="mixed").fit(table)
    whole = selector.transform(table)
    for rows in (slice(0, 1), slice(1, 2), slice(-2, None)):
        np.testing.assert_allclose(selector.transform(table[rows]), whole[rows], atol=1e-7)


def test_all_of_excels_durations_are_kept():
    hours = range(22, 47)
    cells = [time(h) if h < 24 else datetime(1899, 12, 31) + timedelta(hours=h) for h in hours]
    ours = SubmodularSelector(25, kernel="mixed").fit(pd.DataFrame({"c": cells}))
    assert len(ours.indices_) == 25


def test_a_new_range_lies_in_or_between_the_fitted_ones():
    spelling, _ = learn_spelling(column_of(["18-24", "35-44", "45-64"]), None, {})
    new = column_of(["13-17", "25-34", "65+", "20", "36-40", "3-4 kg"])
    np.testing.assert_array_equal(read_spelled(new, spelling, {}), [-0.5, 0.5, 2.5, 0, 1, NAN])


def test_seconds_after_a_fit_without_them_get_a_warning():
    spelling, _ = learn_spelling(column_of(["47:30", "52:00"]), None, {})
    notes = {}
    read_spelled(column_of(["1:00:05"]), spelling, notes)
    assert "fit again" in notes["minutes", "c"]


@pytest.mark.parametrize(
    ("stored", "cells", "expected"),
    [
        ({"comma": False, "unit": "CR"}, ["80.00 CR", " $-   ", "<0.2"], [80, NAN, NAN]),
        ({"order": 1, "pivot": 69}, ["2008/09", "21-Dec"], at("2008-09-01", "2000-12-21")),
        ({"order": 1, "pivot": 69}, ["25/11/63", "1h 30m"], [*at("2063-11-25"), NAN]),
    ],
)
def test_a_spelling_with_no_version_keeps_the_first_rules(stored, cells, expected):
    spelling = {"kind": "number" if "unit" in stored else "time", **stored}
    np.testing.assert_array_equal(read_spelled(column_of(cells), spelling, {}), expected)


@pytest.mark.parametrize(
    ("kind", "cells", "expected", "unread"),
    [
        ("number", ["007", "010", "n/a"], [7, 10, NAN], []),
        ("number", ["1.9", "1.10"], [1.9, 1.1], []),
        ("number", ["5 kg", "7 kg", "3 g", "few", "few"], [5, 7, NAN, NAN, NAN], ["3 g", "few"]),
        ("number", ["red", None], [NAN, NAN], ["red"]),
        ("time", ["45 min", "5 min"], [2700, 300], []),
        ("time", ["20230721", "2019", "soon"], [*at("2023-07-21", "2019-01-01"), NAN], ["soon"]),
        ("time", [20230721, 20231341], [*at("2023-07-21"), NAN], [20231341]),
    ],
)
def test_a_kind_that_is_given_is_not_guessed(kind, cells, expected, unread):
    column = column_of(cells)
    spelling, values = learn_spelling(column, None, {}, kind=kind)
    np.testing.assert_array_equal(values, expected)
    np.testing.assert_array_equal(read_spelled(column, spelling, {}), expected)
    assert unread_cells(column, values) == unread


def test_a_stored_fit_on_minutes_reads_them_alone_too():
    fitted = np.array([2850, 2890, 3120, 3599, 3605, 3720])
    stored = {"kind": "time", "order": 0, "pivot": 69}
    kind = Time(position=0, spelling=stored, mean=fitted.mean(keepdims=True), gap=fitted.std())
    assert kind.read([column_of(["47:30", "48:10"])], {}).ravel().tolist() == [2850, 2890]


@pytest.mark.parametrize(
    "cells",
    [
        [datetime(2020, 1, 1), datetime(2021, 1, 1), "later"] * 4,
        [5.5, 5.5, *(f"2020-01-{day}" for day in range(10, 30))] + ["2020-03-01"] * 20,
    ],
)
def test_rows_of_one_type_are_read_as_among_the_others(cells):
    table = pd.DataFrame({"c": cells})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        selector = SubmodularSelector(3, kernel="mixed").fit(table)
        np.testing.assert_allclose(selector.transform(table[:2]), selector.transform(table)[:2])


def test_a_given_kind_refuses_what_it_cannot_read():
    selector = SubmodularSelector(3, kernel="mixed", column_kinds={"c": "number"})
    assert len(selector.fit(pd.DataFrame({"c": ["007", "7", "n/a", "10"]})).indices_) == 3
    with pytest.raises(ValueError, match="cannot be read so: 'few'"):
        selector.fit(pd.DataFrame({"c": ["007", "few", "10"]}))


@pytest.mark.parametrize("dtype", [None, object])
@pytest.mark.parametrize(
    ("cell", "shows"),
    [(datetime(2020, 1, 1), "date"), (time(7), "clock"), (timedelta(hours=7), "duration")],
)
def test_real_times_show_as_what_they_are(cell, shows, dtype):
    column = read_column("c", pd.Series([cell, None], dtype=dtype))
    assert Time.learn(Source([column], [0])).kind.shows == shows


def test_an_infinity_among_texts_is_a_stray_cell():
    notes = {}
    _, values = learn_spelling(column_of(["$1.50"] * 20 + [np.inf]), None, notes)
    np.testing.assert_array_equal(values, [1.5] * 20 + [NAN])
    assert "as gaps: inf" in notes["gaps", "c"]


def test_long_texts_are_no_words_for_a_gap():
    essays = [f"{letter} and so on" * 20 for letter in "abcdef"]
    assert learn_spelling(column_of(["1.5", "2.75", *essays]), None, {}) is None


def test_labels_that_differ_in_their_unicode_form_are_one():
    forms = ["ＣＡＦÉ", "cafe\u0301", "\ufeffCafé\u00a0", "ca\u00adfé"]
    assert set(map(folded, forms)) == {"café"}
    assert folded("ﾃｽﾄ") == folded("テスト")
    assert look_alikes(["ABC", "x", "ＡＢＣ"]) == ("ABC", "ＡＢＣ")
    assert folded("ＡＢＣ", any_form=False) != folded("ABC", any_form=False)
    table = pd.DataFrame({"c": ["ＡＢＣ", "ABC", "other"]})
    assert len(SubmodularSelector(3, kernel="mixed").fit(table).indices_) == 2


def test_a_huge_label_is_not_quoted_whole():
    huge = "a" + " " * 400_000 + "b"
    selector = SubmodularSelector(2, group_limits=1)
    with pytest.warns(UserWarning, match="two groups|several groups") as caught:
        selector.fit(np.eye(4), group_labels=[huge, huge.upper(), huge + "|c", "d"])
    assert len(caught) == 2
    assert all(len(str(each.message)) < 500 for each in caught)
