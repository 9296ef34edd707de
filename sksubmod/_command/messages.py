"""Tell the user what happened, in terms of the flags.

The library speaks to programmers. Each of its messages is put into the command's terms by three
rules: a keyword becomes its flag, an idiom of pandas becomes the flag that does the same, and
advice that is still Python after that is left out.
"""

import ast
import re
import sys
from collections.abc import Mapping
from typing import Any

from sksubmod._command.outputs import discard

# The selector's names for what the functions call otherwise.
_SYNONYMS = {
    "n_select": "n",
    "group_by": "quotas",
    "group_labels": "quotas",
    "group_limits": "quotas",
}
# A sentence that matches one of these is replaced by the advice, about the column last named.
_IDIOMS = {
    r"astype\(.category.\)": "To compare it as labels, pass --kind {column}=label.",
    r"dayfirst|to_datetime": "To choose, pass --date-order dmy, mdy or ymd.",
    r"read_csv.*(decimal|thousands)": "To choose, pass --decimal point or --decimal comma.",
    r"^Give .*timedelta": "Give a duration such as 7d or 12h.",
    r"\bsep=": "Name the right one with --separator.",
}
_WORDS = {
    r"\bX\b": "the table",
    r"\b(set (?:them|those|it) to|make it) (?:None|NaN)\b": "empty such cells",
}

_QUOTED = r"""(?<!\w)'(?:[^'\\]|\\.)*'|(?<!\w)"(?:[^"\\]|\\.)*\""""
_VALUE = (
    rf"\{{(?:{_QUOTED}|[^{{}}]|\{{[^{{}}]*\}})*\}}|\[[^\]]*\]|\([^)]*\)|{_QUOTED}|-?\w+(?:\.\d+)?"
)
_TOKEN = re.compile(
    rf"{_QUOTED}|`(?P<code>\w+)`|(?<![\w-])(?P<name>[a-z]\w*)(?:\[(?P<key>{_QUOTED})\])?"
    rf"(?:=(?P<value>{_VALUE}|\.\.\.)?)?"
)
# Keywords such as "like" are also words. They are keywords where they start a sentence in a small
# letter, or stand alone as an object, as in "Raise quotas, or name it in ignore."
_BEFORE_KEYWORD = re.compile(r"(?:^|\. |\b(?:[Rr]aise|[Ll]ower|[Ss]et|[Pp]ass|in|with|out of) )$")
_AFTER_KEYWORD = re.compile(r"[,.]| or | and ")
_SENTENCE = re.compile(rf"(?:{_QUOTED}|.)+?(?:[.?](?=\s|$)|$)\s*", re.DOTALL)
_FLAG_AND_VALUE = r"(?<!\w)--?[a-z][-a-z]*(?: \S*=\S+)?"
_PYTHON = re.compile(r"\w\(|\w=|[a-z]_[a-z]|\b(?:None|True|False|pd|np|df)\b")
_EXAMPLE = re.compile(r",? (?:as (?:with|in)|such as) .*")


class Console:
    """Standard error, on which everything but the rows is said."""

    def __init__(self, flags: Mapping[str, str], is_quiet: bool = False) -> None:
        self.flags = dict(flags)  # by the keyword that each stands for
        for synonym, keyword in _SYNONYMS.items():
            if keyword in flags:
                self.flags[synonym] = flags[keyword]
        self.is_quiet = is_quiet
        self.shows_progress = not is_quiet and sys.stderr is not None and sys.stderr.isatty()
        self._warned: set[str] = set()

    def tell(self, text: str) -> None:
        """Say what happened, unless the user asked for quiet."""
        if not self.is_quiet:
            say(text)

    def warn(self, message: str) -> None:
        """Give a warning, once."""
        if message not in self._warned:
            self._warned.add(message)
            say(f"Warning: {message}")

    def translate(self, message: str) -> str:
        """Return one of the library's messages in terms of the flags."""
        named = re.search(rf"[Cc]olumn ({_QUOTED})", message)
        column = _shell_word(named[1][1:-1]) if named else "COLUMN"

        sentences: list[str] = []
        for sentence in _SENTENCE.findall(message):
            sentence = self._translate_sentence(sentence.strip(), column)
            if _is_python(sentence):
                sentence = _without_example(sentence)
            # The first sentence says what is wrong, which is worth having in any terms.
            if not sentences or not _is_python(sentence):
                sentences.append(sentence)
        return " ".join(sentences)

    def _translate_sentence(self, sentence: str, column: str) -> str:
        for idiom, advice in _IDIOMS.items():
            if re.search(idiom, sentence):
                return advice.format(column=column)

        sentence = self.with_flags(sentence)
        for pattern, words in _WORDS.items():
            sentence = _replace_outside_quotes(pattern, words, sentence)
        if sentence.startswith("the table"):
            return "T" + sentence[1:]
        return sentence

    def with_flags(self, text: str) -> str:
        """Return the text with each keyword as its flag. What is in quotes is the user's own."""

        def replace(match: re.Match[str]) -> str:
            flag = self.flags.get(match["code"] or match["name"])
            if flag is None or not _is_keyword(match):
                return match[0]
            if match["key"] and match["value"]:
                return _as_flag(flag, f"{{{match['key']}: {match['value']}}}")
            return _as_flag(flag, match["key"] or match["value"])

        return _TOKEN.sub(replace, text)


def _is_keyword(match: re.Match[str]) -> bool:
    if not match[0].isalpha() or match[0] == "n":
        return True
    before = _BEFORE_KEYWORD.search(match.string[: match.start()])
    if before is None:
        return False
    return before[0] in ("", ". ") or bool(_AFTER_KEYWORD.match(match.string, match.end()))


def say(text: str) -> None:
    """Print to standard error. What a file holds must not steer the terminal."""
    shown = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)
    if sys.stderr is None:
        return
    try:
        print(shown, file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def _replace_outside_quotes(pattern: str, words: str, text: str) -> str:
    return re.sub(f"({_QUOTED})|{pattern}", lambda match: match[1] or words, text)


def _is_python(sentence: str) -> bool:
    return _PYTHON.search(re.sub(f"{_QUOTED}|{_FLAG_AND_VALUE}", " ", sentence)) is not None


def _without_example(sentence: str) -> str:
    sentence = re.sub(r" \(\w+=[^()]*\)", "", sentence)
    return _EXAMPLE.sub(".", sentence) if _is_python(sentence) else sentence


def _as_flag(flag: str, code: str | None) -> str:
    """Return the flag with the value that a keyword was given in Python code."""
    try:
        value = ast.literal_eval(code or "")
    except (SyntaxError, ValueError):
        return flag
    if value is True or value is ...:
        return flag
    if value is None or value is False:
        return f"no {flag}"
    if flag == "--quota" and isinstance(value, int | float | tuple):
        value = {"COLUMN": value}
    if isinstance(value, dict):
        pairs = (f"{_as_text(key)}={_as_text(item)}" for key, item in value.items())
        return " ".join(f"{flag} {_shell_word(pair)}" for pair in pairs)
    return f"{flag} {_shell_word(_as_text(value))}"


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}:{_as_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(_as_text, value))
    return str(value)


def _shell_word(text: str) -> str:
    """Return the text in the quotes that every shell takes, if it needs any."""
    if re.fullmatch(r"[-\w.,:=/]+", text):
        return text
    return f'"{text}"'
