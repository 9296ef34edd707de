"""Tell when two labels are one: apart from spaces, letter case, or being read as a number."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from sksubmod._input.columns import is_number_type
from sksubmod._utils.messages import warn

_JOINED = re.compile(r"\s*[|;,]\s*")
_PRINTED_LIST = re.compile(r"""[\[{]['"].*['"][\]}]""")
_LONGEST_CODE = 2
_SHORT_WORDS = {"no", "ja", "si", "sí", "ok"}


def folded(label: Any) -> Any:
    """A label without outer spaces and, unless it is a short code such as Aa, letter case."""
    if not isinstance(label, str):
        return label
    plain = (label := unicodedata.normalize("NFC", label.strip())).casefold()
    return plain if len(plain) > _LONGEST_CODE or plain in _SHORT_WORDS else label or None


def as_number(label: Any) -> float | None:
    """The number that a reader may have made of a label."""
    if isinstance(label, str):
        label = {"true": "1", "false": "0"}.get(label.strip().casefold(), label)
    elif not is_number_type(type(label)):
        return None
    try:
        return float(label)
    except (ValueError, OverflowError):
        return None


def twin_finder(labels: Sequence[Any]) -> Callable[[Any], int | None]:
    """Finds the position among `labels` of the same number in another type, as "01" is to 1."""
    numbers: dict[float | None, list[int]] = {}
    for position, label in enumerate(labels):
        numbers.setdefault(as_number(label), []).append(position)
    numbers.pop(None, None)

    def find(label: Any) -> int | None:
        twins = [i for i in numbers.get(as_number(label), ()) if type(labels[i]) is not type(label)]
        return min(twins, key=lambda i: len(str(labels[i])), default=None)

    return find


def look_alikes(labels: Sequence[Any]) -> tuple[Any, Any] | None:
    """Two labels that differ only in spaces, letter case or type, if there are any."""
    kinds = {isinstance(label, str) for label in labels if label is not None}
    if True not in kinds:
        return None
    seen: dict[str, Any] = {}
    find = twin_finder(labels) if False in kinds else None
    for label in labels:
        if isinstance(label, str):
            if (first := seen.setdefault(_key(label), label)) != label:
                return first, label
            if find and (twin := find(label)) is not None:
                return labels[twin], label
    return None


def warn_of_odd_labels(labels: list[Hashable], name: str) -> None:
    """Labels are keys, so they stay as they are. A comma counts only if a piece is a label too."""
    if pair := look_alikes(labels):
        warn(
            f"{name} has the labels {pair[0]!r} and {pair[1]!r}, which are two groups. If they are "
            "one, spell them alike first, as with column.astype(str).str.strip().str.lower()."
        )
    texts = {label for label in labels if isinstance(label, str)}
    for label in labels:
        found = _JOINED.search(label) if isinstance(label, str) else None
        if found and ("|" in found.string or texts.issuperset(_JOINED.split(found.string))):
            warn(
                f"{name} has labels such as {label!r}, each of which is read as "
                "one group. If they list several groups, split them first, as in "
                f"df.genres.str.split({found.group()!r})."
            )
            return
    if printed := next((text for text in texts if _PRINTED_LIST.fullmatch(text)), None):
        warn(
            f"{name} has labels such as {printed!r}, which are lists turned into "
            "text. Turn them back first, as in df.genres.map(ast.literal_eval)."
        )
    if len({len(label) for label in labels if isinstance(label, tuple)}) > 1:
        warn(
            f"{name} has tuples of several lengths, each of which is read as one "
            "group. If they list several groups, pass lists or sets."
        )


def _key(label: str) -> str:
    return " ".join(unicodedata.normalize("NFC", label).casefold().split())
