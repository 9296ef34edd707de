"""One column for each way of reading one, as the selectors of format_3/columns/ were fitted on.

Each entry holds the values that the fitted rows have, and then those that only later rows have.
"""

from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd

N_ROWS = 60
EARLY_BATCHES = (slice(0, 15), slice(15, 30))
LATE_BATCHES = (slice(30, 45), slice(45, 60))

TYPED = {
    "floats": ([1.5, -2.25, 7.0, 30.5, 11.0, np.nan], [90.0]),
    "integers": ([0, 1, 2, 5, 13], [8]),
    "decimals": ([Decimal("1.10"), Decimal("2.5"), Decimal("40"), None], [Decimal("7")]),
    "constant": ([3.0], [4.0]),
    "booleans": ([True, False, False], []),
    "booleans_with_gaps": ([True, False, False, None], []),
    "datetimes": (
        [datetime(2020, 1, 1), datetime(2020, 3, 9, 14), datetime(2023, 7, 1), None],
        [datetime(2021, 5, 5)],
    ),
    "zoned_datetimes": (
        [datetime(2020, 1, 1, hour, tzinfo=timezone.utc) for hour in (0, 3, 11, 23)],
        [datetime(2020, 1, 2, tzinfo=timezone.utc)],
    ),
    "dates": ([date(1999, 1, 1), date(2004, 2, 29), date(2020, 6, 1)], [date(2010, 1, 1)]),
    "times_of_day": ([time(0, 30), time(9), time(9, 45), time(23, 59)], [time(12)]),
    "durations": (
        [timedelta(minutes=5), timedelta(hours=3), timedelta(days=2), None],
        [timedelta(hours=30)],
    ),
    "vectors": ([[0.0, 1.0, 2.0], [1.0, 0.5, 0.0], [4.0, 4.0, 1.0], None], [[2.0, 2.0, 2.5]]),
    "ordered": (["S", "M", "L", None], ["XL"]),
    "categorical": (["$5", "$6", "$900", "red", "Red"], ["RED"]),
    "folded_labels": (["red", "Red", " red", "blue", "BLUE ", "Aa", "AA", None], ["RED", "green"]),
    "padded_codes": (["01", "02", "07", "10"], [1, "03"]),
    "versions": (["1.1", "1.9", "1.10", "2.0"], ["1.11"]),
}
SPELLED = {
    "money": (["$5", "$990.50", "$1,000", "($250)", "$2.5k", "n/a"], ["$1,001"]),
    "decimal_commas": (["1,5", "12,25", "1.200,75", "30.000"], ["2.500"]),
    "percentages": (["5%", "12.5%", "80%", "-3%"], ["41%"]),
    "units": (["5 kg", "12.5 kg", "80 kg", "33 kg"], ["41 kg"]),
    "iso_dates": (["2021-03-01", "2021-03-02", "2022-07-15", "2024-12-31"], ["2021-03-03"]),
    "day_first": (["25/03/2021", "01/04/2021", "13/12/2022", "02/02/2020"], ["03/04/2021"]),
    "month_names": (["3 March 2021", "Jul 4, 2020", "1. Okt 2022", "May 2019"], ["5 mai 2021"]),
    "quarters": (["2020 Q1", "2020 Q4", "2021 Q2", "2023 Q3"], ["2022 Q1"]),
    "offsets": (
        ["2021-03-01T10:00+02:00", "2021-03-01T09:00Z", "2021-03-01T03:00-08:00"],
        ["2021-03-01T12:00+01:00"],
    ),
    "clocks": (["9:05 am", "12:30 pm", "11:45 pm", "12:10 am"], ["6:00 pm"]),
}
# Format 3 read these wrongly, or as unrelated labels. A selector that it fitted goes on doing so.
MISREAD = {
    "credits": (["80.00 CR", "120.50", "15.25", "300.00 CR", "42.00"], ["10.00 CR"]),
    "accounting_zeros": ([" $-   ", " $12.50 ", " $300.00 ", " $(45.00)", " $7.25 "], [" $9.00 "]),
    "seasons": (["2008/09", "2009/10", "2010/11", "2011/12"], ["2007/08", "2012/13"]),
    "years_and_months": (["21-Dec", "22-Jan", "22-Feb", "21-Nov", "22-Mar"], ["23-Jan"]),
    "short_years": (["25/11/63", "14/02/55", "30/06/48", "19/09/67"], ["21/01/60"]),
    "zone_names": (
        ["2021-01-05 10:00 GMT", "2021-01-05 12:00 IST", "2021-01-05 15:00 IST"],
        ["2021-01-05 08:00 IST"],
    ),
    "minutes_or_hours": (["1:02", "5:30", "12:45", "1:02:00"], ["20:15"]),
    "race_times": (["47:30", "48:10", "52:00", "59:59", "1:00:05", "1:02:00"], ["50:00"]),
    "over_a_day": (
        [time(1), time(8), time(23), datetime(1900, 1, 1, 2), datetime(1900, 1, 1, 9)],
        [datetime(1900, 1, 2, 1)],
    ),
    "dates_and_a_word": ([datetime(2020, 1, 1), datetime(2021, 1, 1), "later"], ["never"]),
    "gap_codes": ([18.0, 19.5, 20.0, 21.0, 22.5, 23.0, 17.0, 20.5, -999.0], [24.0]),
    "customer_id": ([561, 562, 570, 1204, 1377], [1400]),
    "ranges": (["18-24", "25-34", "35-44", "45-64", "65+"], ["13-17"]),
    "detection_limits": (["<0.22", "0.35", "1.80", "0.90", "<0.10"], ["2.40", "<0.50"]),
    "rare_detection_limits": (["<0.22", *(f"{n / 4:.2f}" for n in range(2, 16))], ["<0.50"]),
    "hours_and_minutes": (["1h 30m", "2h 5m", "45m", "3h"], ["1h 10m"]),
    "lap_times": (["18:13.5", "17:59.9", "21:02.0", "19:40.2"], ["18:30.0"]),
    "iso_durations": (["P2DT1H", "PT45M", "P1D", "PT3H20M"], ["PT1H"]),
    "negative_durations": (
        ["-1 days +23:50:00", "0 days 00:10:00", "0 days 02:00:00", "1 days 00:00:00"],
        ["-1 days +22:00:00"],
    ),
    "compact_stamps": (
        ["20230721T102416Z", "20230722T080000Z", "20240101T000000Z"],
        ["20230901T120000Z"],
    ),
    "sas_stamps": (
        ["21Jul2023:10:24:16", "22Jul2023:08:00:00", "01Jan2024:00:00:00"],
        ["01Sep2023:12:00:00"],
    ),
    "years_and_quarters": (["1979:4", "1980:1", "1980:2", "1985:3"], ["1982:1"]),
    "full_width": (["\uff21\uff22\uff23", "ABC", "\uff58\uff59\uff5a", "other"], ["xyz"]),
    "tag_lists": ([["a", "b"], ["a"], ["b", "c"], ["b", "a"]], [["c"]]),
}
LEFT_OUT = {
    "ids": ([f"guest-{letter}{other}" for letter in "abcdefgh" for other in "stuvwxyz"], [])
}
COLUMNS = TYPED | SPELLED | MISREAD | LEFT_OUT


def table(name, *, new=False):
    """Return the column beside one of noise. Only late rows, and new ones, have unseen values."""
    seen, unseen = COLUMNS[name]
    rng = np.random.RandomState(2 if new else 1)
    every = [*unseen, *seen]
    if new:
        values = every
    else:
        values = [seen[row % len(seen)] for row in range(LATE_BATCHES[0].start)]
        values += [every[row % len(every)] for row in range(len(values), N_ROWS)]

    if name == "ordered":
        values = pd.Categorical(values, ["S", "M", "L", "XL"], ordered=True)
    elif name == "categorical":
        values = pd.Categorical(values, sorted(every))
    return pd.DataFrame({name: values, "noise": rng.normal(size=len(values))})


def early_rows(name):
    return table(name)[: LATE_BATCHES[0].start]


def feed(selector, name, batches):
    for rows in batches:
        selector.partial_fit(table(name)[rows])
    return selector


def answers(selector, name):
    """Return the picks, and what the selector says of one row of each value."""
    new = table(name, new=True)
    return {
        "indices_": selector.indices_.tolist(),
        "objective_value_": selector.objective_value_,
        "transform": selector.transform(new).round(12).tolist(),
        "predict": selector.predict(new).tolist(),
        "score": selector.score(new),
        "get_weights": selector.get_weights(early_rows(name)).tolist(),
    }
