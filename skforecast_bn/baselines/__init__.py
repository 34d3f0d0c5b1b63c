"""The baseline forecasters: the random walk, AR, MA, ARMA, ARCH, GARCH and HAR."""

import lazy_loader

# __init__.pyi lists the names. Each is imported on first use, since a run needs few of them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
