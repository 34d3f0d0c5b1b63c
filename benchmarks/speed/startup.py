"""What only a fresh process shows: start-up, compilation, and total memory."""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import skforecast_bn as lib
from benchmarks._simulate import garch

COMMANDS = ("benchmark", "forecast", "risk", "timing", "detect", "volatility")
# What any program on pandas and scikit-learn pays before it does anything.
BASELINE = "import pandas, sklearn.base"
# The most CPU time that a command may take on the samples, as a multiple of the baseline's.
CPU_TARGETS = {"forecast": 1.6, "risk": 2, "timing": 2.3, "detect": 3}
COMPILE_TARGET = 10  # The most seconds that a command may spend compiling.

MILLION = """
import re, warnings, numpy as np, skforecast_bn as lib
from scipy.signal import lfilter
warnings.simplefilter("ignore", lib.DataWarning)  # A window of 20 is short for the volatility.
X, y = lib.make_windows(lfilter([1, 0.6], [1], np.random.default_rng(0).standard_t(5, 10**6)), 20)
lib.BayesianNetworkForecaster{}().fit(X, y)
# getrusage would count the parent's peak too. This needs Linux.
print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 // 10**6)
"""
VOLATILITY = """
import skforecast_bn as lib
nasdaq, sp500 = lib.load_nasdaq()["close"], lib.load_sp500()["close"]
assert {}.converged_
"""


def run(*arguments, repeat=1, **environment):
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *arguments],
            env=os.environ | environment,
            check=True,
            capture_output=True,
            text=True,
        )
        times.append(time.perf_counter() - start)
    return min(times), done.stdout.strip()


def cold_and_warm(*arguments, repeat=1):
    times = []
    for _ in range(repeat):
        with tempfile.TemporaryDirectory() as cache:
            times.append([run(*arguments, NUMBA_CACHE_DIR=cache)[0] for _ in range(2)])
    return map(min, zip(*times, strict=True))


COMMAND = """
import contextlib, io, re, sys
from skforecast_bn.cli import main
with contextlib.redirect_stdout(io.StringIO()):
    assert main(sys.argv[1:]) == 0
print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 // 10**6)
"""


def commands():
    """Time each command on a file of the usual size, and on one ten times as long."""
    print("\ncommand      seconds and MB at 5,000 rows, at 50,000, and the ratio of the seconds")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (5000, 50_000):
            days = pd.bdate_range("1830", periods=rows, name="date")
            for k in range(2):
                close = 100 * np.exp(np.cumsum(garch(rows, k) + garch(rows, 9)) / 200)
                volume = np.random.default_rng(k).lognormal(12, 0.3, rows).round()
                frame = pd.DataFrame({"close": close, "volume": volume}, days)
                frame.to_csv(f"{folder}/{rows} {k}.csv")
        for name in COMMANDS:
            cells = []
            times = []
            for rows, repeat in ((5000, 2), (50_000, 1)):
                files = [f"{folder}/{rows} {k}.csv" for k in range(1 + (name == "risk"))]
                seconds, megabytes = run("-c", COMMAND, name, *files, repeat=repeat)
                cells.append(f"{seconds:7.1f}{megabytes:>6}")
                times.append(seconds)
            usual_time, long_time = times
            print(f"{name:<12}", *cells, f"{long_time / usual_time:7.1f}", flush=True)


def cpu_seconds(*arguments, **environment):
    """Return the user and system time of a new process, and of the workers that it waits for."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run(*arguments, **environment)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return (after.ru_utime - before.ru_utime) + (after.ru_stime - before.ru_stime)


def overhead(names=COMMANDS, repeat=5):
    """Compare each command's CPU time on the samples with that of the baseline's imports."""
    row = "{:<12}{:>8}{:>10}{:>7}{:>8}{}"
    print(f"\nCPU seconds on the samples, best of {repeat}. The baseline is `{BASELINE}`.")
    print(row.format("command", "seconds", "baseline", "ratio", "target", ""))
    # The commands ask for one BLAS thread. Idle threads would add to the baseline's time alone.
    environment = {"OPENBLAS_NUM_THREADS": "1"}
    for name in names:
        command = ("-m", "skforecast_bn", name)
        run(*command, PYTHONDONTWRITEBYTECODE="")  # Fills Python's and numba's caches.
        baseline_times = []
        command_times = []
        for _ in range(repeat):  # They take turns, so noise hits them alike.
            baseline_times.append(cpu_seconds("-c", BASELINE, **environment))
            command_times.append(cpu_seconds(*command, **environment))
        seconds = min(command_times)
        baseline = min(baseline_times)
        ratio = seconds / baseline
        target = CPU_TARGETS.get(name)
        note = "  (target missed)" if target and ratio > target else ""
        cells = (f"{seconds:.2f}", f"{baseline:.2f}", f"{ratio:.2f}", target or "-")
        print(row.format(name, *cells, note), flush=True)


def compilation():
    """Time what each command adds on the samples when nothing is compiled yet."""
    print("\ncommand      seconds with compiled code cached, and those that compiling adds")
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/nasdaq.csv", f"{folder}/sp500.csv"]
        lib.load_nasdaq().to_csv(files[0])
        lib.load_sp500().to_csv(files[1])
        forms = {name: [name] for name in COMMANDS}
        forms["volatility, two files"] = ["volatility", *files]
        for name, arguments in forms.items():
            cold, warm = cold_and_warm("-m", "skforecast_bn", *arguments, repeat=2)
            note = "  (target missed)" if cold - warm > COMPILE_TARGET else ""
            print(f"{name:<22}{warm:7.1f}{cold - warm:7.1f}{note}", flush=True)


def report():
    print(f"\n--help: {run('-m', 'skforecast_bn', '--help', repeat=5)[0]:.2f} s (target 0.4)")
    base = "import sklearn, pandas, time; start = time.perf_counter()"
    load = "from skforecast_bn import BayesianNetworkForecaster"
    code = f"{base}; {load}; print(time.perf_counter() - start)"
    added = min(float(run("-c", code)[1]) for _ in range(5))
    print(f"Importing a forecaster after scikit-learn and pandas: {added:.2f} s (target 0.3)")
    for name, fit in (
        ("one series", "lib.StochasticVolatility().fit(lib.log_returns(sp500))"),
        ("two series", "lib.BivariateStochasticVolatility().fit(lib.pair_returns(nasdaq, sp500))"),
    ):
        cold, warm = cold_and_warm("-c", VOLATILITY.format(fit))
        print(
            f"Volatility of 5,030 days, {name}: {warm:.1f} s, or {cold:.1f} s with nothing "
            "compiled (target 30)"
        )
    for name, method in (("default", ""), ("published", ".published")):
        seconds, megabytes = run("-c", MILLION.format(method))
        print(
            f"A million returns, window 20, {name} network: {seconds:.1f} s, {megabytes} MB in all "
            "(target 1,000)"
        )
