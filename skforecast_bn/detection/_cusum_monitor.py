"""A CUSUM for volatility that never stops watching, and allows for clusters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, check_real, declare, kernel
from skforecast_bn.data import check_not_prices, check_returns
from skforecast_bn.detection._market_null import (
    SEARCH_FACTOR,
    find_threshold,
    simulate_null_returns,
)
from skforecast_bn.detection._monitor import FEWEST_RETURNS, Monitor

# The memory, in steps, of the average absolute return that a change is measured against.
_MEMORY = 250
# A return enters that average as at most this multiple of it, so a crash is not learned as normal.
_LARGEST_MULTIPLE = 5.0
# The degrees of freedom of the charts' t distribution.
_DF = 5.0
# Those degrees of freedom times the squared scale of the t whose mean absolute value is 1.
# At a scale of 1 that mean is 0.949, so this is 5 / 0.949**2.
_DF_TIMES_SQUARED_SCALE = 5.55
# Steps within which another alarm in the same direction belongs to the same event.
_MERGE_STEPS = 40
# The share of the false alarms that goes to rises in volatility, which are the more urgent news.
_SHARE_OF_RISES = 0.8
# A factor on the volatility must be above this.
_SMALLEST_RATIO = 0.01
# It must be below this.
_LARGEST_RATIO = 100
# The search for a single chart's threshold comes down from here.
_HIGHEST_THRESHOLD = 600
# The search for the common factor on those thresholds comes down from here, three steps above 1.
_HIGHEST_FACTOR = SEARCH_FACTOR**3

# The entries of the running average's state.
_AVERAGE = 0
_COUNT = 1
# The rows of the charts' state, which has one column for each chart.
_SUMS = 0
_AGES = 1


class _Alarm(NamedTuple):
    """A chart at or above its threshold. Alarms sort by their row."""

    row: int
    regime: str  # "up" or "down".
    score: float  # The statistic over the threshold.
    statistic: float  # The chart's cumulative sum.
    age: int  # The number of steps since the chart was last at zero.


class CusumMonitor(Monitor):
    r"""Watch returns for rises and falls in volatility that clustering alone seldom brings.

    Each return :math:`r_t` is measured against a slow average :math:`m_{t-1}` of the absolute
    returns before it, as :math:`z_t = |r_t| / m_{t-1}`. With :math:`n_t` the number of nonzero
    returns so far, the average follows

    .. math::

        m_t = m_{t-1} + \frac{\min(|r_t|, 5 m_{t-1}) - m_{t-1}}{\min(n_t, 250)}

    The first ten nonzero returns only start the average, and enter it in full.

    Each factor :math:`\rho` in ``ratios`` has a chart. In control, :math:`z_t` is taken to be the
    absolute value of a Student t with 5 degrees of freedom and a mean absolute value of 1. The
    log-likelihood ratio for :math:`\rho` times that volatility is

    .. math::

        \ell_t = 3 \log \frac{1 + z_t^2 / 5.55}{1 + z_t^2 / (5.55 \rho^2)} - \log \rho

    and the chart, which starts at zero, is

    .. math::

        S_t = \max(0, S_{t-1} + \ell_t)

    An alarm is raised when a chart reaches its threshold. The charts of that direction then
    restart at zero.

    The thresholds come from simulating a GJR-GARCH with t errors that was fitted to the past.
    If both directions are watched, rises get 80% of the false alarms. Within a direction, each
    chart gets the threshold at which it alone has that direction's rate, and one common factor then
    brings the charts together to that rate. The thresholds are first set after ``reference`` steps.
    They are renewed whenever the history has doubled, and from 1,500 steps on whenever it has grown
    by half.

    ``fit``, ``partial_fit`` and ``update`` take returns, in any one unit. A missing value raises an
    error, and a gap in the dates counts as one step. A zero return is taken for a step without a
    trade, and changes neither the average nor the charts' sums.

    Parameters
    ----------
    arl : float, default=5000
        Average number of steps between false events, over all the charts. An event is false if
        volatility clustering alone brought it.
    ratios : sequence of float, default=(0.4, 0.63, 1.6, 2.5, 4.0, 6.3)
        The factors on the volatility to watch for. Each is between 0.01 and 100, and is not 1.
    reference : int, default=120
        Number of steps at the start that are only learned from, and have no score. At least 20.
    random_state : int, Generator or None, default=0
        Seeds the simulations that set the thresholds.

    Attributes
    ----------
    alarms_ : DataFrame
        One row for each event: its first alarm's ``date``, its ``regime`` ("up" or "down"), its
        estimated ``start``, and the chart's ``statistic``. Alarms in one direction within 40 steps
        of each other are one event: ``end`` is the last, and ``strength`` the sum of their scores.
    scores_ : Series
        At each step, the highest chart as a share of its threshold, negative for a fall. An
        absolute value of 1 or more is an alarm. It is NaN until there are thresholds.
    state_ : {"up", "down", "quiet"}
        The regime of the latest alarm, if that came in the last 40 steps.
    thresholds_ : ndarray of shape (n_ratios,)
        Each chart's current threshold on the log-likelihood ratio. They are infinite at first.
    training_ : Training
        The ``step`` and last date ``end`` of the series given to ``fit``.

    See Also
    --------
    CusumDetector : The paper's charts, for independent values and a fixed reference.

    References
    ----------
    Takahashi, "金融時系列分析と逐次分析法" (Financial time series and sequential analysis). The
    charts are equations (2.7) to (2.9) with the ratio (2.32). The slow average and the simulated
    thresholds are not in the paper.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> returns = bn.log_returns(bn.load_sp500()["close"])
    >>> monitor = bn.CusumMonitor(arl=1000, reference=500).fit(returns.loc["2005":"2006"])
    >>> monitor.state_
    'quiet'
    >>> monitor = monitor.partial_fit(returns.loc["2007":"2008-10"])
    >>> monitor.state_
    'up'
    """

    _saved = declare(average="_average_state", charts="_chart_state")

    def __init__(
        self,
        arl: float = 5000,
        *,
        ratios: Sequence[float] = (0.4, 0.63, 1.6, 2.5, 4.0, 6.3),
        reference: int = 120,
        random_state: Any = 0,
    ) -> None:
        self.arl = arl
        self.ratios = ratios
        self.reference = reference
        self.random_state = random_state

    def _prepare(self, series: pd.Series) -> None:
        ratios = [
            check_real("Each of ratios", ratio, _SMALLEST_RATIO, _LARGEST_RATIO)
            for ratio in np.ravel(self.ratios)
        ]
        if not ratios or 1 in ratios:
            raise ValueError(f"ratios must hold factors other than 1, got {self.ratios!r}.")
        check_not_prices(series.to_numpy(), "X")
        check_returns(series)

    def _reset_charts(self) -> None:
        n_charts = np.size(self.ratios)
        self._average_state = _initial_average_state()
        self._chart_state = np.zeros((2, n_charts))
        self.thresholds_ = np.full(n_charts, np.inf)

    def _charts_by_regime(self) -> dict[str, np.ndarray]:
        """Return a mask of the charts for "up" and one for "down", where there are any."""
        is_rise = np.ravel(self.ratios) > 1
        masks = {"up": is_rise, "down": ~is_rise}
        return {regime: mask for regime, mask in masks.items() if mask.any()}

    def _calibrate(self, past: Floats, rng: np.random.Generator) -> None:
        if np.count_nonzero(past) < FEWEST_RETURNS:
            return
        paths = simulate_null_returns(past, self.arl, rng, warm_up=_MEMORY)
        magnitudes = np.concatenate(
            [_relative_magnitudes(path, _initial_average_state())[_MEMORY:] for path in paths]
        )
        # Single precision halves the memory of up to a million steps for each chart.
        log_ratios = _log_likelihood_ratios(magnitudes.astype(np.float32), np.ravel(self.ratios))

        charts_by_regime = self._charts_by_regime()
        if len(charts_by_regime) == 1:
            shares = dict.fromkeys(charts_by_regime, 1.0)
        else:
            shares = {"up": _SHARE_OF_RISES, "down": 1 - _SHARE_OF_RISES}

        thresholds = np.empty(len(log_ratios))
        for regime, charts in charts_by_regime.items():
            n_false_events = shares[regime] * len(magnitudes) / self.arl
            thresholds[charts] = _balanced_thresholds(log_ratios[charts], n_false_events)
        self.thresholds_ = thresholds

    def _watch(self, start: int, stop: int) -> Floats:
        # The states advance in place, and their arrays may be read-only.
        self._average_state = self._average_state.copy()
        self._chart_state = self._chart_state.copy()
        magnitudes = _relative_magnitudes(self._values[start:stop], self._average_state)
        if np.isinf(self.thresholds_).all():
            return np.full(stop - start, np.nan)

        log_ratios = _log_likelihood_ratios(magnitudes, np.ravel(self.ratios))
        scores = np.zeros(stop - start)
        alarms = []
        for regime, charts in self._charts_by_regime().items():
            regime_scores, statistics, ages = self._advance_charts(log_ratios, charts)
            signed_scores = regime_scores if regime == "up" else -regime_scores
            scores = np.where(regime_scores > np.abs(scores), signed_scores, scores)
            for t in np.flatnonzero(regime_scores >= 1).tolist():
                alarm = _Alarm(
                    row=start + t,
                    regime=regime,
                    score=float(regime_scores[t]),
                    statistic=float(statistics[t]),
                    age=int(ages[t]),
                )
                alarms.append(alarm)

        for alarm in sorted(alarms):
            self._record(alarm)
        return scores

    def _advance_charts(
        self, log_ratios: Floats, charts: np.ndarray
    ) -> tuple[Floats, Floats, Floats]:
        """Advance the charts in a mask, and return the leading one's score, sum and age by step."""
        sums = self._chart_state[_SUMS, charts]
        ages = self._chart_state[_AGES, charts]
        n_steps = log_ratios.shape[1]
        leading_scores = np.zeros(n_steps)
        leading_sums = np.zeros(n_steps)
        leading_ages = np.zeros(n_steps)
        _cusum_recursion(
            log_ratios[charts],
            self.thresholds_[charts],
            sums,
            ages,
            leading_scores,
            leading_sums,
            leading_ages,
        )
        self._chart_state[_SUMS, charts] = sums
        self._chart_state[_AGES, charts] = ages
        return leading_scores, leading_sums, leading_ages

    def _record(self, alarm: _Alarm) -> None:
        """Add an alarm to the latest event of its regime if that is recent, or start an event."""
        same_regime = (event for event in reversed(self._events) if event["regime"] == alarm.regime)
        latest = next(same_regime, None)
        if latest is not None and alarm.row - latest["end"] <= _MERGE_STEPS:
            latest["end"] = alarm.row
            latest["strength"] += alarm.score
            return
        self._events.append(
            {
                "date": alarm.row,
                "regime": alarm.regime,
                "start": alarm.row - alarm.age + 1,
                "end": alarm.row,
                "statistic": alarm.statistic,
                "strength": alarm.score,
            }
        )

    def _publish_events(self) -> None:
        self.alarms_ = self._event_table(
            columns=["date", "regime", "start", "statistic", "end", "strength"],
            date_columns=["date", "start", "end"],
        )
        self.state_ = "quiet"
        if self._events:
            latest = max(self._events, key=lambda event: event["end"])
            if len(self._values) - latest["end"] <= _MERGE_STEPS:
                self.state_ = latest["regime"]

    def _event_onsets(self) -> set[tuple[int, str]]:
        return {(event["date"], event["regime"]) for event in self._events}


def _initial_average_state() -> Floats:
    """Return the average and the count before the first return."""
    return np.zeros(2)


@kernel
def _relative_magnitudes(returns: Floats, state: Floats) -> Floats:
    """Divide each absolute return by the slow average before it, and advance that in place.

    For each nonzero return:

        count   += 1
        average += (min(|return|, 5 * average) - average) / min(count, 250)

    The first ten enter without the cap. They get NaN, as do zero returns. ``state`` holds the
    average and the count. ``returns`` and the result have shape (n_steps,).
    """
    relative = np.full(len(returns), np.nan)
    for t in range(len(returns)):
        magnitude = abs(returns[t])
        if magnitude > 0:  # A zero is a step without a trade, and says nothing.
            average = state[_AVERAGE]
            if state[_COUNT] >= FEWEST_RETURNS:
                relative[t] = magnitude / average
                magnitude = min(magnitude, _LARGEST_MULTIPLE * average)
            state[_COUNT] += 1
            state[_AVERAGE] += (magnitude - average) / min(state[_COUNT], _MEMORY)
    return relative


def _log_likelihood_ratios(magnitudes: Floats, ratios: Floats) -> Floats:
    """Return the t's log-likelihood ratio for each factor on the volatility: equation (2.32).

    With q = magnitude**2 / (df * scale**2), it is

        (df + 1) / 2 * log((1 + q) / (1 + q / ratio**2)) - log(ratio)

    The result has shape (n_ratios, n_steps) and the precision of ``magnitudes``. A missing
    magnitude gets 0.
    """
    squares = magnitudes**2 / _DF_TIMES_SQUARED_SCALE
    factors = ratios[:, None].astype(magnitudes.dtype)
    # The steps work in place, since a simulation's table has millions of cells.
    denominators = squares / factors**2
    denominators += 1
    quotients = np.divide(1 + squares, denominators, out=denominators)
    log_ratios = np.log(quotients, out=quotients)
    log_ratios *= (_DF + 1) / 2
    log_ratios -= np.log(factors)
    log_ratios[:, np.isnan(magnitudes)] = 0
    return log_ratios


@kernel
def _cusum_recursion(
    log_ratios: Floats,
    thresholds: Floats,
    sums: Floats,
    ages: Floats,
    leading_scores: Floats,
    leading_sums: Floats,
    leading_ages: Floats,
) -> None:
    """Advance one direction's charts in place, and describe the one with the highest score.

    At each step t, for each chart:

        sum   = max(sum + log_ratios[chart, t], 0)
        age   = age + 1 if sum > 0, and otherwise 0
        score = sum / threshold

    A score of 1 or more restarts all sums and ages at zero. ``log_ratios`` has shape
    (n_charts, n_steps). The three outputs have shape (n_steps,), and must come filled with zeros.
    """
    for t in range(log_ratios.shape[1]):
        for chart in range(len(log_ratios)):
            sums[chart] = max(sums[chart] + log_ratios[chart, t], 0.0)
            ages[chart] = ages[chart] + 1 if sums[chart] > 0 else 0
            score = sums[chart] / thresholds[chart]
            if score > leading_scores[t]:
                leading_scores[t] = score
                leading_sums[t] = sums[chart]
                leading_ages[t] = ages[chart]
        if leading_scores[t] >= 1:
            sums[:] = 0
            ages[:] = 0


class _Excursions(NamedTuple):
    """The stretches in which a chart that never restarts is above zero.

    A restart only lowers a chart. So a chart can raise an alarm only within an excursion whose peak
    reaches its threshold, and most steps need not be run again for each trial threshold.
    """

    starts: Ints
    stops: Ints  # Exclusive.
    peaks: Floats

    @classmethod
    def of_chart(cls, log_ratios: Floats) -> "_Excursions":
        """Find the excursions from the chart's log-likelihood ratios, of shape (n_steps,)."""
        most = len(log_ratios) // 2 + 1  # A step at zero lies between any two.
        starts = np.empty(most, dtype=np.int64)
        stops = np.empty(most, dtype=np.int64)
        peaks = np.empty(most)
        count = _find_excursions(log_ratios, starts, stops, peaks)
        return cls(starts[:count].copy(), stops[:count].copy(), peaks[:count].copy())


@kernel
def _find_excursions(log_ratios: Floats, starts: Ints, stops: Ints, peaks: Floats) -> int:
    """Write the excursions of one chart, from ratios of shape (n_steps,), and count them."""
    count = 0
    t = 0
    while t < len(log_ratios):
        start = t
        total = 0.0
        peak = 0.0
        while t < len(log_ratios) and total + log_ratios[t] > 0:
            total += log_ratios[t]
            peak = max(peak, total)
            t += 1
        if t > start:
            starts[count] = start
            stops[count] = t
            peaks[count] = peak
            count += 1
        t += 1
    return count


@kernel
def _count_events(log_ratios: Floats, thresholds: Floats, starts: Ints, stops: Ints) -> int:
    """Count the events of one direction's charts, within stretches that are sorted by their start.

    The sums follow ``_cusum_recursion``, and are zero after steps that no stretch covers. An alarm
    starts an event unless another came at most 40 steps before it. ``log_ratios`` has shape
    (n_charts, n_steps), and ``thresholds`` (n_charts,).
    """
    sums = np.zeros(len(log_ratios))
    n_events = 0
    last_alarm = -_MERGE_STEPS - 1
    n_done = 0
    for stretch in range(len(starts)):
        if starts[stretch] > n_done:
            sums[:] = 0
            n_done = starts[stretch]
        for t in range(n_done, stops[stretch]):
            for chart in range(len(log_ratios)):
                sums[chart] = max(sums[chart] + log_ratios[chart, t], 0.0)
                if sums[chart] >= thresholds[chart]:
                    if t - last_alarm > _MERGE_STEPS:
                        n_events += 1
                    last_alarm = t
                    sums[:] = 0
                    break
        n_done = max(n_done, stops[stretch])
    return n_events


def _balanced_thresholds(log_ratios: Floats, n_events: float) -> Floats:
    """Return thresholds at which one direction's charts together have ``n_events`` events.

    Each chart first gets the threshold at which it alone has that many. All are then multiplied by
    one factor. ``log_ratios`` has shape (n_charts, n_steps), and the result (n_charts,).
    """
    excursions = [_Excursions.of_chart(chart_ratios) for chart_ratios in log_ratios]
    single_thresholds = np.empty(len(log_ratios))
    for chart in range(len(log_ratios)):
        alone = slice(chart, chart + 1)
        single_thresholds[chart] = _threshold_factor(
            log_ratios[alone], excursions[alone], np.ones(1), n_events, _HIGHEST_THRESHOLD
        )
    factor = _threshold_factor(log_ratios, excursions, single_thresholds, n_events, _HIGHEST_FACTOR)
    return single_thresholds * factor


def _threshold_factor(
    log_ratios: Floats,
    excursions: list[_Excursions],
    thresholds: Floats,
    n_events: float,
    highest: float,
) -> float:
    """Find the factor on ``thresholds`` at which the charts have ``n_events`` events."""

    def count_events(factor: float) -> int:
        trial_thresholds = factor * thresholds
        starts, stops = _stretches_with_alarms(excursions, trial_thresholds)
        return _count_events(log_ratios, trial_thresholds, starts, stops)

    return find_threshold(count_events, n_events, highest)


def _stretches_with_alarms(excursions: list[_Excursions], thresholds: Floats) -> tuple[Ints, Ints]:
    """Return the starts, in order, and the stops of the excursions that reach their threshold."""
    starts_by_chart = []
    stops_by_chart = []
    for chart, threshold in zip(excursions, thresholds, strict=True):
        reaching = np.flatnonzero(chart.peaks >= threshold)
        starts_by_chart.append(chart.starts[reaching])
        stops_by_chart.append(chart.stops[reaching])
    starts = np.concatenate(starts_by_chart)
    stops = np.concatenate(stops_by_chart)
    order = np.argsort(starts)
    return starts[order], stops[order]
