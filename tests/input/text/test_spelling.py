"""A column of text is read as the column that it was saved from."""

import io
import re
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sksubmod import SubmodularSelector

S = partial(SubmodularSelector, kernel="mixed")
RNG = np.random.default_rng(0)
TIMES = pd.Series(pd.Timestamp("2019-01-01") + pd.to_timedelta(RNG.integers(10**8, size=120), "s"))
DAYS = TIMES.dt.normalize()
AMOUNTS = pd.Series((RNG.lognormal(9, 1.5, 120) * RNG.choice([1, 1, -1], 120)).round(2))
GERMAN, SPACED = str.maketrans(",.", ".,"), str.maketrans(",.", "\u202f,")
MONTHS = [
    "janv.",
    "févr.",
    "mars",
    "avril",
    "mai",
    "juin",
    "juil.",
    "août",
    "sept.",
    "oct.",
    "nov.",
    "déc.",
]


def assert_same(saved, clean):
    ours, theirs = (
        S(5, column_weights={"c": 1}).fit(pd.DataFrame({"c": c})) for c in (saved, clean)
    )
    assert ours.indices_.tolist() == theirs.indices_.tolist()
    for new in (saved[:3], clean[:3]):
        expected = theirs.transform(pd.DataFrame({"c": clean[:3]}))
        np.testing.assert_allclose(ours.transform(pd.DataFrame({"c": new})), expected, atol=1e-9)
    assert ours.subset_["c"].equals(saved[ours.indices_])


@pytest.mark.parametrize(
    "spell",
    [
        *[
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%d.%m.%Y",
            "%d.%m.%y",
            "%m/%d/%Y",
            "%d/%m/%y",
            "%d-%m-%Y",
            "%d %b %Y",
            "%d-%b-%y",
        ],
        *["%B %d, %Y", "%A, %d %B %Y", "%Y年%m月%d日", "%Y. %m. %d.", " %d. %m. %Y "],
        "%Y/%m/%d(月)",
        lambda t: f"lundi {t.day} {MONTHS[t.month - 1]} {t.year}",
        lambda t: f"{t.month}/{t.day}/{t.year % 100}",
        lambda t: f"{t.day} {MONTHS[t.month - 1]} {t.year}",
    ],
)
def test_dates(spell):
    assert_same(DAYS.dt.strftime(spell) if isinstance(spell, str) else DAYS.map(spell), DAYS)


@pytest.mark.parametrize(
    "spell",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S %p",
        "%a, %d %b %Y %T GMT",
        "%c",
    ],
)
def test_dates_with_times(spell):
    assert_same(TIMES.dt.strftime(spell), TIMES)


def test_zones_and_times_of_day():
    assert_same(TIMES.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin").astype(str), TIMES)
    assert_same(TIMES.dt.strftime("%H:%M"), TIMES.dt.floor("min").dt.time)
    assert_same(DAYS.dt.strftime("%b %Y"), DAYS.dt.to_period("M").dt.start_time)


@pytest.mark.parametrize(
    "spell",
    [
        "{:,.2f}".format,
        "${:,.2f}".format,
        "{:.2f} kg".format,
        "￥{:,.2f}".format,
        lambda v: f"{v / 1000:.5f}k" if v > 1000 else f"{v}",
        lambda v: f"${v / 1e6:.8f}M" if v > 1e5 else f"${v}",
        "{:.8e}m²".format,
        lambda v: f"{v}".replace(".", ","),
        lambda v: f"{v:,.2f} €".translate(GERMAN),
        lambda v: f"{v:,.2f} kr".translate(SPACED).replace("-", "−"),
        lambda v: f"CHF {v:,.2f}".replace(",", "'"),
        lambda v: f"(${-v:,.2f})" if v < 0 else f" ${v:,.2f} ",
        lambda v: f"{-v:.2f}-" if v < 0 else f"{v:.2f}",
        lambda v: f"{100 * v:.0f}%",
        lambda v: "₹" + re.sub(r"(\d)(?=(\d\d)*\d{3}\.)", r"\1,", f"{v:.2f}"),
    ],
)
def test_numbers(spell):
    assert_same(AMOUNTS.map(spell), AMOUNTS)


@pytest.mark.parametrize("separator", ",. ")
def test_whole_numbers_with_separators(separator):
    whole = (AMOUNTS.abs() / 10).astype(int)
    assert_same(whole.map(lambda v: f"{v:,.0f}".replace(",", separator)), whole)


@pytest.mark.parametrize("word", ["?", "-", "#N/A", "unknown", "see note"])
@pytest.mark.parametrize("kind", ["ages", "cells", "dates"])
def test_a_few_other_cells_are_gaps_and_are_listed(word, kind):
    clean = DAYS if kind == "dates" else pd.Series(np.arange(120) * 7 % 71 + 18)
    saved = clean.astype(object if kind == "cells" else str).mask(clean.index == 50, word)
    with pytest.warns(UserWarning, match=rf"'c' is read as .* gaps: '{re.escape(word)}'"):
        assert_same(saved, clean.mask(clean.index == 50))


@pytest.mark.parametrize(
    "codes",
    [
        ["10115", "20095", "80331"],
        ["01067", "20095", "?"],
        ["10115", "20095", "80331"] * 9 + ["K1A 0B1"],
        ["1.9", "1.10", "1.1", "2.0"],
        ["3.8", "3.9", "3.11"],
        ["1.10", "1.11", "2.10", "unknown"],
        ["1.2.10", "1.3.11", "2.1.12"],
        ["2XL", "3XL", "4XL"],
        ["S", "M", "2XL"],
        ["12A", "14B", "16A"],
        ["1011 AB", "3511 CX", "9711 LM"],
        ["2-1", "0-0", "1-3", "1-2"],
        ["555-1234", "555-9876", "556-1111"],
        ["12D", "14H", "3S"],
        ["1d", "1w", "1m", "3m"],
        ["1", "1+", "2", "2+", "3"],
        ["<38", ">38"],
        ["24-", "25+"],
        ["+4915112345", "+4417012345", "+3361234567"],
        ["10.0.0.1", "10.0.0.2", "192.168.1.1"],
    ],
)
def test_codes_stay_codes(codes):
    saved = pd.Series(codes * 3)
    assert_same(saved, saved.astype("category"))


def test_a_category_is_the_way_to_insist():
    saved = pd.Series(["$1", "$2", "$9", "East", "east "] * 3)
    selector = S(5).fit(saved.astype("category").to_frame("c"))
    assert len(selector.indices_) == 5
    assert np.ptp(selector.gains_[1:]) < 1e-9


@pytest.mark.parametrize(("spell", "first"), [("%d/%m/%Y", "month"), ("%d.%m.%Y", "day")])
def test_an_unclear_order_is_named_and_the_advice_settles_it(spell, first):
    days = DAYS[DAYS.dt.day <= 12]
    table = days.dt.strftime(spell).to_frame("when")
    with pytest.warns(UserWarning, match=f"'when'.*the {first} first.*dayfirst=True"):
        S(3).fit(table)
    assert pd.to_datetime(table["when"], dayfirst=True).tolist() == days.tolist()


def test_three_new_rows_are_read_as_the_fitted_ones():
    selector = S(4).fit(DAYS.dt.strftime("%d/%m/%Y").to_frame("c"))
    new, same = pd.DataFrame({"c": ["01/02/2020", "?"]}), pd.to_datetime(["2020-02-01", None])
    np.testing.assert_allclose(
        selector.transform(new), selector.transform(pd.DataFrame({"c": same}))
    )
    with pytest.warns(UserWarning, match="'12/31/2020'"):
        selector.transform(pd.DataFrame({"c": ["12/31/2020"]}))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,250", "3,125", "7"], "decimal mark"),
        ([f"{i} {'kg' if i % 2 else 'g'}" for i in range(20)] * 2, "several units"),
        ([*(f"{i}.5" for i in range(20)), *["low", "high"] * 9], "compared as labels.*'low'"),
        ([*(f"2.{i}5 kg" for i in range(10, 30)), "2 kg"], "decimal mark"),
        ([871.0, "2.600.000", "3.000"], "a thousand times too small"),
        (["Aa", "AA", "aa"] * 2, "'Aa' and 'AA', which are kept apart"),
    ],
)
def test_what_is_unclear_gets_a_warning(cells, message):
    with pytest.warns(UserWarning, match=f"'c'.*{message}"):
        S(3, column_weights={"c": 1}).fit(pd.DataFrame({"c": cells}))


def test_labels_that_differ_in_spaces_or_case_are_one():
    saved = pd.Series(["East", "east ", "West", " WEST", "No", "no", "West"])
    assert_same(saved, saved.str.strip().str.lower())


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize("seed", range(3))
def test_a_saved_table_gives_the_picks_of_the_clean_one(read, seed):
    rng = np.random.default_rng(seed)
    clean = pd.DataFrame({"day": DAYS, "pay": AMOUNTS, "site": rng.choice(["north", "west"], 120)})
    clean = clean.mask(rng.random(clean.shape) < 0.03)
    saved = clean.assign(pay=clean["pay"].map("${:,.2f}".format, na_action="ignore"))
    file = io.StringIO(saved.to_csv(index=False, date_format="%d.%m.%Y"))
    selector = S(8, column_weights={"pay": 1}, objective=["auto", "mmd", "max_min"][seed])
    assert selector.fit(read(file)).indices_.tolist() == selector.fit(clean).indices_.tolist()


def test_years_of_two_digits_may_span_1969():
    births = DAYS - pd.to_timedelta(np.arange(120) * 200 + 3000, "D")
    assert_same(births.dt.strftime("%d.%m.%y"), births)


def test_a_short_year_may_come_first():
    with pytest.warns(UserWarning, match="the year first"):
        assert_same(DAYS.dt.strftime("%y/%m/%d"), DAYS)


def test_race_times_and_round_prices():
    assert_same(
        pd.Series(["59:30", "1:02:10", "45:00"]),
        pd.Series(pd.to_timedelta([3570, 3730, 2700], "s")),
    )
    assert_same(pd.Series(["12,- €", "3,50 €", "9,- €"]), pd.Series([12, 3.5, 9]))


def test_one_trailing_zero_does_not_make_versions():
    with pytest.warns(UserWarning, match="read as numbers"):
        assert_same(pd.Series(["9.5", "10.50", "12.25", "?"]), pd.Series([9.5, 10.5, 12.25, None]))
