"""Turn the flags' text into the functions' keywords, for the columns that a file has."""

import difflib
import re
from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any

import polars as pl

from sksubmod._command.formats import Mistake
from sksubmod._command.reading.source import tidy_names
from sksubmod._utils.messages import quoted

_MAX_NAMES_LISTED = 12
_KINDS = ("label", "number", "time", "text", "place")


def parse_amount(flag: str, text: str) -> int | float:
    """Return a whole number, or a float for such text as 0.25 and 25%."""
    text = text.strip()
    if re.fullmatch(r"\d+", text):
        return int(text)
    if not re.fullmatch(r"(\d+\.?\d*|\.\d+)(e-?\d+)?%?", text):
        raise Mistake(f"{flag} has {quoted(text)} where it takes a number such as 5, 0.25 or 25%.")
    if text.endswith("%"):
        return float(text[:-1]) / 100
    return float(text)


def parse_parts(text: str) -> int | list[int | float]:
    """Return the number of parts, or their sizes or shares."""
    amounts = [parse_amount("--parts", piece) for piece in text.split(",")]
    if len(amounts) > 1:
        return amounts
    if isinstance(amounts[0], float):
        raise Mistake("--parts takes a whole number, or a share for each part, as in 0.8,0.2.")
    return amounts[0]


def label_columns(kinds: Sequence[str]) -> frozenset[str]:
    """Return the columns that --kind says hold no numbers, case-folded."""
    names = set()
    for entry in kinds:
        columns, _, kind = entry.rpartition("=")
        if kind.strip() not in ("number", "time", "place"):
            names |= {name.strip().casefold() for name in [columns, *columns.split(",")]}
    return frozenset(names)


class Columns:
    """The columns of one table, as the flags name them."""

    def __init__(self, frame: pl.DataFrame, file_name: str) -> None:
        self.frame = frame
        self.file_name = file_name

    def find(self, text: str) -> str | None:
        """Return the column of this name, in any letter case if that leaves only one."""
        if not text.strip():
            return None
        return _match(tidy_names([text])[0], self.frame.columns)

    def one(self, flag: str, text: str) -> str:
        """Return the column that a flag names."""
        name = self.find(text)
        if name is None:
            raise Mistake(
                f"{flag} names {quoted(text)}, but {self.file_name} has no such column. "
                + _offer(text, self.frame.columns)
            )
        return name

    def several(self, flag: str, texts: Sequence[str]) -> list[str]:
        """Return the columns in a flag's lists. A name may have a comma of its own."""
        names = []
        for text in texts:
            pieces = [text] if self.find(text) else text.split(",")
            names += [self.one(flag, piece) for piece in pieces]
        return list(dict.fromkeys(names))

    def _split(self, text: str) -> tuple[str, str | None]:
        """Return what stands before and after the "=" that ends a column's name."""
        if self.find(text) or "=" not in text:
            return text, None
        cuts = [match.start() for match in re.finditer("=", text)]
        cut = next((cut for cut in cuts if self.find(text[:cut])), cuts[0])
        return text[:cut], text[cut + 1 :].strip()

    def _pairs(self, flag: str, texts: Sequence[str], example: str) -> list[tuple[list[str], str]]:
        """Return the columns and the value of each use of a flag."""
        pairs = []
        for text in texts:
            names, value = self._split(text)
            if not value:
                raise Mistake(f"{flag} takes a column and a value, as in {flag} {example}.")
            pairs.append((self.several(flag, [names]), value))
        return pairs

    def quotas(self, texts: Sequence[str]) -> list[str] | dict[str, Any]:
        """Return `quotas` for such flags as sex, sex=equal, site=5 and sex=F:0.51,M:0.49."""
        quotas: dict[str, Any] = {}
        for text in texts:
            names, rule = self._split(text)
            for name in self.several("--quota", [names]):
                if name in quotas:
                    raise Mistake(
                        f"--quota names {quoted(name)} twice. Give all its labels at once, as in "
                        "sex=F:0.51,M:0.49."
                    )
                quotas[name] = self._quota(name, rule)
        if all(rule == "stratified" for rule in quotas.values()):
            return list(quotas)
        return quotas

    def _quota(self, name: str, rule: str | None) -> Any:
        if rule is None:
            return "stratified"
        if rule in ("equal", "stratified"):
            return rule
        if ":" not in rule and re.match(r"[\d.]", rule):
            return _limit(rule)

        # A label may have commas and colons of its own, so it is the number that ends an entry.
        entries = re.findall(r"(.+?):\s*([-\d.%]+)\s*(?:,|$)", rule)
        if not entries or not re.search(r":\s*[-\d.%]+$", rule):
            raise Mistake(
                f"--quota has {quoted(rule)} for {quoted(name)}. It takes equal, a number such as "
                "5, or labels with their numbers, as in F:0.51,M:0.49."
            )
        return {self._label(name, label.strip()): _limit(limit) for label, limit in entries}

    def _label(self, name: str, text: str) -> Any:
        """Return the label as the typed column has it."""
        labels = self.frame[name].drop_nulls().unique(maintain_order=True)
        by_spelling = {str(label): label for label in labels}
        spelling = _match(text, list(by_spelling))
        if spelling is not None:
            return by_spelling[spelling]
        if labels.dtype.is_numeric() and re.fullmatch(r"-?\d+\.?\d*", text):
            for label in labels.filter(labels == float(text)):
                return label
        raise Mistake(
            f"--quota names {quoted(text)}, but column {quoted(name)} has no such label. "
            + _offer(text, list(by_spelling))
        )

    def kinds(self, texts: Sequence[str]) -> dict[Any, Any]:
        """Return `column_kinds` for such flags as zip=label, lat,lon=place and size=S,M,L."""
        kinds: dict[Any, Any] = {}
        for names, kind in self._pairs("--kind", texts, "zip=label"):
            if kind == "place":
                if len(names) != 2:
                    raise Mistake("A place has two columns, as in --kind lat,lon=place.")
                kinds[tuple(names)] = kind
            elif kind in _KINDS:
                kinds.update(dict.fromkeys(names, kind))
            elif "," in kind:
                for name in names:
                    kinds[name] = [label.strip() for label in kind.split(",")]
            else:
                raise Mistake(
                    f"--kind has {quoted(kind)}. It takes {', '.join(_KINDS)}, or labels in their "
                    "order, as in size=S,M,L."
                )
        return kinds

    def weights(self, texts: Sequence[str]) -> dict[str, float]:
        """Return `column_weights` for such flags as age=2."""
        return {
            name: parse_amount("--weight", weight)
            for names, weight in self._pairs("--weight", texts, "age=2")
            for name in names
        }

    def min_distance(self, texts: Sequence[str]) -> float | dict[Any, Any]:
        """Return `min_distance` for one number, or for such flags as lat,lon=5 and day=7d."""
        if len(texts) == 1 and "=" not in texts[0] and not self.find(texts[0]):
            return float(parse_amount("--min-distance", texts[0]))

        distances: dict[Any, Any] = {}
        for names, distance in self._pairs("--min-distance", texts, "price=10"):
            key = names[0] if len(names) == 1 else tuple(names)
            distances[key] = _distance(distance)
        return distances

    def per_row(self, flag: str, name: str, read: Callable[[pl.Series], pl.Series | None]) -> Any:
        """Return a column as an array with one entry for each row."""
        values = read(self.frame[name])
        if values is None or values.null_count():
            wanted = "a number" if read is as_numbers else "yes or no"
            raise Mistake(f"{flag} needs {wanted} in every cell of column {quoted(name)}.")
        return values.to_numpy()


def as_numbers(column: pl.Series) -> pl.Series | None:
    """Return the column if it holds numbers."""
    return column if column.dtype.is_numeric() else None


def as_mask(column: pl.Series) -> pl.Series:
    """Return a column of yes and no as booleans, with a gap for any other word."""
    answers = dict.fromkeys(["1", "true", "yes", "y", "x"], True)
    answers |= dict.fromkeys(["0", "false", "no", "n", ""], False)
    words = column.cast(pl.String).fill_null("").str.to_lowercase()
    return words.replace_strict(answers, default=None, return_dtype=pl.Boolean)


def _limit(text: str) -> Any:
    """Return a number, or the pair for a range such as 2-5."""
    least, dash, most = text.partition("-")
    if not dash:
        return parse_amount("--quota", text)
    return tuple(parse_amount("--quota", end) if end else None for end in (least, most))


def _distance(text: str) -> float | timedelta:
    """Return a number, or a duration for such text as 7d."""
    units = {"s": "seconds", "min": "minutes", "h": "hours", "d": "days", "w": "weeks"}
    match = re.fullmatch(r"([\d.]+) ?(s|min|h|d|w|km)", text)
    if match is None:
        return parse_amount("--min-distance", text)
    amount = parse_amount("--min-distance", match[1])
    if match[2] == "km":
        return amount
    return timedelta(**{units[match[2]]: amount})


def _match(text: str, names: Sequence[str]) -> str | None:
    if text in names:
        return text
    alike = [name for name in names if name.casefold() == text.casefold()]
    return alike[0] if len(alike) == 1 else None


def _offer(text: str, names: Sequence[str]) -> str:
    """Return a sentence with the nearest name, or else with the first few."""
    nearest = difflib.get_close_matches(text, names[:10_000], n=1)
    if nearest:
        return f"Did you mean {quoted(nearest[0])}?"
    listed = ", ".join(map(quoted, names[:_MAX_NAMES_LISTED]))
    if len(names) > _MAX_NAMES_LISTED:
        listed += f" and {len(names) - _MAX_NAMES_LISTED:,} more"
    return f"It has {listed}."
