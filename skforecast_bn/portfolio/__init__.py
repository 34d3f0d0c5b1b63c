"""The joint model of many assets' returns, and the risk of a book of them.

The docstring of ``PortfolioNetwork`` gives the model's equations in one place. Each module gives
its own in full at its top. They are listed here in the order in which to read them.

Time between prices
    * ``_timeline``, ``_panel``: rows of returns, and their place in time.
    * ``_schedule``: when an asset trades, and the span k of a return across a gap.
    * ``_spans``: the spans of a whole panel, past and future.

The assets
    * ``_marginals``: each asset's mean, conditional volatility σ and standardised residual z.
    * ``_graph``: the sparse network over z, and the search for it.
    * ``_correlations``: the moving correlations, with ``_imputation`` for missing residuals.
    * ``_dispersion``: the factor f on the specific volatilities.
    * ``_student_t``: the tails of z.
    * ``_model``: the covariance forecast Σ that these make.

Markets that close at different hours, which a book in one market can skip
    * ``_sessions``: the groups of assets that close together.
    * ``_leads``: each session's news, and the pending moves p that it leaves in the others.
    * ``_world``: the fit of both from the assets' listings, and the exchanges' holidays.

The book
    * ``_valuation``: its positions, and their return in its currency.
    * ``_book_history``: the returns that those positions would have had.
    * ``_book_node``: its volatility, between what Σ implies and what those returns show.
    * ``_shocks``: the distribution of its standardised residuals.

Forecasts
    * ``_forecast``: quantiles row by row, and the steps after the last row. It calls the next ones.
    * ``_horizon``: which assets trade in each coming step.
    * ``_scenario``: inference from given moves, with ``_betas`` for its regressions and ``_given``
      for its inputs.
    * ``_paths``: draws of the coming returns, with ``_news`` for the sessions' news along a path.
    * ``_risk``: value at risk, expected shortfall and contributions, from those draws.

The interface
    * ``_network``: the estimator. ``_fitted`` applies its state to new input.
    * ``_amounts``, ``_checks``: the validation of positions, scenarios and returns.
    * ``_analysis``, ``_replay``: a change in risk explained, trades, and past periods replayed.

``_numeric`` holds small formulas and floors that several of these share.

Notes
-----
These words have one meaning throughout.

trading step
    A day or a bar in which an asset's value moves.
span
    A return's variance, in units of one trading step's.
session
    The assets that close at one time of day.
pending move, innovation
    The part of a return that earlier closes have already predicted, and the rest of it.
origin
    The time at which a forecast is made: before a row, or after the last.
exposure
    A position's weight times its volatility.
"""

from skforecast_bn.portfolio._analysis import BookAnalysis, RiskChange, RiskLimit, check_period
from skforecast_bn.portfolio._checks import check_asset_count
from skforecast_bn.portfolio._network import PortfolioNetwork
from skforecast_bn.portfolio._replay import Replay
from skforecast_bn.portfolio._risk import Risk

__all__ = [
    "BookAnalysis",
    "PortfolioNetwork",
    "Replay",
    "Risk",
    "RiskChange",
    "RiskLimit",
    "check_asset_count",
    "check_period",
]
