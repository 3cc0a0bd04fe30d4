"""The times that a series' labels stand for, and whether its rows are consecutive steps."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mapsweep.checks import listed, shown
from mapsweep.expression.evaluate import Floats
from mapsweep.tables.labels import TIMES, is_heading
from mapsweep.tables.numbers import is_number, value_of
from mapsweep.tables.table import Table

YEARS = range(1600, 2262)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = re.compile(rf"({'|'.join(_MONTHS)})(r?uary|ch|il|e|y|ust|t|t?ember|ober)?\.?")
_SEASONS = {"spring": 0, "summer": 1, "autumn": 2, "fall": 2, "winter": 3}
_DATES = ["%Y %m %d", "%Y%m%d", "%Y %m", "%m %Y", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"]
_DATES += ["%d %b %Y", "%d %b %y", "%b %d %Y", "%Y %b %d", "%b %Y", "%b %y"]
# A time of day, a weekday, and the endings of "1st" and "March".
_NO_DATE = re.compile(r"(?i)[T ]+\d\d?:\d\d.*|^[a-z]+day|(?<=\d)(st|nd|rd|th)\b|(?<=\b[a-z]{3})[a-z]+")


class Times(NamedTuple):
    header: str
    labels: list[str]
    values: Floats  # in days for dates, and otherwise in the labels' own unit
    start: dict[str, float]  # the first time's year, month and so on, as far as the labels give them

    def __str__(self) -> str:
        steps = listed((f"{step:g}" for step in np.unique(np.diff(self.values)) if step > 0), 3) or "0"
        unit = " days" if "month" in self.start and "year" in self.start else ""
        return f"{self.header} {self.labels[0]} to {self.labels[-1]}, at a step of {steps}{unit}".strip()


def dates_of(labels: Sequence[str]) -> dict[str, Any]:
    """The labels as a DatetimeIndex, under each format that fits them all. 01/02/2024 fits two."""
    texts = [re.sub(r"[-/.,\s]+", " ", _NO_DATE.sub("", label)).strip() for label in labels]
    if not all(re.search(r"\w \w|^\d{8}$", text) for text in texts):
        return {}
    import pandas as pd

    forms = [form for form in _DATES if pd.to_datetime(texts[:1], format=form, errors="coerce").notna().all()]
    readings = {form: pd.to_datetime(texts, format=form, errors="coerce") for form in forms}
    return {form: dates for form, dates in readings.items() if dates.year.isin(YEARS).all()}


def times_in(header: str, labels: list[str]) -> Times | None:
    """Dates, months and seasons are times under any header. Numbers need a header that says so, or to be years."""
    words, is_headed = [label.casefold() for label in labels], is_heading(header, TIMES)
    if all(map(_MONTH.fullmatch, words)):
        months = np.array([_MONTHS.index(word[:3]) + 1.0 for word in words])
        return Times(header, labels, months, {"month": months[0]})
    if all(word in _SEASONS for word in words):  # A model's year need not have all four.
        _, ranks = np.unique([_SEASONS[word] for word in words], return_inverse=True)
        return Times(header, labels, ranks.astype(float), {})
    if (is_headed or not is_number(labels[0])) and (readings := dates_of(labels)):
        return _days(header, labels, readings)
    stem = re.split(r"\d", words[0])[0]
    values = np.array([value_of(word.removeprefix(stem)) for word in words])  # "week 7" is 7
    if np.isin(values, YEARS).all() and (is_headed or 0 < values[-1] - values[0] == np.ptp(values) < 3 * len(values)):
        return Times(header, labels, values, {"year": values[0]})
    is_clock = any(re.fullmatch(r"0\d{3}", word) for word in words)  # such as 0930
    is_duration = header.casefold().endswith("s") and (np.diff(values) < 0).any()  # such as the days of each month
    if is_clock or is_duration or not np.isfinite(values).all() or not (is_headed or is_heading(stem, TIMES)):
        return None
    start = {"month" if header.casefold() == "month" and values[0] <= 12 else f"{header.casefold()} number": values[0]}
    return Times(header, labels, values % 100 if np.isin(values // 100, YEARS).all() else values, start)  # 202452


def _days(header: str, labels: list[str], readings: dict[str, Any]) -> Times | None:
    """By the reading whose steps are most even. Times within a day are left unchecked."""
    form, dates = min(readings.items(), key=lambda each: np.abs(np.diff(each[1].to_julian_date(), 2)).sum())
    days = dates.to_julian_date().to_numpy()
    is_leap_day = (dates.month == 2) & (dates.day == 29)
    if 1 in np.diff(days) and not is_leap_day.any():  # as in a year of 365 days
        days = np.array(365.0 * dates.year + dates.day_of_year - (dates.is_leap_year & (dates.month > 2)))
    start = {"year": dates[0].year, "month": dates[0].month} | ({"day": dates[0].day} if "%d" in form else {})
    return Times(header, labels, days, start) if len(set(days)) == len(set(labels)) else None


def times_of(table: Table, used: Sequence[int]) -> list[Times]:
    """Those among the other columns, beginning with the one that changes most often."""
    others = [(header, table.texts(at)) for at, header in enumerate(table.headers) if at not in used]
    found = {times.header.casefold(): times for each in others if (times := times_in(*each))}
    if "month" in found and "day" in found and found["day"].values.max() <= 31:
        years = found["year"].values if "year" in found else np.full(len(table.rows), 2000)
        dates = zip(years, found["month"].values, found["day"].values, strict=True)
        if joined := times_in("date", ["{:.0f}-{:.0f}-{:.0f}".format(*date) for date in dates]):
            return [joined if "year" in found else joined._replace(start=found["month"].start)]
    return sorted(found.values(), key=lambda each: (-np.count_nonzero(np.diff(each.values)), "year" not in each.start))


def irregularity(table: Table, used: Sequence[int], times: Sequence[Times], *, may_be_uneven: bool) -> str | None:
    """What shows that the rows are not the consecutive steps of one series. Seasons may be of uneven lengths."""
    times = [each for each in times if np.ptp(each.values)]
    stamps = list(zip(*(each.values for each in times), strict=True))
    for at in (at for at, header in enumerate(table.headers) if at not in used and not is_heading(header, TIMES)):
        pairs, distinct = len(set(zip(labels := table.texts(at), stamps, strict=False))), len(set(stamps))
        # The times repeat, this column tells the repeats apart, and most of its values meet most of the times.
        if distinct < len(stamps) == pairs >= 0.75 * len(set(labels)) * distinct:
            return f"its times repeat for each value of column {shown(table.headers[at])}"
    for each in (each for each in times if each is times[0] or each.start.keys() == {"year"}):
        steps = np.diff(each.values)
        if each is not times[0] or (may_be_uneven and 4 * (steps == 0).sum() > len(steps)):
            steps = steps[steps != 0]  # Several rows share a label, such as their year.
        if "year" not in each.start:  # A new year goes from the last time to the first. It has 52 weeks or 53.
            steps = steps[(steps != -np.ptp(each.values)) & (steps != -51)]
        is_usual = steps < 1.5 * steps.min(initial=np.inf)
        is_even = not may_be_uneven or is_usual.sum() >= (0.5 if 1 in steps else 0.75) * len(steps)
        if (steps <= 0).any() or (is_even and not is_usual.all()):
            return f"the times in column {shown(each.header)}, {listed(each.labels)}, are not consecutive steps"
    return None


def empty_rows(table: Table) -> list[int]:
    """Those between two rows that a spreadsheet may have written for empty cells, unless every other row is empty."""
    between = [range(table.rows[at] + 1, table.rows[at + 1]) for at in np.flatnonzero(np.diff(table.rows) > 1)]
    if len(between) == len(table.rows) - 1 > 1:
        return []
    rows = [row for each in between if table.comments.keys().isdisjoint(each) for row in each]
    return [row for row in rows if len(table.columns) == 1 or re.fullmatch(r"\W+", table.line(row))]
