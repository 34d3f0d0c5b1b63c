"""How well text spells names in the languages of a code page. A wrong page gives gibberish."""

import re
import unicodedata
from collections.abc import Sequence

_WESTERN = ("àâçéèêëîïôùûüœ", "äöüßé", "áéíóúñü", "áàâãçéêíóôõú", "àèéìòù", "åäöæøé")
_CENTRAL = ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áéíóöőúüű", "čćđšž", "ăâîşţ")
_LATIN = {"cp1252": _WESTERN, "cp1250": _CENTRAL, "cp1254": ("çğıöşüİâ",)}
_CYRILLIC = ("cp1251", "koi8_r", "cp866")
# Each standard puts the characters of daily use in a range of their own.
_COMMON = {
    "cp932": ((0x8140, 0x8396), (0x889F, 0x9872)),
    "euc_jp": ((0xA1A1, 0xA5F6), (0xB0A1, 0xCFD3)),
    "gb18030": ((0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9)),
    "cp950": ((0xA140, 0xA2FE), (0xA440, 0xC67E)),
    "cp949": ((0xA1A1, 0xA3FE), (0xB0A1, 0xC8FE)),
}
_RARE_JAMO = re.compile("[ᅤᅫᅰᆩᆪᆬ-ᆮᆰ-ᆶᆹᆻᆽ-ᇂ]")  # Vowels and finals that hardly any name has.
_WORD = re.compile(r"[A-Za-z\u0080-\u009f\u00a1-\u2012\u2020-\U0010ffff]+")
_SIGNS = "€£¥®™©°"
# Of pages that spell equally well, the first is the harder to satisfy by chance.
PREFERENCE = "cp1252 cp1254 cp1250 cp932 cp1251 cp949 gb18030 cp950 euc_jp koi8_r cp866".split()


def spelling_score(cells: Sequence[bytes], encoding: str) -> float:
    """Return the share of the letters beyond ASCII that stand in plausible words."""
    text = b"\n".join(cells).decode(encoding, "replace")
    words = [word for word in _WORD.findall(text) if not word.isascii()]
    if not words:
        return 0.0
    if encoding in _LATIN:
        # A list may mix languages, but a word keeps to one.
        spelt = [any(_is_latin(word, letters) for letters in _LATIN[encoding]) for word in words]
        return sum(spelt) / len(words)
    if encoding in _CYRILLIC:
        return sum(map(_is_cyrillic, words)) / len(words)
    # A stray accent swallows the next letter, and leaves one character inside a Latin word.
    common = [
        _is_common(character, encoding) and not re.search("[a-z][^ -~][a-z]", word)
        for word in words
        for character in word
        if not character.isascii()
    ]
    return sum(common) / len(common)


def _has_usual_case(word: str) -> bool:
    return word.islower() or word.isupper() or word.istitle()


def _is_latin(word: str, letters: str) -> bool:
    word = word.strip(_SIGNS) if word.strip(_SIGNS).isascii() else word
    accented = [letter for letter in word if not letter.isascii()]
    if not accented:
        return True
    known = all(letter in letters or letter.lower() in letters for letter in accented)
    return known and len(accented) < len(word) and _has_usual_case(word)


def _is_cyrillic(word: str) -> bool:
    spelt = re.fullmatch("(?![ъыь])[а-яёіїє]{2,}", word.lower()) is not None
    # A name may join two words, as in РусГидро.
    return spelt and (_has_usual_case(word) or bool(re.fullmatch("([А-Я][а-я]{2,})+", word)))


def _is_common(character: str, encoding: str) -> bool:
    code = character.encode(encoding, "replace")
    if len(code) != 2 or _RARE_JAMO.search(unicodedata.normalize("NFD", character)):
        return False
    if encoding in ("gb18030", "cp949", "euc_jp") and code[1] <= 0xA0:  # A later extension.
        return False
    return any(low <= int.from_bytes(code) <= high for low, high in _COMMON[encoding])
