"""The library's messages, reworded for someone who has flags and no Python."""

import re
from collections.abc import Collection

from skforecast_bn._utils import printable

_CALL = r"[\w.]+\(\)"
_REWORDABLE = r"[=_(\s]"  # A path without any of these looks like no option and no call.


def in_flags(message: object, flags: Collection[str], paths: Collection[str] = ()) -> str:
    """Write ``date_order=`` as ``--date-order``, and drop advice that only Python can follow.

    The result is one line. The user's own ``paths`` stay as they were typed.
    """
    parts = _split_at_paths(str(message), paths)
    names = "|".join(flags) or "(?!)"

    def flag(match: re.Match[str]) -> str:
        return "--" + match[1].replace("_", "-") + (" " if match[2] not in "., " else "")

    for k in range(0, len(parts), 2):
        text = re.sub(rf"(?<==) in {_CALL}", "", " ".join(f"|{parts[k]}|".split())[1:-1])
        text = re.sub(rf"(?<=\.) [A-Z](?:(?!\. ).)*?{_CALL}.*?\.(?= |$)", "", text)
        text = re.sub(rf"(?<![\w/.-])({names})=(?=(\S?))", flag, text)
        # A name that is also a plain word is a flag only as the subject of a rule.
        text = re.sub(rf"(?<![\w/.'-])(?=[a-z]+_)({names})(?=( ))", flag, text)
        parts[k] = re.sub(rf"(?:^|(?<=: ))({names})(?=( )must)", flag, text)
    return printable("".join(parts)).strip()


def _split_at_paths(message: str, paths: Collection[str]) -> list[str]:
    """Return the text around the paths at even places, and the paths at odd ones."""
    at_risk = {path for path in paths if re.search(_REWORDABLE, path)}
    if not at_risk:
        return [message]
    longest_first = sorted(at_risk, key=len, reverse=True)
    any_path = "|".join(map(re.escape, longest_first))
    # The same letters inside a word, or before an equals sign, are the message's own.
    return re.split(rf"(?<!\w)({any_path})(?![\w=])", message)
