"""What a table of scores supports, in plain words."""

import pandas as pd

USUAL_COVERAGE = 0.9
_ALPHA = 0.05
_TIE = 0.001  # A smaller share of the RMSE is of no use to anyone, whatever its p-value.


def verdict(scores: pd.DataFrame, baseline: str | None = None) -> str:
    """Say what the scores of ``compare`` support, allowing for the number of models tried.

    If the intervals of the best model fail their tests, it says so, and in which way.

    Parameters
    ----------
    scores : DataFrame
        From ``compare``.
    baseline : str, optional
        The baseline that ``compare`` was given.

    Returns
    -------
    str
    """
    if "flaw" in scores.attrs:
        return f"These scores support no claim: {scores.attrs['flaw']}."
    sentences = [
        _on_points(scores),
        _on_distributions(scores, baseline),
        _on_intervals(scores),
    ]
    return " ".join(filter(None, sentences))


def describe_p(p_value: float) -> str:
    """Write a p-value for a sentence."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def _adjusted(p_values: pd.Series) -> pd.Series:
    from statsmodels.stats.multitest import multipletests

    tested = p_values.dropna()
    holm = multipletests(tested, method="holm")[1] if len(tested) else []
    return pd.Series(holm, index=tested.index, dtype=float).reindex(p_values.index, fill_value=1.0)


def _on_points(scores: pd.DataFrame) -> str:
    ratio, p_value = scores["rmse_vs_zero"], _adjusted(scores["dm_zero_p"])
    apart = (ratio - 1).abs() >= _TIE
    clear = ratio[apart & (p_value < _ALPHA)]
    # A win must survive the number of models tried. A loss is reported on its own test.
    losers = ratio[apart & (ratio > 1) & (scores["dm_zero_p"] < _ALPHA)]
    worse = [f"{name} (RMSE {value - 1:+.2%})" for name, value in losers.items()]
    text = "No model forecasts the return clearly better than a zero forecast"
    if (clear < 1).any():
        best = clear.idxmin()
        text = (
            f"{best} forecasts the return better than a zero forecast (RMSE {1 - ratio[best]:.1%} "
            f"lower, {describe_p(p_value[best])})"
        )
    elif not apart.any():
        who = "every model" if len(ratio) > 1 else ratio.index[0]
        text = f"On the return itself, {who} ties with a zero forecast (RMSE within {_TIE:.1%})"
    if worse:
        text += f", and {_listed(worse)} {'lose' if worse[1:] else 'loses'} to it"
    return text + "."


def _on_distributions(scores: pd.DataFrame, baseline: str | None) -> str:
    ratio = scores["crps_vs_baseline"].dropna()
    if ratio.empty:
        return ""
    best, name = ratio.idxmin(), baseline or "a zero forecast of constant spread"
    if ratio[best] >= 1:
        return f"No model forecasts the distribution better than {name}."
    p_value = _adjusted(scores["dm_crps_p"])[best]
    text = (
        f"For the whole distribution, {best} scores best, with a CRPS {1 - ratio[best]:.1%} below"
    )
    if pd.isna(scores["dm_crps_p"][best]):
        return f"{text} that of {name}, but the gap could not be tested."
    if p_value >= _ALPHA:
        return f"{text} that of {name}, but the gap could be chance ({describe_p(p_value)})."
    text += f" that of {name} ({describe_p(p_value)})"
    tied = [
        model for model in ratio.index if model != best and scores["mcs_crps_p"][model] >= _ALPHA
    ]
    return f"{text}; the data cannot tell it from {_listed(tied)}." if tied else f"{text}."


def _on_intervals(scores: pd.DataFrame) -> str:
    """Say what speaks against the intervals of the model with the lowest CRPS, if anything does."""
    ratio = scores["crps_vs_baseline"].dropna()
    if ratio.empty:
        return ""
    best = ratio.idxmin()
    row = scores.loc[best]
    p_values = row[["kupiec_p", "christoffersen_p"]]
    lowest_p = p_values.min()
    if not lowest_p < _ALPHA:
        return ""
    # The two tests share one chance of a false alarm.
    failed = lowest_p < _ALPHA / len(p_values)
    result = "fail their tests" if failed else "only narrowly pass their tests"
    # A table that was read from a file has lost its attrs, and with them the intervals' level.
    nominal = scores.attrs.get("coverage", USUAL_COVERAGE) if scores.attrs else None
    intervals = "intervals" if nominal is None else f"{100 * nominal:g}% intervals"
    held = f"held {row['coverage']:.1%} of the returns"
    if row["kupiec_p"] >= _ALPHA:
        fault = f"they {held}, but the chance of a miss depended on whether one came just before"
    elif nominal is None:
        fault = f"they {held}"
    elif row["coverage"] < nominal:
        fault = f"they were too narrow, and {held}"
    else:
        fault = f"they were too wide, and {held}"
    return f"The {intervals} of {best} {result} ({describe_p(lowest_p)}): {fault}."


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
