"""Which of one asset's columns is which: by its name, or by its numbers where names fail."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from skforecast_bn._utils import choices
from skforecast_bn.data.parsing import (
    BAR,
    CLOSES,
    PRICES,
    PROBED_COLUMNS,
    VALUES,
    clean,
    evidence,
    is_closing_role,
    is_return,
)
from skforecast_bn.io.files._request import RETURNS_ADVICE, SeveralSeriesError
from skforecast_bn.io.files._sample import Sample

Roles = dict[str, int]  # The column that has each role.
# The columns whose names propose each role. Those with an unknown name stand under None.
Proposals = defaultdict[str | None, list[int]]

_MAX_UNKNOWN_COLUMNS = 12  # With more, and no close or whole range, the columns are assets.
_MAX_BAR_CANDIDATES = 30  # Unknown columns that are parsed in the search for a bar.
_MIN_ROWS_FOR_MOVES = 3  # Fewer rows do not show how a column moves.
_MIN_ROWS_FOR_CLOSE_AND_VOLUME = 10  # To tell two columns apart without names or a bar.
_MAX_ADJUSTED_DISTANCE = 2  # Columns from the bar's end. A volume may stand between them.
_MIN_MEDIAN_VOLUME = 50  # A jumpy column of smaller numbers is not reported as a possible volume.
_MOJIBAKE = re.compile("[\ufffd\xa1-\xbf]")  # What text shows under a wrong encoding.


def choose_ticker(present: Sequence[object], ticker: str | None) -> str:
    """Return the ticker that is asked for, or the only one, as the file writes it."""
    written = {clean(name).removesuffix(".0"): str(name) for name in present}
    if ticker is None and len(written) == 1:
        return next(iter(written.values()))
    if ticker is not None and clean(ticker) in written:
        return written[clean(ticker)]
    listed = choices([name.strip() for name in written.values()], quoted=False)
    if ticker is None:
        raise SeveralSeriesError(f"There are several tickers. Set ticker= to one of {listed}.")
    raise ValueError(f"There is no ticker {ticker!r}. Set ticker= to one of {listed}.")


def close_column(roles: Roles) -> int | None:
    """Return the column of the close, or else that of the adjusted close."""
    return roles.get("close", roles.get("adj_close"))


def without_role(columns: Sequence[int], roles: Roles) -> list[int]:
    """Return those of the columns that have none of the roles."""
    return [column for column in columns if column not in roles.values()]


def roles_by_name(proposals: Proposals, sample: Sample) -> Roles:
    """Give each role to the first column that is called so, or else to one with a weak name."""
    roles = {}
    for role in VALUES:
        columns = proposals[role] or proposals[f"weak {role}"]
        if role == "volume" and _hold_only_zeros(columns, sample):  # A count of ticks stands in.
            columns = proposals["weak volume"] or columns
        if not columns:
            continue
        first = columns[0]
        if role in CLOSES and any(sample.cells[other] != sample.cells[first] for other in columns):
            raise _no_clear_close(sample, columns, may_be_assets=False)
        roles[role] = first
    return roles


def _hold_only_zeros(columns: list[int], sample: Sample) -> bool:
    return all(np.nansum(sample.values(column)) == 0 for column in columns)


def find_roles(proposals: Proposals, sample: Sample, notes: list[str]) -> Roles:
    """Return the roles of one asset's columns. The user's options come before the file's names."""
    request = sample.request
    unknown = _unknown_columns(proposals, sample)
    if request.close is not None:
        roles = _roles_with_given_close(proposals, sample, request.close)
        unread = without_role(unknown, roles)
        # Whoever picks a close knows of the other prices, but may expect the volume with it.
        has_one_other = len(unread) == 1 and sample.n_rows >= _MIN_ROWS_FOR_MOVES
        if has_one_other and not evidence.moves_like_a_price(sample.values(unread[0])):
            _note_unread_columns(roles, unread, sample, notes)
        return roles
    if request.ticker is not None and "ticker" not in sample.key_columns:
        column = _column_of_ticker(sample, request.ticker)
        if column is not None:
            return {"close": column}
    if request.returns is not None:
        return {"close": _column_of_returns(sample)}
    return _roles_from_the_file(proposals, unknown, sample, notes)


def _unknown_columns(proposals: Proposals, sample: Sample) -> list[int]:
    """Return the columns of values whose names say nothing, or all of them without a header."""
    columns = [column for column in sample.value_columns if column not in sample.derived_columns]
    if not sample.header.names:
        return columns
    unknown_names = set(proposals[None])
    return [column for column in columns if column in unknown_names]


def _roles_from_the_file(
    proposals: Proposals, unknown: list[int], sample: Sample, notes: list[str]
) -> Roles:
    """Take the roles that the names give, and add those that the numbers show."""
    named: Roles = {}
    inferred: Roles = {}
    if not _is_list_of_tickers(proposals, unknown):
        named = roles_by_name(proposals, sample)
        if close_column(named) is None and "volume" in named and not sample.request.need_close:
            return named
        inferred = _roles_by_numbers(named, unknown, sample)

    if close_column(named | inferred) is None:
        named["close"] = _only_column_of_levels(named, sample)
    elif inferred:
        notes.append(_describe_inferred(inferred, sample))
    roles = named | inferred
    _note_unread_columns(roles, without_role(unknown, roles), sample, notes)
    return roles


def _is_list_of_tickers(proposals: Proposals, unknown: list[int]) -> bool:
    """Whether the names are like hundreds of tickers, of which one is LOW and another NAV."""
    has_close = proposals["close"] or proposals["adj_close"]
    has_range = len(proposals["open"] + proposals["high"] + proposals["low"]) >= 3
    return len(unknown) > _MAX_UNKNOWN_COLUMNS and not has_close and not has_range


def _only_column_of_levels(named: Roles, sample: Sample) -> int:
    """Return the lone column of values, as in "Date,Nikkei", or refuse if there is none such."""
    spare = without_role(sample.value_columns, named)
    levels = [column for column in spare if column not in sample.derived_columns]
    names_other_prices = any(role in PRICES for role in named)
    if len(levels) != 1 or names_other_prices:
        raise _no_clear_close(sample, sample.value_columns, may_be_assets=not named)
    return levels[0]


def _describe_inferred(inferred: Roles, sample: Sample) -> str:
    left_to_right = sorted(inferred, key=inferred.__getitem__)
    listed = ", ".join(f"{sample.header.name(inferred[role])} as {role}" for role in left_to_right)
    cause = "Some names are unknown" if sample.header.names else "There is no header"
    return f"{cause}, so by their numbers {listed} were read. Set names= to confirm or change that."


def _columns_named(name: str, columns: Sequence[int], sample: Sample) -> list[int]:
    return [column for column in columns if clean(sample.header.name(column)) == clean(name)]


def _roles_with_given_close(proposals: Proposals, sample: Sample, name: str) -> Roles:
    """Read the column ``name`` as the close, with those other columns that belong to it."""
    matches = _columns_named(name, range(len(sample.cells)), sample)
    if not matches:
        listed = choices(sample.header.names_of(sample.number_columns))
        raise ValueError(f"No column is named {name!r}. Set close= to one of {listed}.")
    if len(matches) > 1:
        raise ValueError(f"Several columns are named {name!r}. Set names= to tell them apart.")
    (close,) = matches

    companions: Proposals = defaultdict(list)
    if _is_close_of_the_bar(close, proposals, sample):
        kept_roles = [role for role in proposals if not is_closing_role(role)]
    elif proposals["close"]:  # The file's other prices belong to its own close, not to this one.
        kept_roles = ["volume"]
    else:
        kept_roles = []
    for role in kept_roles:
        companions[role] = [column for column in proposals[role] if column != close]
    return roles_by_name(companions, sample) | {"close": close}


def _is_close_of_the_bar(column: int, proposals: Proposals, sample: Sample) -> bool:
    """Whether a column is called a close or, where none is, lies between the low and the high."""
    if column in proposals["close"] or column in proposals["weak close"]:
        return True
    if proposals["close"] or not (proposals["high"] and proposals["low"]):
        return False
    low = sample.values(proposals["low"][0])
    high = sample.values(proposals["high"][0])
    return evidence.share_inside(sample.values(column), low, high) > evidence.MOSTLY


def _column_of_ticker(sample: Sample, ticker: str) -> int | None:
    """Return the column that is named after a ticker, or None if it is a part of the header.

    A ticker that the header does not mention is refused.
    """
    matches = _columns_named(ticker, sample.number_columns, sample)
    if matches:
        return matches[0]
    header = sample.header
    if clean(ticker) not in clean(" ".join(header.names + header.tickers)):
        choose_ticker(header.names_of(sample.number_columns), ticker)
    return None


def _column_of_returns(sample: Sample) -> int:
    """Return the one column of returns. If there are several, the error holds them."""
    columns = sample.value_columns
    called_returns = [column for column in columns if is_return(sample.header.name(column))]
    changing_sign = [column for column in columns if evidence.is_returns(sample.values(column))]
    if changing_sign and sample.request.wanted == "all" and not sample.is_long:
        assets = _assets_with_returns(changing_sign, sample)
        if assets:
            raise SeveralSeriesError("Several columns hold returns.", assets)
    for candidates in (columns, changing_sign, called_returns):
        if len(candidates) == 1:
            return candidates[0]
    listed = choices(sample.header.names_of(changing_sign or columns))
    raise SeveralSeriesError(
        f"No column is clearly the returns. Set close= to one of {listed}.", columns
    )


def _assets_with_returns(changing_sign: list[int], sample: Sample) -> list[int]:
    """Return the assets of a wide file of returns, or nothing if only one column holds returns."""
    largest_return = max(
        np.nanmax(np.abs(sample.values(column))) for column in changing_sign[:PROBED_COLUMNS]
    )
    # The returns of cash never change sign, but are far smaller than a price.
    returns = set(changing_sign)
    for column in sample.value_columns:
        if not (np.abs(sample.values(column)) > largest_return).any():
            returns.add(column)
    if len(returns) < 2:
        return []
    # Of the larger columns, only one with a known name, such as Volume, is no asset.
    return [
        column for column in sample.value_columns if column in returns or not sample.roles[column]
    ]


def _roles_by_numbers(named: Roles, unknown: list[int], sample: Sample) -> Roles:
    """Return the roles that the unknown columns have by their numbers."""
    named_bar = {role: column for role, column in named.items() if role in BAR}
    inferred = _infer_rest_of_bar(named_bar, unknown, sample)
    unread = without_role(unknown, inferred)
    is_headerless = not sample.header.names
    if is_headerless and not inferred and _are_close_and_volume(unread, sample):
        close, volume = unread
        return {"close": close, "volume": volume}

    # Only beside a bar can the numbers show an adjusted close or a volume.
    bar = named_bar | inferred
    if "close" not in bar or not (inferred or "high" in bar):
        return inferred
    if is_headerless:
        return inferred | _infer_columns_after_bar(bar, unread, sample)
    if "volume" in named:
        return inferred
    volumes = [column for column in unread if evidence.is_volume_like(sample.values(column))]
    # Beside a price, a column called Value is often the money traded, and as likely a volume.
    beside_bar = without_role(sample.number_columns, bar)
    has_rival = any(sample.roles[column] == "weak close" for column in beside_bar)
    if len(volumes) == 1 and not has_rival:
        inferred["volume"] = volumes[0]
    return inferred


def _infer_rest_of_bar(named_bar: Roles, unknown: list[int], sample: Sample) -> Roles:
    """Find those of the open, high, low and close that no name gives."""
    if not unknown or len(named_bar) == len(BAR):
        return {}
    candidates = sorted([*unknown[:_MAX_BAR_CANDIDATES], *named_bar.values()])
    values = {column: sample.values(column) for column in candidates}
    bar = evidence.find_bar(values, named_bar, sample.in_time_order)
    return {role: column for role, column in bar.items() if role not in named_bar}


def _are_close_and_volume(columns: list[int], sample: Sample) -> bool:
    """Whether there are two columns, of which only the second jumps about as a volume does."""
    if len(columns) != 2 or sample.n_rows < _MIN_ROWS_FOR_CLOSE_AND_VOLUME:
        return False
    first, second = map(sample.values, columns)
    return evidence.is_volume_like(second) and not evidence.is_volume_like(first)


def _infer_columns_after_bar(bar: Roles, unread: list[int], sample: Sample) -> Roles:
    """Find the adjusted close and the volume of a file without a header, where they follow it."""
    close = sample.values(bar["close"])
    later = [column for column in unread if column > min(bar.values())]
    inferred: Roles = {}

    # Only by its place can a column that moves with the close be called its adjusted form.
    for column in later:
        is_near = column <= max(bar.values()) + _MAX_ADJUSTED_DISTANCE
        if not is_near or sample.n_rows < _MIN_ROWS_FOR_MOVES:
            break
        values = sample.values(column)
        if (values > 0).all() and evidence.follows(values, close):
            inferred["adj_close"] = column
            break

    # A volume may be steady too, if it stands where one should.
    after_prices = max((bar | inferred).values()) + 1
    if after_prices in later:
        values = sample.values(after_prices)
        if not evidence.is_price_like(values, close) and np.nansum(values) != 0:
            return inferred | {"volume": after_prices}
    for column in without_role(later, inferred):
        if evidence.is_volume_like(sample.values(column)):
            return inferred | {"volume": column}
    return inferred


def _note_unread_columns(roles: Roles, unread: list[int], sample: Sample, notes: list[str]) -> None:
    """Name the unread columns that look like a price or a volume which the series lacks."""
    close = sample.values(roles.get("close", roles.get("adj_close", 0)))
    lacks_prices = len(roles.keys() & set(PRICES)) < len(BAR)
    lacks_volume = "volume" not in roles
    suspects = []
    for column in unread:
        values = sample.values(column)
        may_be_price = lacks_prices and evidence.is_price_like(values, close)
        may_be_volume = (
            lacks_volume
            and evidence.is_volume_like(values)
            and np.nanmedian(values) > _MIN_MEDIAN_VOLUME
        )
        if may_be_price or may_be_volume:
            suspects.append(sample.header.name(column))
    if suspects:
        notes.append(
            f"Left out {choices(suspects)}, which may hold prices or volumes. To read such a "
            "column, set names= to all the columns' names, with open, high, low or volume for it."
        )


def _no_clear_close(sample: Sample, columns: list[int], may_be_assets: bool) -> ValueError:
    """Return the error for columns of which none is clearly the close, with advice that fits.

    If they ``may_be_assets``, the error holds them, so that a panel can read each as one.
    """
    header = sample.header
    probed = columns[:PROBED_COLUMNS]
    unprobed = columns[PROBED_COLUMNS:]
    returns = [
        column
        for column in probed
        if evidence.is_returns(sample.values(column)) or is_return(header.name(column))
    ]
    if len(returns) > len(probed) / 2:
        advice = RETURNS_ADVICE
        if len(columns) > 1 and sample.request.wanted == "one":
            advice += f", and close= to one of {choices(header.names_of(returns + unprobed))}"
        return ValueError(f"No column is a closing price: the file holds returns. {advice}.")
    if not header.names:
        return ValueError(
            "There is no header, and no column is clearly the closing price. Set names= to the "
            f"names of all {len(sample.cells)} columns, such as date, close and volume."
        )
    names = header.names_of(columns)
    if len(set(map(clean, names))) < len(names):
        return ValueError(
            "Several columns could be the close, under one name. Set names= to tell them apart, "
            "with close= for the right one."
        )

    # Those that move like prices come first, since the list may be cut.
    likely = [column for column in probed if evidence.moves_like_a_price(sample.values(column))]
    unlikely = [column for column in probed if column not in likely]
    listed = choices(header.names_of(likely + unlikely + unprobed))
    message = f"No column is clearly the closing price. Set close= to one of {listed}."
    if _MOJIBAKE.search("".join(names)):
        message += " If those look garbled, set encoding=."
    if may_be_assets:
        return SeveralSeriesError(message, columns)
    return ValueError(message)
