"""scikit-learn estimators for financial time series, with no look-ahead."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# A name's package is imported when the name is first used, so that the import costs nothing.
_PACKAGES = {
    "base": "BaseForecaster Predictive Rows",
    "baselines": "ARCHForecaster ARForecaster ARMAForecaster FactorGARCHForecaster "
    "GARCHForecaster HARForecaster MAForecaster RandomWalkForecaster",
    "data": "DataWarning load_nasdaq load_sp500 log_returns make_windows "
    "read_holdings read_panel read_prices",
    "detection": "CusumDetector CusumMonitor PSYDetector PSYMonitor "
    "PoissonChangePoint bsadf cusum_arl simulate_crash",
    "diagnostics": "effective_sample_size geweke heidelberger_welch raftery_lewis split_rhat",
    "discretize": "WardDiscretizer",
    "evaluation": "RiskBacktest backtest_risk "
    "christoffersen_test compare compare_many crps_scorer forecast_many "
    "kupiec_test make_pinball_scorer predict_quantiles study_timing verdict walk_forward",
    "network": "BayesianNetworkForecaster K2NetworkClassifier k2_score",
    "persistence": "load_model save_model",
    "portfolio": "BookAnalysis PortfolioNetwork Replay Risk RiskChange RiskLimit",
    "report": "describe_risk plot_alarms plot_calibration plot_chains plot_change_point "
    "plot_cumulative_loss plot_episodes plot_equity plot_fan_chart plot_network "
    "plot_rules plot_signals plot_volatility",
    "timing": "Backtest CARTTimingClassifier TechnicalIndicators backtest_positions "
    "backtest_signals make_price_windows make_trading_scorer turning_points",
    "volatility": "BivariateStochasticVolatility StochasticVolatility "
    "StochasticVolatilityForecaster VolatilitySpillover lagged_correlations pair_returns",
}
_HOMES = {name: package for package, names in _PACKAGES.items() for name in names.split()}

if TYPE_CHECKING:
    from skforecast_bn.base import *  # noqa: F403
    from skforecast_bn.baselines import *  # noqa: F403
    from skforecast_bn.data import *  # noqa: F403
    from skforecast_bn.detection import *  # noqa: F403
    from skforecast_bn.diagnostics import *  # noqa: F403
    from skforecast_bn.discretize import *  # noqa: F403
    from skforecast_bn.evaluation import *  # noqa: F403
    from skforecast_bn.network import *  # noqa: F403
    from skforecast_bn.persistence import *  # noqa: F403
    from skforecast_bn.portfolio import *  # noqa: F403
    from skforecast_bn.report import *  # noqa: F403
    from skforecast_bn.timing import *  # noqa: F403
    from skforecast_bn.volatility import *  # noqa: F403
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
