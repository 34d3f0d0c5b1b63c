"""The library's messages, reworded for someone who has flags and no Python."""

import re
from collections.abc import Collection

from skforecast_bn._utils import printable

# A call, such as "make_windows()" or "pd.concat()".
_CALL = r"[\w.]+\(\)"
# The end of "window= in make_windows()".
_CALL_AFTER_KEYWORD = re.compile(rf"(?<==) in {_CALL}")
# A whole sentence, other than the first, that has a call in it.
_SENTENCE_WITH_CALL = re.compile(rf"(?<=\.) [A-Z](?:(?!\. ).)*?{_CALL}.*?\.(?= |$)")
# A path without any of these looks like no option and no call, and needs no protection.
_REWORDABLE_CHARACTER = re.compile(r"[=_(\s]")


def in_flags(message: object, flags: Collection[str], paths: Collection[str] = ()) -> str:
    """Write ``date_order=`` as ``--date-order``, and drop advice that only Python can follow.

    ``flags`` are the command's options, by their names in Python. The result is one line. The
    user's own ``paths`` stay as they were typed.
    """
    pieces = _split_at_paths(str(message), paths)
    for position in range(0, len(pieces), 2):
        text = re.sub(r"\s+", " ", pieces[position])
        text = _CALL_AFTER_KEYWORD.sub("", text)
        text = _SENTENCE_WITH_CALL.sub("", text)
        pieces[position] = _keywords_as_flags(text, flags)
    return printable("".join(pieces)).strip()


def _split_at_paths(message: str, paths: Collection[str]) -> list[str]:
    """Return the text around the paths at even positions, and the paths at odd ones."""
    protected = {path for path in paths if _REWORDABLE_CHARACTER.search(path)}
    if not protected:
        return [message]
    longest_first = sorted(protected, key=len, reverse=True)
    any_path = "|".join(re.escape(path) for path in longest_first)
    # The same letters inside a word, or before an equals sign, are the message's own.
    return re.split(rf"(?<!\w)({any_path})(?![\w=])", message)


def _keywords_as_flags(text: str, flags: Collection[str]) -> str:
    """Replace the names of options with their flags, where they are meant as keywords."""
    if not flags:
        return text
    name = f"(?P<name>{'|'.join(flags)})"

    # "window=5" becomes "--window 5", and "window=." becomes "--window."
    with_equals_sign = rf"(?<![\w/.-]){name}=(?=(?P<value>[^\s.,])?)"
    text = re.sub(with_equals_sign, _flag_before_value, text)

    # A name with an underscore is a keyword wherever it stands.
    with_underscore = rf"(?<![\w/.'-])(?=[a-z]+_){name}(?= )"
    text = re.sub(with_underscore, _flag, text)

    # A name that is also a plain word is one only as the subject of a rule: "window must be".
    as_subject = rf"(?:^|(?<=: )){name}(?= must)"
    return re.sub(as_subject, _flag, text)


def _flag(match: re.Match[str]) -> str:
    """Write the matched name as a flag."""
    return "--" + match["name"].replace("_", "-")


def _flag_before_value(match: re.Match[str]) -> str:
    """Write the matched name as a flag, with a space after it if a value follows."""
    if match["value"] is None:
        return _flag(match)
    return _flag(match) + " "
