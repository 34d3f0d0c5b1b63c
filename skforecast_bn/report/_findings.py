"""The report of the detectors' findings."""

from functools import partial
from typing import Any

import pandas as pd

from skforecast_bn._text import counted
from skforecast_bn._validation import label_text
from skforecast_bn.data import Clock
from skforecast_bn.evaluation import describe_p
from skforecast_bn.report._detection_plots import plot_alarms, plot_change_point, plot_episodes
from skforecast_bn.report._document import Listing, Plot, Report, Table

_MOST_ALARMS_SHOWN = 15
Part = tuple[str, list[Table | Listing | Plot], dict[str, Any]]


def findings_report(name: str, psy: Any = None, cusum: Any = None, poisson: Any = None) -> Report:
    """Lay out whichever detectors ran. Each argument holds its series and then its result."""
    ran = {"psy": (_psy, psy), "cusum": (_cusum, cusum), "poisson": (_poisson, poisson)}
    parts = {key: lay_out(*result) for key, (lay_out, result) in ran.items() if result is not None}  # type: ignore[operator]
    return Report(
        f"Regime changes: {name}",
        " ".join(sentence for sentence, _, _ in parts.values()),
        [section for _, sections, _ in parts.values() for section in sections],
        dict.fromkeys(ran) | {key: data for key, (_, _, data) in parts.items()},
        next(iter(parts.values()))[1][0].frame,
    )


def _psy(close: pd.Series, detector: Any) -> Part:
    episodes = detector.episodes_
    longest = detector.training_.step.counted(detector.max_window or len(close) - 1)
    window = f"{detector.min_window_} to {longest}"
    return (
        f"The PSY test dates {counted(len(episodes), 'explosive episode')} "
        f"({describe_p(detector.p_value_)}).",
        [
            Table(
                "Bubbles and crashes (PSY)",
                episodes,
                f"GSADF is {detector.gsadf_:.2f} over windows of {window}, and the wild "
                f"bootstrap's threshold is {detector.threshold_:.2f}.",
            ),
            Plot("Prices and episodes", partial(plot_episodes, detector, close)),
            Plot("The PSY statistic", partial(plot_episodes, detector), height=3.0),
        ],
        {
            "gsadf": detector.gsadf_,
            "threshold": detector.threshold_,
            "p_value": detector.p_value_,
            "episodes": episodes,
        },
    )


def _cusum(returns: pd.Series, alarms: pd.DataFrame, arl: float) -> Part:
    sentence = f"CUSUM finds {counted(len(alarms), 'change')} in volatility"
    if len(alarms):
        sentence += (
            f", the latest {alarms['regime'].iloc[-1]} on {label_text(alarms['date'].iloc[-1])}"
        )
    shown = f"The latest {_MOST_ALARMS_SHOWN} are listed. " * (len(alarms) > _MOST_ALARMS_SHOWN)
    return (
        f"{sentence}.",
        [
            Table(
                "Volatility doubling or halving (CUSUM)",
                alarms.tail(_MOST_ALARMS_SHOWN),
                f"{shown}With known regimes, about {len(returns) / arl:.1f} alarms would be false. "
                "Where volatility clusters, as in most markets, many more are.",
            ),
            Plot("Returns and alarms", partial(plot_alarms, returns, alarms)),
        ],
        {"arl": arl, "alarms": alarms},
    )


def _poisson(volume: pd.Series, model: Any) -> Part:
    return (
        f"The volume has {counted(len(model.breaks_), 'break')}.",
        [
            Table(
                "Breaks in volume (Poisson change point)",
                model.breaks_.rename(columns=lambda label: label.replace("_", " ")),
                f"The date is the last {Clock(volume.index).step.noun} of the old rate. Lower and "
                "upper bound its 95% credible set.",
                {"probability": ".3f"},
            ),
            Plot("Volume and its rate", partial(plot_change_point, model, volume)),
        ],
        {"dispersion": model.dispersion_, "breaks": model.breaks_},
    )
