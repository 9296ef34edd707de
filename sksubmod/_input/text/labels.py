"""Tell when two labels are one: apart from spaces, letter case, Unicode form or type."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from sksubmod._input.columns import is_number_type
from sksubmod._utils.messages import quoted, warn

_SEPARATOR = re.compile(r"[|;,]")
_PRINTED_LIST = re.compile(r"""[\[{]['"].*['"][\]}]""")
# The soft hyphen, the zero-width space, the marks of direction, the word joiner and the BOM.
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
# In a code this short, such as the genotypes Aa and AA, letter case has a meaning.
_MAX_CODE_LENGTH = 2
_SHORT_WORDS = {"no", "ja", "si", "sí", "ok"}


def folded(label: Any, *, any_form: bool = True) -> Any:
    """Return a label without outer spaces and, unless it is a short code, without letter case.

    A blank label gives None. With `any_form`, full-width letters, ligatures and the like become
    the ordinary ones. Labels that were fitted without that must be folded without it.
    """
    if not isinstance(label, str):
        return label
    if any_form:
        text = _ordinary_form(label).strip()
    else:
        text = unicodedata.normalize("NFC", label.strip())

    lower = text.casefold()
    if len(lower) > _MAX_CODE_LENGTH or lower in _SHORT_WORDS:
        return lower
    return text or None


def _ordinary_form(text: str) -> str:
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", _INVISIBLE.sub("", text))


def as_number(label: Any) -> float | None:
    """Return the number that a file's reader may have made of a label, or None."""
    if isinstance(label, str):
        label = {"true": "1", "false": "0"}.get(label.strip().casefold(), label)
    elif not is_number_type(type(label)):
        return None
    try:
        return float(label)
    except (ValueError, OverflowError):
        return None


def twin_finder(labels: Sequence[Any]) -> Callable[[Any], int | None]:
    """Return a function that gives the position of a label's twin among `labels`, or None.

    A twin is the same number in another type, as "01" is to 1. Of several, the shortest is taken.
    """
    positions_of: dict[float, list[int]] = {}
    for position, label in enumerate(labels):
        number = as_number(label)
        if number is not None:
            positions_of.setdefault(number, []).append(position)

    def find_twin(label: Any) -> int | None:
        number = as_number(label)
        if number is None:
            return None
        twins = [i for i in positions_of.get(number, ()) if type(labels[i]) is not type(label)]
        return min(twins, key=lambda i: len(str(labels[i])), default=None)

    return find_twin


def look_alikes(labels: Sequence[Any]) -> tuple[Any, Any] | None:
    """Return two labels that differ only in spaces, case, Unicode form or type, or None."""
    texts = [label for label in labels if isinstance(label, str)]

    first_with_key: dict[str, str] = {}
    for text in texts:
        key = " ".join(_ordinary_form(text).casefold().split())
        first = first_with_key.setdefault(key, text)
        if first != text:
            return first, text

    others = [label for label in labels if label is not None and not isinstance(label, str)]
    if texts and others:
        find_twin = twin_finder(others)
        for text in texts:
            twin = find_twin(text)
            if twin is not None:
                return others[twin], text
    return None


def warn_of_odd_labels(labels: list[Hashable], name: str) -> None:
    """Warn of labels of groups that are hardly meant as they stand.

    They are the keys of the user's limits, so they are never changed.
    """
    pair = look_alikes(labels)
    if pair:
        warn(
            f"{name} has the labels {quoted(pair[0])} and {quoted(pair[1])}, which are two groups. "
            "If they are one, spell them alike first, as with "
            "column.astype(str).str.normalize('NFKC').str.strip().str.lower()."
        )

    texts = [label for label in labels if isinstance(label, str)]
    joined = _first_joined(texts)
    if joined:
        warn(
            f"{name} has labels such as {quoted(joined)}, each of which is read as one group. If "
            "they list several groups, split them first, as in "
            f"df.genres.str.split({quoted(_separator_in(joined))})."
        )
        return

    printed = next(filter(_PRINTED_LIST.fullmatch, texts), None)
    if printed:
        warn(
            f"{name} has labels such as {quoted(printed)}, which are lists turned into text. Turn "
            "them back first, as in df.genres.map(ast.literal_eval)."
        )

    tuple_lengths = {len(label) for label in labels if isinstance(label, tuple)}
    if len(tuple_lengths) > 1:
        warn(
            f"{name} has tuples of several lengths, each of which is read as one "
            "group. If they list several groups, pass lists or sets."
        )


def _first_joined(texts: list[str]) -> str | None:
    """Return the first label that seems to list several, such as "Drama|War"."""
    known = set(texts)
    for text in filter(_SEPARATOR.search, texts):
        # Names have commas too, so those count only if each piece is a label of its own.
        pieces = (piece.strip() for piece in _SEPARATOR.split(text))
        if "|" in text or known.issuperset(pieces):
            return text
    return None


def _separator_in(text: str) -> str:
    """Return the first separator in a text, with the spaces around it."""
    before, after = _SEPARATOR.split(text, maxsplit=1)
    start = len(before.rstrip())
    end = len(text) - len(after.lstrip())
    return text[start:end]
