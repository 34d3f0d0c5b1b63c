"""How well text spells names in the languages of a code page. A wrong page gives gibberish."""

import re
import unicodedata
from collections.abc import Sequence

# Of pages that spell equally well, the first is the harder to satisfy by chance.
CODE_PAGES = "cp1252 cp1254 cp1250 cp932 cp1251 cp949 gb18030 cp950 euc_jp koi8_r cp866".split()

# The letters beyond ASCII of each language that a Latin code page serves.
_LATIN_ALPHABETS = {
    "cp1252": (
        "àâçéèêëîïôùûüœ",  # French
        "äöüßé",  # German
        "áéíóúñü",  # Spanish
        "áàâãçéêíóôõú",  # Portuguese
        "àèéìòù",  # Italian
        "åäöæøé",  # The Nordic languages
    ),
    "cp1250": (
        "ąćęłńóśźż",  # Polish
        "áčďéěíňóřšťúůýž",  # Czech
        "áéíóöőúüű",  # Hungarian
        "čćđšž",  # Croatian
        "ăâîşţ",  # Romanian
    ),
    "cp1254": ("çğıöşüİâ",),  # Turkish
}
_CYRILLIC_PAGES = ("cp1251", "koi8_r", "cp866")
# Each East Asian standard puts the characters of daily use in ranges of two-byte codes.
_COMMON_CODES = {
    "cp932": ((0x8140, 0x8396), (0x889F, 0x9872)),
    "euc_jp": ((0xA1A1, 0xA5F6), (0xB0A1, 0xCFD3)),
    "gb18030": ((0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9)),
    "cp950": ((0xA140, 0xA2FE), (0xA440, 0xC67E)),
    "cp949": ((0xA1A1, 0xA3FE), (0xB0A1, 0xC8FE)),
}
# In these pages, a second byte below the standard's first belongs to a later extension.
_EXTENDED_PAGES = ("gb18030", "cp949", "euc_jp")
_MIN_STANDARD_BYTE = 0xA1

_RARE_JAMO = re.compile("[ᅤᅫᅰᆩᆪᆬ-ᆮᆰ-ᆶᆹᆻᆽ-ᇂ]")  # Korean vowels and finals that hardly any name has.
# ASCII letters, and all beyond ASCII but the no-break space, dashes and quotation marks.
_WORD = re.compile(r"[A-Za-z\u0080-\u009f\u00a1-\u2012\u2020-\U0010ffff]+")
_CYRILLIC_WORD = re.compile("(?![ъыь])[а-яёіїє]{2,}")  # No word starts with ъ, ы or ь.
_JOINED_CYRILLIC_WORDS = re.compile("([А-Я][а-я]{2,})+")  # As in РусГидро.
# Under an East Asian page, an accent swallows the next letter and leaves one character in a word.
_CHARACTER_INSIDE_LATIN_WORD = re.compile("[a-z][^ -~][a-z]")
_SIGNS = "€£¥®™©°"


def spelling_score(cells: Sequence[bytes], encoding: str) -> float:
    """Return how much of the text beyond ASCII is plausible under a code page, from 0 to 1.

    For an alphabet this is a share of the words, and for East Asian scripts of the characters.
    """
    text = b"\n".join(cells).decode(encoding, "replace")
    words = [word for word in _WORD.findall(text) if not word.isascii()]
    if not words:
        return 0.0
    if encoding in _LATIN_ALPHABETS:
        n_plausible = sum(_is_latin_word(word, _LATIN_ALPHABETS[encoding]) for word in words)
        return n_plausible / len(words)
    if encoding in _CYRILLIC_PAGES:
        return sum(map(_is_cyrillic_word, words)) / len(words)
    return _share_of_common_characters(words, encoding)


def _has_usual_case(word: str) -> bool:
    return word.islower() or word.isupper() or word.istitle()


def _is_latin_word(word: str, alphabets: Sequence[str]) -> bool:
    """Whether a word is like Société: some plain letters, and the accents of one language."""
    if word.strip(_SIGNS).isascii():
        return True
    accented = [letter for letter in word if not letter.isascii()]
    if len(accented) == len(word) or not _has_usual_case(word):
        return False
    for alphabet in alphabets:
        if all(letter in alphabet or letter.lower() in alphabet for letter in accented):
            return True
    return False


def _is_cyrillic_word(word: str) -> bool:
    if not _CYRILLIC_WORD.fullmatch(word.lower()):
        return False
    return _has_usual_case(word) or _JOINED_CYRILLIC_WORDS.fullmatch(word) is not None


def _share_of_common_characters(words: Sequence[str], encoding: str) -> float:
    """Return the share of the characters beyond ASCII that are of daily use in East Asia."""
    n_characters = 0
    n_common = 0
    for word in words:
        characters = [character for character in word if not character.isascii()]
        n_characters += len(characters)
        if not _CHARACTER_INSIDE_LATIN_WORD.search(word):
            n_common += sum(_is_common(character, encoding) for character in characters)
    return n_common / n_characters


def _is_common(character: str, encoding: str) -> bool:
    code = character.encode(encoding, "replace")
    if len(code) != 2 or _RARE_JAMO.search(unicodedata.normalize("NFD", character)):
        return False
    if encoding in _EXTENDED_PAGES and code[1] < _MIN_STANDARD_BYTE:
        return False
    return any(first <= int.from_bytes(code) <= last for first, last in _COMMON_CODES[encoding])
