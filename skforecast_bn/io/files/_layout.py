"""Which series a table holds: one asset's columns, fields for several tickers, or a column each.

A wide table has a column for each asset. A long one has a column of tickers, and the same layout
as one asset's table. Its rows are parted later, in ``_values``.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from skforecast_bn._utils import choices
from skforecast_bn.data.parsing import (
    CLOSES,
    PRICE_ROLES,
    PROBED_COLUMNS,
    Verdict,
    clean,
    evidence,
    is_closing_role,
    judge,
    non_price_columns,
    role_of,
    split_ticker,
)
from skforecast_bn.io.files._grid import Grid
from skforecast_bn.io.files._header import Header, find_header, pad
from skforecast_bn.io.files._request import Request, SeveralSeriesError
from skforecast_bn.io.files._roles import (
    Proposals,
    Roles,
    choose_ticker,
    close_column,
    find_roles,
    roles_by_name,
    without_role,
)
from skforecast_bn.io.files._sample import Sample

_BETWEEN_TICKER_AND_FIELD = re.compile(r"[._ :|]+")


@dataclass(frozen=True)
class Layout:
    """The first rows, and each series' columns by role, under its ticker or under ""."""

    sample: Sample
    series: dict[str, Roles]


def take_sample(grid: Grid, request: Request) -> Sample:
    """Find the header and examine the first records. Names of the user's replace the file's."""
    header = find_header(grid.head)
    if isinstance(request.names, str):
        header = replace(header, names=request.names.split(","))
    elif request.names is not None:
        header = replace(header, names=list(request.names))
    return Sample(grid, header, request)


def find_layout(sample: Sample, notes: list[str]) -> Layout:
    """Find the series that are asked for."""
    request = sample.request
    if request.wanted == "columns":
        columns = {sample.header.name(column): column for column in sample.number_columns}
        return Layout(sample, {"": columns})

    proposals = _proposals_by_ticker(sample)
    tickers = list(proposals)
    if len(tickers) > 1 and request.wanted == "one":
        chosen = choose_ticker(tickers, request.ticker)
        return _one_asset_or_wide(sample, "", proposals[chosen], notes)
    tickers_are_in_header = "" not in proposals and "ticker" not in sample.key_columns
    if request.ticker is not None and tickers_are_in_header:
        choose_ticker(tickers, request.ticker)  # Refuses a ticker that is not there.
    if len(tickers) == 1:
        return _one_asset_or_wide(sample, tickers[0], proposals[tickers[0]], notes)
    series = {ticker: roles_by_name(proposals[ticker], sample) for ticker in tickers}
    return Layout(sample, series | _assets_without_fields(sample, series))


def _proposals_by_ticker(sample: Sample) -> dict[str, Proposals]:
    """Sort the columns by ticker, and then by the role that their names propose.

    Only a ticker with a close counts. A column without a ticker belongs to all. If no ticker has a
    close, all columns stand under "".
    """
    roles, tickers = _roles_and_tickers(sample.header)
    proposals: dict[str, Proposals] = {}
    for role, ticker in zip(roles, tickers, strict=True):
        if ticker and is_closing_role(role):
            proposals[ticker] = defaultdict(list)
    if not proposals:
        proposals[""] = defaultdict(list)
        tickers = [""] * len(roles)

    for column, (role, ticker) in enumerate(zip(roles, tickers, strict=True)):
        if sample.is_key(column):
            continue
        if not ticker:
            for columns_by_role in proposals.values():
                columns_by_role[role].append(column)
        elif ticker in proposals:
            proposals[ticker][role].append(column)
    return proposals


def _roles_and_tickers(header: Header) -> tuple[list[str | None], list[str]]:
    """Return each column's role and ticker, from two header rows or from names like AAA.Close."""
    roles = [role_of(name) for name in header.names]
    tickers = pad(header.tickers, len(roles))
    if any(role in CLOSES for role in roles):
        return roles, tickers
    fields = [split_ticker(name) for name in header.names]
    if not any(field and is_closing_role(field.role) for field in fields):
        return roles, tickers
    tickers = [""] * len(roles)
    for column, field in enumerate(fields):
        if field is not None:
            roles[column] = field.role
            tickers[column] = field.ticker
    return roles, tickers


def _assets_without_fields(sample: Sample, series: dict[str, Roles]) -> dict[str, Roles]:
    """Find the assets with a plain name, such as CCC, beside AAA.Close and BBB.Close."""
    if sample.header.tickers:
        return {}
    used_columns: set[int] = set()
    for roles in series.values():
        used_columns.update(roles.values())
    assets = {}
    for column in sample.value_columns:
        if column in used_columns:
            continue
        name = sample.header.name(column)
        names_a_ticker = any(word in series for word in _BETWEEN_TICKER_AND_FIELD.split(name))
        if not names_a_ticker and evidence.is_level(sample.values(column)):
            assets[name] = {"close": column}
    return assets


def _one_asset_or_wide(
    sample: Sample, ticker: str, proposals: Proposals, notes: list[str]
) -> Layout:
    """Read the columns as one asset's, unless a panel is wanted and each is an asset."""
    request = sample.request
    # A choice of the user's, or a ticker in the header or the rows, shows whose the columns are.
    owner_is_known = request.close or request.ticker or sample.header.tickers or sample.is_long
    may_be_wide_prices = not owner_is_known and request.returns is None
    role_notes: list[str] = []  # These hold only if the columns are one asset's.
    try:
        roles = find_roles(proposals, sample, role_notes)
    except ValueError as error:
        if request.wanted == "one":
            raise
        assets: Sequence[int] = []
        if isinstance(error, SeveralSeriesError):
            assets = error.columns
        if not assets and may_be_wide_prices:
            assets = _assets_despite_names(sample)
        if not assets:
            raise
        return _wide_layout(sample, assets, notes)

    verdict = None
    if may_be_wide_prices:
        verdict = _test_one_asset(sample, roles)
    if verdict is not None and verdict.several and request.wanted == "all":
        return _wide_layout(sample, sample.value_columns, notes)
    notes += role_notes
    if verdict is not None:
        _note_other_assets(sample, roles, verdict, notes)
    return Layout(sample, {ticker: roles})


def _test_one_asset(sample: Sample, roles: Roles) -> Verdict[int] | None:
    """Ask the numbers whether the columns are one asset's, unless nothing else could be meant."""
    close = close_column(roles)
    if len(sample.value_columns) < 2 or close is None:
        return None
    proposed = {column: sample.roles[column] for column in sample.value_columns}
    is_called_close = proposed.get(close) in CLOSES
    if sample.request.wanted == "one" and (is_called_close or "high" in roles):
        return None
    # A whole bar with no unknown column beside it is checked against all its rows later.
    named_roles = set(proposed.values())
    if None not in named_roles and {"high", "low", "close"} <= named_roles:
        return None

    for role, column in roles.items():
        if column != close:
            proposed[column] = role
    if not is_called_close:
        proposed[close] = "weak close"
    return judge(proposed, sample.values)


def _note_other_assets(
    sample: Sample, roles: Roles, verdict: Verdict[int], notes: list[str]
) -> None:
    """Name the unread columns that move like the prices of other assets."""
    header = sample.header
    close = close_column(roles)
    if not header.names or close is None:
        return
    suspects = [
        column
        for column in without_role(verdict.other_assets, roles)
        if sample.roles[column] != "other" and evidence.wanders(sample.values(column))
    ]
    if suspects:
        listed = choices(header.names_of(suspects))
        notes.append(
            f"Read {header.name(close)!r} as the close, and left out {listed}, which may be other "
            "assets. Set close= to the one to read."
        )


def _assets_despite_names(sample: Sample) -> list[int]:
    """Return the columns if each is an asset, as in "Date,LOW,Total", which names no close."""
    columns = sample.value_columns
    if not sample.header.names:
        return []
    if len(columns) < 2:
        return [column for column in columns if evidence.is_level(sample.values(column))]
    probed = columns[:PROBED_COLUMNS]
    n_possible_prices = len(probed) - len(non_price_columns(probed, sample.values))
    if n_possible_prices < 2:
        return []
    proposed = {column: sample.roles[column] for column in columns}
    proposes_a_price = any(role in PRICE_ROLES for role in proposed.values())
    if proposes_a_price and not judge(proposed, sample.values).several:
        return []
    distinct_names = {clean(name) for name in sample.header.names_of(columns)}
    if len(distinct_names) < len(columns):
        return []
    return columns


def _wide_layout(sample: Sample, columns: Sequence[int], notes: list[str]) -> Layout:
    """Make each column an asset, unless its name and its numbers both say that it is none."""
    header = sample.header
    left_out = []
    if sample.request.returns is None:
        with_known_names = [
            column for column in columns if sample.roles[column] or column in sample.derived_columns
        ]
        left_out = non_price_columns(with_known_names, sample.values)
    if left_out:
        listed = choices(header.names_of(left_out))
        notes.append(f"Left out {listed}, whose numbers are not those of a price.")

    assets = [column for column in columns if column not in left_out]
    series = {header.name(column): {"close": column} for column in assets}
    if len(series) < len(assets):
        repeated_name, _ = Counter(header.names_of(columns)).most_common(1)[0]
        raise ValueError(
            f"Several columns are named {repeated_name!r}. Give each a name of its own."
        )
    return Layout(sample, series)
