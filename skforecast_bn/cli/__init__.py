"""The command line: options in, one library call, one report out.

``--help`` must not wait for numpy, pandas or scikit-learn. So the commands, and the modules that
they import at the top, import the library only inside their functions.
"""

from skforecast_bn.cli._app import main

__all__ = ["main"]
