"""The names of months and weekdays, in the languages of the large markets."""

import unicodedata
from functools import cache, lru_cache

_LANGUAGES = "en de de_AT fr es pt it nl pl ru uk tr sv nb da cs id".split()
_ENGLISH = "january february march april may june july august september october november december"
_PLAIN = {name[:k]: n for n, name in enumerate(_ENGLISH.split(), 1) for k in range(3, 10)}
_FILLERS = frozenset("of de del di the st nd rd th er o г года р r".split())


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Drop case and accents, which files lose or garble."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().translate({0x142: "l", 0x131: "i"}))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@cache
def _names() -> tuple[dict[str, int], frozenset[str]]:
    from babel import Locale

    months, weekdays = {"maerz": 3, "mrz": 3}, set(_FILLERS)
    for locale in map(Locale.parse, _LANGUAGES):
        for context in ("format", "stand-alone"):
            for width in ("abbreviated", "wide"):
                for number, name in locale.months[context][width].items():
                    months.setdefault(fold(name).strip("."), number)
                for name in locale.days[context][width].values():
                    weekdays.update(fold(name).strip(".").split("-"))
    # People cut names short in their own ways. A beginning counts if it fits one month alone.
    starts: dict[str, set[int]] = {}
    for name, number in months.items():
        for length in range(3, len(name)):
            starts.setdefault(name[:length], set()).add(number)
    short = {start: numbers.pop() for start, numbers in starts.items() if len(numbers) == 1}
    return short | months, frozenset(weekdays | {"tues", "thur", "thurs"})


def month_of(word: str) -> int | None:
    """Return the number of the month that a word names."""
    word = fold(word)
    return _PLAIN.get(word) or _names()[0].get(word)


def is_filler(word: str) -> bool:
    """Whether a word in a date is a weekday, or a word such as "of"."""
    return fold(word) in _names()[1]
