"""Which column is which: by its name, and by its numbers where names are missing or unknown."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from skforecast_bn._utils import choices
from skforecast_bn.data.parsing import (
    CLOSES,
    PRICE_ROLES,
    PRICES,
    VALUES,
    Verdict,
    clean,
    evidence,
    is_return,
    judge,
    not_prices,
    role_of,
    split_ticker,
)
from skforecast_bn.io.files._cells import Grid
from skforecast_bn.io.files._header import Header, find_header
from skforecast_bn.io.files._request import RETURNS_ADVICE, Request, SeveralSeriesError
from skforecast_bn.io.files._sample import Sample

Roles = dict[str, int]
_PROBED = 16  # Columns enough to show what kind a wide file holds.


@dataclass(frozen=True)
class Layout:
    """The first rows, and each series' columns by role, under its ticker or under ""."""

    sample: Sample
    series: dict[str, Roles] = field(default_factory=dict)


def take_sample(grid: Grid, request: Request) -> Sample:
    """Find the header and the dates."""
    header, names = find_header(grid.head), request.names
    if names is not None:
        header = replace(header, names=names.split(",") if isinstance(names, str) else [*names])
    return Sample(grid, header, request)


def find_layout(sample: Sample, request: Request, notes: list[str]) -> Layout:
    """Find the series that are asked for."""
    header = sample.header
    if request.wanted == "columns":
        return Layout(sample, {"": {header.name(k): k for k in sample.numeric}})
    groups = _by_ticker(header, sample)
    if len(groups) > 1 and request.wanted == "one":
        groups = {"": groups[choose_ticker(list(groups), request.ticker)]}
    elif request.ticker is not None and "ticker" not in sample.keys and "" not in groups:
        choose_ticker(list(groups), request.ticker)
    if len(groups) > 1:
        series = {name: _named_roles(found, sample) for name, found in groups.items()}
        return Layout(sample, series | _assets_without_fields(sample, series))
    ((name, found),) = groups.items()
    own_notes: list[str] = []
    # A ticker of the user's, of the header or of the rows leaves no doubt whose the columns are.
    may_be_wide = not (request.close or request.ticker or header.tickers or sample.is_long)
    try:
        roles = _one_series(found, sample, request, own_notes)
    except ValueError as error:
        if request.wanted == "one":
            raise
        columns = error.columns if isinstance(error, SeveralSeriesError) else []
        if may_be_wide and not columns and request.returns is None:
            columns = _assets_despite_names(sample)
        if not columns:
            raise
        return _wide_layout(sample, columns, notes)
    verdict = _test_one_series(sample, roles) if may_be_wide and not request.returns else None
    if verdict is not None and verdict.several and request.wanted == "all":
        return _wide_layout(sample, _value_columns(sample), notes)
    notes += own_notes
    if verdict is not None:
        _note_strangers(sample, roles, verdict, notes)
    return Layout(sample, {name: roles})


def _value_columns(sample: Sample) -> list[int]:
    return [k for k in sample.numeric if not sample.counts_rows(k)]


def _test_one_series(sample: Sample, roles: Roles) -> Verdict[int] | None:
    """Ask the numbers whether the columns are one asset's, unless nothing else could be meant."""
    columns = _value_columns(sample)
    close = roles.get("close", roles.get("adj_close"))
    if len(columns) < 2 or close is None:
        return None
    words = {k: sample.roles[k] for k in columns}
    if sample.request.wanted == "one" and (words.get(close) in CLOSES or "high" in roles):
        return None
    # A whole bar is checked against all its rows later.
    if None not in words.values() and {"high", "low", "close"} <= set(words.values()):
        return None
    proposed = words | {k: role for role, k in roles.items() if k != close}
    if proposed.get(close) not in CLOSES:
        proposed[close] = "weak close"
    return judge(proposed, sample.values)


def _note_strangers(sample: Sample, roles: Roles, verdict: Verdict[int], notes: list[str]) -> None:
    unread = [k for k in verdict.strangers if k not in roles.values()]
    unknown = [k for k in unread if sample.roles[k] != "other" and sample.header.names]
    names = [sample.header.name(k) for k in unknown if evidence.wanders(sample.values(k))]
    if names:
        close = sample.header.name(roles.get("close", roles.get("adj_close", 0)))
        notes.append(
            f"Read {close!r} as the close, and left out {choices(names)}, which may be other "
            "assets. Set close= to the one to read."
        )


def _assets_despite_names(sample: Sample) -> list[int]:
    """Return the columns if each is an asset, though their names made none the clear close."""
    columns = _value_columns(sample)
    if not sample.header.names:
        return []
    if len(columns) < 2:
        return [k for k in columns if evidence.is_level(sample.values(k))]
    probed = columns[:_PROBED]
    if len(not_prices(probed, sample.values)) > len(probed) - 2:
        return []
    words = {k: sample.roles[k] for k in columns}
    proposes_price = any(role in PRICE_ROLES for role in words.values())
    if proposes_price and not judge(words, sample.values).several:
        return []
    names = {clean(sample.header.name(k)) for k in columns}
    return columns if len(names) == len(columns) else []


def _wide_layout(sample: Sample, columns: Sequence[int], notes: list[str]) -> Layout:
    """Make each column an asset, unless its name and its numbers both say that it is none."""
    name = sample.header.name
    left_out = []
    if sample.request.returns is None:
        doubtful = [k for k in columns if sample.roles[k] or k in sample.derived]
        left_out = not_prices(doubtful, sample.values)
    if left_out:
        listed = choices([name(k) for k in left_out])
        notes.append(f"Left out {listed}, whose numbers are not those of a price.")
    series = {name(k): {"close": k} for k in columns if k not in left_out}
    if len(series) + len(left_out) < len(columns):
        ((repeated, _),) = Counter(map(name, columns)).most_common(1)
        raise ValueError(f"Several columns are named {repeated!r}. Give each a name of its own.")
    return Layout(sample, series)


def _assets_without_fields(sample: Sample, series: dict[str, Roles]) -> dict[str, Roles]:
    """Find an asset with a plain name among columns such as AAA.Close and BBB.Close."""
    if sample.header.tickers:
        return {}
    name = sample.header.name
    used = {k for roles in series.values() for k in roles.values()}
    spare = [k for k in _value_columns(sample) if k not in used]
    plain = [k for k in spare if not set(re.split(r"[._ :|]+", name(k))) & series.keys()]
    return {name(k): {"close": k} for k in plain if evidence.is_level(sample.values(k))}


def choose_ticker(present: Sequence[object], ticker: str | None) -> str:
    """Return the one ticker to read, as it is written."""
    distinct = {clean(name).removesuffix(".0"): str(name) for name in present}
    if ticker is None and len(distinct) == 1:
        return next(iter(distinct.values()))
    if ticker is not None and clean(ticker) in distinct:
        return distinct[clean(ticker)]
    listed = choices([name.strip() for name in distinct.values()], quoted=False)
    if ticker is None:
        raise SeveralSeriesError(f"There are several tickers. Set ticker= to one of {listed}.")
    raise ValueError(f"There is no ticker {ticker!r}. Set ticker= to one of {listed}.")


def _by_ticker(header: Header, sample: Sample) -> dict[str, defaultdict[str | None, list[int]]]:
    """Sort the columns by ticker, and then by the role that their names give."""
    roles = [role_of(name) for name in header.names]
    tickers = header.tickers or [""] * len(roles)
    if not set(CLOSES) & set(roles):
        affixed = [split_ticker(name) for name in header.names]
        if any(parts and "close" in parts[0] for parts in affixed):
            roles = [
                parts[0] if parts else role for parts, role in zip(affixed, roles, strict=True)
            ]
            tickers = [parts[1] if parts else "" for parts in affixed]
    owners = dict(enumerate(tickers))
    closing = [owners.get(k, "") for k, role in enumerate(roles) if "close" in str(role)]
    groups = {name: defaultdict[str | None, list[int]](list) for name in filter(None, closing)}
    groups = groups or {"": defaultdict(list)}
    for k, role in enumerate(roles):
        owner = owners.get(k, "") if "" not in groups else ""
        if k not in sample.keys.values():
            for name in [owner] if owner else groups:
                groups.get(name, defaultdict(list))[role].append(k)
    return groups


def _named_roles(found: defaultdict[str | None, list[int]], sample: Sample) -> Roles:
    roles = {}
    for role in VALUES:
        columns = found[role] or found[f"weak {role}"]
        if role == "volume" and not any(np.nansum(sample.values(k)) for k in columns):
            columns = found["weak volume"] or columns
        if role in CLOSES and any(sample.cells[k] != sample.cells[columns[0]] for k in columns):
            raise _no_clear_close(sample, columns)
        if columns:
            roles[role] = columns[0]
    return roles


def _one_series(
    found: defaultdict[str | None, list[int]], sample: Sample, request: Request, notes: list[str]
) -> Roles:
    header, numeric = sample.header, sample.numeric
    unknown = [k for k in numeric if k in found[None] or not header.names]
    unknown = [k for k in unknown if k not in sample.derived and not sample.counts_rows(k)]
    # Among hundreds of tickers, one is called LOW and another NAV.
    wide = not found["close"] + found["adj_close"] and len(unknown) > 12
    wide = wide and len(found["open"] + found["high"] + found["low"]) < 3
    if request.close is not None:
        roles = _with_given_close(found, sample, request.close)
        left = [k for k in unknown if k not in roles.values()]
        # Whoever picks a close knows of the other prices, but may expect the volume with it.
        if len(left) == 1 and not sample.moves_like_a_price(left[0]) and sample.size > 2:
            _note_left_out(roles, left, sample, notes)
        return roles
    if request.ticker is not None and "ticker" not in sample.keys:
        chosen = [k for k in numeric if clean(header.name(k)) == clean(request.ticker)]
        if chosen:
            return {"close": chosen[0]}
        if clean(request.ticker) not in clean(" ".join(header.names + header.tickers)):
            choose_ticker([header.name(k) for k in numeric], request.ticker)
    if request.returns is not None:
        return {"close": _returns_column(sample)}
    roles = {} if wide else _named_roles(found, sample)
    if not roles.keys() & set(CLOSES) and not request.need_close and "volume" in roles:
        return roles
    inferred = {} if wide else _by_numbers(roles, unknown, sample)
    if not (roles | inferred).keys() & set(CLOSES):
        spare = [k for k in numeric if k not in roles.values() and not sample.counts_rows(k)]
        levels = [k for k in spare if k not in sample.derived]
        if len(levels) != 1 or roles.keys() & set(PRICES):
            raise _no_clear_close(
                sample, [k for k in numeric if not sample.counts_rows(k)], bool(roles)
            )
        roles["close"] = levels[0]
        unknown = [k for k in unknown if k != levels[0]]
    elif inferred:
        listed = ", ".join(
            f"{header.name(k)} as {role}"
            for role, k in sorted(inferred.items(), key=lambda i: i[1])
        )
        cause = "Some names are unknown" if header.names else "There is no header"
        notes.append(
            f"{cause}, so by their numbers {listed} were read. Set names= to confirm or change "
            "that."
        )
    roles |= inferred
    _note_left_out(roles, [k for k in unknown if k not in roles.values()], sample, notes)
    return roles


def _with_given_close(
    found: defaultdict[str | None, list[int]], sample: Sample, name: str
) -> Roles:
    header = sample.header
    columns = [k for k in range(len(sample.cells)) if clean(header.name(k)) == clean(name)]
    if len(columns) != 1:
        listed = choices([header.name(k) for k in sample.numeric])
        cure = "Set names= to tell them apart." if columns else f"Set close= to one of {listed}."
        raise ValueError(
            f"{'Several columns are' if columns else 'No column is'} named {name!r}. {cure}"
        )
    own = columns[0] in found["close"] + found["weak close"]
    if not own and found["high"] and found["low"]:
        bounds = (sample.values(found[role][0]) for role in ("low", "high"))
        own = not found["close"] and evidence.inside(sample.values(columns[0]), *bounds) > 0.9
    if not own:  # The file's other prices belong to its own close, not to this column.
        found = defaultdict(list, {"volume": found["volume"] if found["close"] else []})
    others = {
        role: [k for k in ks if k != columns[0]]
        for role, ks in found.items()
        if "close" not in str(role)
    }
    return _named_roles(defaultdict(list, others), sample) | {"close": columns[0]}


def _returns_column(sample: Sample) -> int:
    numeric = [k for k in sample.numeric if not sample.counts_rows(k)]
    named = [k for k in numeric if is_return(sample.header.name(k))]
    signed = [k for k in numeric if evidence.is_returns(sample.values(k))]
    if signed and sample.request.wanted == "all" and not sample.is_long:
        # The returns of cash never change sign, but are far smaller than a price.
        largest = max(np.nanmax(np.abs(sample.values(k))) for k in signed[:_PROBED])
        unsigned = set(numeric) - set(signed)
        small = [k for k in unsigned if not (np.abs(sample.values(k)) > largest).any()]
        if len(signed + small) > 1:
            worded = [k for k in unsigned - set(small) if sample.roles[k]]
            raise SeveralSeriesError(
                "Several columns hold returns.", sorted(set(numeric) - set(worded))
            )
    for columns in (numeric, signed, named):
        if len(columns) == 1:
            return columns[0]
    raise SeveralSeriesError(
        "No column is clearly the returns. Set close= to one of "
        f"{choices([sample.header.name(k) for k in signed or numeric])}.",
        numeric,
    )


def _by_numbers(roles: Roles, unknown: list[int], sample: Sample) -> Roles:
    """Return the roles that unknown columns have by their numbers."""
    named = {role: k for role, k in roles.items() if role in PRICES[:4]}
    found: Roles = {}
    if unknown and len(named) < 4:
        columns = {k: sample.values(k) for k in sorted([*unknown[:30], *named.values()])}
        bar = evidence.find_bar(columns, named, sample.in_order)
        found = {role: k for role, k in bar.items() if role not in named}
    left = [k for k in unknown if k not in found.values()]
    if not (roles or found or sample.header.names) and len(left) == 2 and sample.size >= 10:
        first, second = (sample.values(k) for k in left)
        if evidence.is_volume_like(second) and not evidence.is_volume_like(first):
            return {"close": left[0], "volume": left[1]}
    bar = named | found
    if "close" not in bar or not (found or "high" in bar):
        return found
    close, later = sample.values(bar["close"]), [k for k in left if k > min(bar.values())]
    if not sample.header.names:
        # Only by its place can a column that moves with the close be called its adjusted form.
        near = [k for k in later if k <= max(bar.values()) + 2 and (sample.values(k) > 0).all()]
        if same := [
            k for k in near if evidence.follows(sample.values(k), close) and sample.size > 2
        ]:
            found["adj_close"] = same[0]
    # Without names, a volume follows the prices. With them, it may stand anywhere.
    others = [k for k in (left if sample.header.names else later) if k not in found.values()]
    volumes = [k for k in others if evidence.is_volume_like(sample.values(k))]
    if not sample.header.names:  # A volume may be steady too, if it stands where one should.
        place = max((bar | found).values()) + 1
        steady = place in later and not evidence.is_price_like(sample.values(place), close)
        volumes = [place] * bool(steady and np.nansum(sample.values(place))) + volumes
    # Beside a price, a column called value is often the money traded, and as likely a volume.
    money = [k for k in sample.numeric if sample.roles[k] == "weak close" and k not in bar.values()]
    if "volume" not in roles and volumes and (len(volumes + money) == 1 or not sample.header.names):
        found["volume"] = volumes[0]
    return found


def _note_left_out(roles: Roles, left: list[int], sample: Sample, notes: list[str]) -> None:
    close = sample.values(roles.get("close", roles.get("adj_close", 0)))
    lost = [
        sample.header.name(k)
        for k in left
        if (len(roles.keys() & set(PRICES)) < 4 and evidence.is_price_like(sample.values(k), close))
        or (
            "volume" not in roles
            and evidence.is_volume_like(sample.values(k))
            and np.nanmedian(sample.values(k)) > 50
        )
    ]
    if lost:
        notes.append(
            f"Left out {choices(lost)}, which may hold prices or volumes. To read such a column, "
            "set names= to all the columns' names, with open, high, low or volume for it."
        )


def _no_clear_close(sample: Sample, columns: list[int], partial: bool = True) -> ValueError:
    header = sample.header
    probed = columns[:_PROBED]
    signed = [
        k for k in probed if evidence.is_returns(sample.values(k)) or is_return(header.name(k))
    ]
    if columns and len(signed) > len(probed) / 2:
        signed += columns[_PROBED:]
        more = f", and close= to one of {choices([header.name(k) for k in signed])}" * (
            len(columns) > 1 and sample.request.wanted == "one"
        )
        return ValueError(
            f"No column is a closing price: the file holds returns. {RETURNS_ADVICE}{more}."
        )
    if not header.names:
        return ValueError(
            "There is no header, and no column is clearly the closing price. Set names= to the "
            f"names of all {len(sample.cells)} columns, such as date, close and volume."
        )
    names = [header.name(k) for k in columns]
    if len(set(map(clean, names))) < len(names):
        return ValueError(
            "Several columns could be the close, under one name. Set names= to tell them apart, "
            "with close= for the right one."
        )
    # Those that move like prices come first, since the list may be cut.
    ranked = sorted(probed, key=lambda k: not sample.moves_like_a_price(k)) + columns[_PROBED:]
    garbled = " If those look garbled, set encoding=." * bool(
        re.search("[\ufffd\xa1-\xbf]", "".join(names))
    )
    listed = choices([header.name(k) for k in ranked])
    message = f"No column is clearly the closing price. Set close= to one of {listed}.{garbled}"
    return ValueError(message) if partial else SeveralSeriesError(message, columns)
