"""The library's messages, reworded for someone who has flags and no Python."""

import re
from collections.abc import Collection

from skforecast_bn._text import printable

_CALL = r"[\w.]+\(\)"


def in_flags(message: object, flags: Collection[str], paths: Collection[str] = ()) -> str:
    """Write ``date_order=`` as ``--date-order``, and drop advice that only Python can follow.

    The result is one line. The user's own ``paths`` stay as they were typed.
    """
    kept = sorted({path for path in paths if path}, key=len, reverse=True)
    parts = (
        re.split(f"({'|'.join(map(re.escape, kept))})", str(message)) if kept else [str(message)]
    )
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
