"""Run the command line as ``python -m skforecast_bn``."""

import sys

from skforecast_bn.cli import main

sys.exit(main())
