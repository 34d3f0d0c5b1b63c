"""Walk-forward forecasts, their scores and tests, and backtests of risk figures."""

import lazy_loader

# __init__.pyi lists the names. Each is imported on first use, since a run needs few of them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
