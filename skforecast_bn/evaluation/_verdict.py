"""What a table of scores supports, in plain words."""

import pandas as pd

# The default of ``compare``. A table of scores records its coverage only if that is another.
DEFAULT_COVERAGE = 0.9
# The level of every test on which a sentence rests.
_SIGNIFICANCE = 0.05
# A smaller share of the RMSE is of no use to anyone, whatever its p-value.
_RMSE_TIE = 0.001
# P-values are written with three decimals, so a smaller one is given as a bound.
_SMALLEST_WRITTEN_P = 0.001


def verdict(scores: pd.DataFrame, baseline: str | None = None) -> str:
    r"""Say what the scores of ``compare`` support, allowing for the number of models tried.

    There are up to three sentences, and every test is at the 5% level.

    1. Whether any model forecasts the return better than a zero forecast, and which lose to it.
       An RMSE within 0.1% of the zero forecast's is a tie, whatever its p-value.
    2. Whether the model with the lowest CRPS beats the baseline, and which other models are in
       the model confidence set.
    3. Whether the intervals of that model fail their tests, and in which way. Kupiec's and
       Christoffersen's tests share the 5%, so a p-value from 2.5% to 5% is a narrow pass.

    A win is claimed only after Holm's correction. With the Diebold-Mariano p-values of :math:`m`
    models in rising order, the :math:`i`-th becomes

    .. math::

        \tilde p_{(i)} = \max_{j \le i} \min \left( 1, (m - j + 1) p_{(j)} \right)

    A loss to the zero forecast is reported on its own test, without the correction. If ``compare``
    found that the rows give the target away, the verdict says that and no more.

    Parameters
    ----------
    scores : DataFrame
        The table of scores from ``compare``.
    baseline : str, optional
        The name of the baseline that ``compare`` was given.

    Returns
    -------
    str
        The sentences, on one line.

    Examples
    --------
    >>> import textwrap
    >>> import skforecast_bn as bn
    >>> X, y = bn.make_windows(bn.log_returns(bn.load_sp500()["close"]), window=5)
    >>> scores = bn.compare({"ar": bn.ARForecaster(1)}, X, y)
    >>> print(textwrap.fill(bn.verdict(scores), 90))
    On the return itself, ar ties with a zero forecast (RMSE within 0.1%). For the whole
    distribution, ar scores best, with a CRPS 0.1% below that of a zero forecast of constant
    volatility, but the gap could be chance (p = 0.742). The 90% intervals of ar fail their
    tests (p < 0.001): they were too wide, and held 96.9% of the returns.
    """
    if "flaw" in scores.attrs:
        return f"These scores support no claim: {scores.attrs['flaw']}."
    sentences = [_describe_point_forecasts(scores)]

    crps_ratios = scores["crps_vs_baseline"].dropna()
    if not crps_ratios.empty:
        best = crps_ratios.idxmin()
        sentences.append(_describe_distributions(scores, best, baseline))
        on_intervals = _describe_failed_intervals(scores, best)
        if on_intervals is not None:
            sentences.append(on_intervals)
    return " ".join(sentences)


def format_p_value(p_value: float) -> str:
    """Write a p-value for a sentence."""
    if p_value < _SMALLEST_WRITTEN_P:
        return f"p < {_SMALLEST_WRITTEN_P}"
    return f"p = {p_value:.3f}"


def _holm_adjusted(p_values: pd.Series) -> pd.Series:
    """Return the p-values after Holm's correction. A model that has no test gets 1."""
    from statsmodels.stats.multitest import multipletests

    tested = p_values.dropna()
    if tested.empty:
        return pd.Series(1.0, index=p_values.index)
    _, adjusted, _, _ = multipletests(tested, method="holm")
    return pd.Series(adjusted, index=tested.index).reindex(p_values.index, fill_value=1.0)


def _describe_point_forecasts(scores: pd.DataFrame) -> str:
    """Say whether any model beats a zero forecast on the RMSE, and which models lose to it."""
    ratios = scores["rmse_vs_zero"]
    p_values = scores["dm_zero_p"]
    adjusted_p_values = _holm_adjusted(p_values)
    beyond_a_tie = (ratios - 1).abs() >= _RMSE_TIE
    # A win must survive the number of models tried. A loss is reported on its own test.
    winners = ratios[beyond_a_tie & (ratios < 1) & (adjusted_p_values < _SIGNIFICANCE)]
    losers = ratios[beyond_a_tie & (ratios > 1) & (p_values < _SIGNIFICANCE)]

    if not winners.empty:
        best = winners.idxmin()
        finding = (
            f"{best} forecasts the return better than a zero forecast "
            f"(RMSE {1 - ratios[best]:.1%} lower, {format_p_value(adjusted_p_values[best])})"
        )
    elif beyond_a_tie.any():
        finding = "No model forecasts the return clearly better than a zero forecast"
    else:
        subject = "every model" if len(ratios) > 1 else ratios.index[0]
        finding = (
            f"On the return itself, {subject} ties with a zero forecast "
            f"(RMSE within {_RMSE_TIE:.1%})"
        )

    if losers.empty:
        return f"{finding}."
    described_losers = [f"{name} (RMSE {ratio - 1:+.2%})" for name, ratio in losers.items()]
    verb = "lose" if len(losers) > 1 else "loses"
    return f"{finding}, and {_join_with_and(described_losers)} {verb} to it."


def _describe_distributions(scores: pd.DataFrame, best: str, baseline: str | None) -> str:
    """Say whether ``best``, the model with the lowest CRPS, beats the baseline."""
    ratios = scores["crps_vs_baseline"].dropna()
    baseline_name = baseline or "a zero forecast of constant volatility"
    if ratios[best] >= 1:
        return f"No model forecasts the distribution better than {baseline_name}."

    finding = (
        f"For the whole distribution, {best} scores best, with a CRPS {1 - ratios[best]:.1%} "
        f"below that of {baseline_name}"
    )
    if pd.isna(scores["dm_crps_p"][best]):
        return f"{finding}, but the gap could not be tested."
    p_value = _holm_adjusted(scores["dm_crps_p"])[best]
    if p_value >= _SIGNIFICANCE:
        return f"{finding}, but the gap could be chance ({format_p_value(p_value)})."

    finding = f"{finding} ({format_p_value(p_value)})"
    in_confidence_set = scores["mcs_crps_p"] >= _SIGNIFICANCE
    tied = [name for name in ratios.index if name != best and in_confidence_set[name]]
    if tied:
        return f"{finding}; the data cannot tell it from {_join_with_and(tied)}."
    return f"{finding}."


def _describe_failed_intervals(scores: pd.DataFrame, model: str) -> str | None:
    """Say what speaks against a model's intervals, or return None if nothing does."""
    row = scores.loc[model]
    p_values = row[["kupiec_p", "christoffersen_p"]]
    lowest_p = p_values.min()
    if pd.isna(lowest_p) or lowest_p >= _SIGNIFICANCE:
        return None
    # The two tests share one chance of a false alarm (Bonferroni's correction).
    failed = lowest_p < _SIGNIFICANCE / len(p_values)
    result = "fail their tests" if failed else "only narrowly pass their tests"

    if scores.attrs:
        nominal_coverage = scores.attrs.get("coverage", DEFAULT_COVERAGE)
        intervals = f"{100 * nominal_coverage:g}% intervals"
    else:  # A table that was read from a file has lost its attrs, and with them the coverage.
        nominal_coverage = None
        intervals = "intervals"

    held = f"held {row['coverage']:.1%} of the returns"
    if row["kupiec_p"] >= _SIGNIFICANCE:
        cause = f"they {held}, but the chance of a miss depended on whether one came just before"
    elif nominal_coverage is None:
        cause = f"they {held}"
    elif row["coverage"] < nominal_coverage:
        cause = f"they were too narrow, and {held}"
    else:
        cause = f"they were too wide, and {held}"
    return f"The {intervals} of {model} {result} ({format_p_value(lowest_p)}): {cause}."


def _join_with_and(names: list[str]) -> str:
    """Write "a", "a and b" or "a, b and c"."""
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"
