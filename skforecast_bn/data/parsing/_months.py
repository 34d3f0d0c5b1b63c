"""The names of months and weekdays, in the languages of the large markets."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache

# Where one word names different months, the earlier language wins.
_LANGUAGES = "en de de_AT fr es pt it nl pl ru uk tr sv nb da cs id".split()
_ENGLISH = "january february march april may june july august september october november december"
_MIN_ABBREVIATION = 3  # Letters, as in Jan.
# These are looked up first, so that an English month does not wait for Babel.
_ENGLISH_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_ENGLISH.split(), start=1)
    for length in range(_MIN_ABBREVIATION, len(name) + 1)
}
_EXTRA_MONTHS = {"maerz": 3, "mrz": 3}
_EXTRA_WEEKDAYS = frozenset({"tues", "thur", "thurs"})
_CONNECTING_WORDS = frozenset("of de del di the st nd rd th er o г года р r".split())
# The Polish l with a stroke and the Turkish dotless i have no accent that could be split off.
_PLAIN_LETTERS = str.maketrans({"ł": "l", "ı": "i"})


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Drop case and accents, which files lose or garble."""
    if text.isascii():
        return text.lower()
    lower_case = text.casefold().translate(_PLAIN_LETTERS)
    letters = unicodedata.normalize("NFKD", lower_case)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def month_of(word: str) -> int | None:
    """Return the number of the month that a word names, from 1 to 12."""
    word = fold(word)
    return _ENGLISH_MONTHS.get(word) or _month_numbers().get(word)


def is_filler(word: str) -> bool:
    """Whether a word in a date is a weekday, or a word such as "of"."""
    return fold(word) in _filler_words()


def _calendar_names(unit: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the folded name of the "months" or the "days", in every form."""
    from babel import Locale

    for language in _LANGUAGES:
        forms = getattr(Locale.parse(language), unit)
        for context in ("format", "stand-alone"):
            for width in ("abbreviated", "wide"):
                for number, name in forms[context][width].items():
                    yield number, fold(name).strip(".")


@cache
def _month_numbers() -> dict[str, int]:
    """Return the month of each name and abbreviation."""
    months = dict(_EXTRA_MONTHS)
    for number, name in _calendar_names("months"):
        months.setdefault(name, number)
    return _unambiguous_beginnings(months) | months


def _unambiguous_beginnings(months: Mapping[str, int]) -> dict[str, int]:
    """Return the beginnings of names that fit one month alone, since people abbreviate freely."""
    candidates: defaultdict[str, set[int]] = defaultdict(set)
    for name, number in months.items():
        for length in range(_MIN_ABBREVIATION, len(name)):
            candidates[name[:length]].add(number)
    return {start: numbers.pop() for start, numbers in candidates.items() if len(numbers) == 1}


@cache
def _filler_words() -> frozenset[str]:
    """Return the words that may stand in a date and say nothing more about it."""
    words = set(_CONNECTING_WORDS | _EXTRA_WEEKDAYS)
    for _, name in _calendar_names("days"):
        words.update(name.split("-"))  # As in segunda-feira.
    return frozenset(words)
