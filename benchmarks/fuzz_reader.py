"""Damage price files at random, and report anything but a result or a ValueError.

Usage: python -m benchmarks.fuzz_reader [ROUNDS [SEED [FOLDER of more files to damage]]]
"""

import gzip
import io
import sys
import traceback
import warnings
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import skforecast_bn as lib

TOKENS = [*'",;\t|\n\r \x00-.%()[]{}:', "", "1e999", "nan", "-1", "0", "9" * 25, "1,234", "null"]
TOKENS += ["Close", "Date", "Time", "Ticker", "2020-13-45", "0001-01-01", "12:30", "+09:00", "終値"]
OPTIONS = [{}] * 8 + [{"drop_invalid": True}, {"decimal": ","}, {"date_order": "dmy"}]
OPTIONS += [{"returns": "percent"}, {"timezone": "Asia/Tokyo"}, {"close": "close"}]


def clean_files() -> list[bytes]:
    """Write one table in many forms."""
    close = 1500 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, 30)))
    columns = {"open": close - 1, "high": close + 9, "low": close - 9, "close": close}
    days = pd.bdate_range("2020-01-06", periods=30, name="date")
    bars = pd.DataFrame(columns | {"volume": np.arange(30) ** 3 + 7}, days).round(2)
    hours = pd.date_range("2020-01-06", periods=30, freq="h", tz="UTC", name="time")
    texts = [
        bars.to_csv(),
        bars.to_csv(header=False),
        bars.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
        bars.set_axis(hours).to_csv(),
        bars.to_string(),
        bars.reset_index().to_json(orient="records", date_format="iso"),
        pd.concat({"A": bars, "B": bars}, names=["ticker"]).to_csv(),
        pd.concat({"A": bars, "B": bars}, axis=1).to_csv(),
    ]
    files = [text.encode() for text in texts]
    files += [texts[0].encode("utf-16"), gzip.compress(files[0], mtime=0)]
    return files + ([bars.to_parquet()] if find_spec("pyarrow") else [])


def damage(content: bytes, random: np.random.Generator) -> bytes:
    """Cut, repeat, overwrite or replace a few stretches."""
    for _ in range(random.integers(1, 5)):
        start = int(len(content) * random.random() ** 2)
        stop = start + int(random.choice([0, 1, 3, 20, 2000]))
        token, piece = TOKENS[random.integers(len(TOKENS))].encode(), content[start:stop]
        if random.random() < 0.15 and 0 < len(piece) < 5:
            content = content.replace(piece, token)
        else:
            new = [token, token, piece * 2, random.bytes(2)][random.integers(4)]
            content = content[:start] + new + content[stop:]
    return content


def run(seed: int, rounds: int, more: tuple[bytes, ...] = ()) -> tuple[Counter, dict[str, bytes]]:
    """Return how many files were read and refused, and a file for each distinct fault."""
    random, files = np.random.default_rng(seed), [*clean_files(), *more]
    counts, faults = Counter(), {}
    for _ in range(rounds):
        content = damage(files[random.integers(len(files))], random)
        reader = lib.read_panel if random.random() < 0.3 else lib.read_prices
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", lib.DataWarning)
            try:
                reader(io.BytesIO(content), **OPTIONS[random.integers(len(OPTIONS))])
                counts["read"] += 1
            except ValueError:
                counts["refused"] += 1
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                last = [frame for frame in frames if "skforecast_bn" in frame.filename][-1]
                faults[f"{Path(last.filename).name}:{last.lineno} {error!r:.100}"] = content
    return counts, faults


if __name__ == "__main__":
    rounds, seed = map(int, [*sys.argv[1:3], *["20000", "0"][len(sys.argv) - 1 :]])
    paths = [path for folder in sys.argv[3:] for path in sorted(Path(folder).iterdir())]
    counts, faults = run(seed, rounds, tuple(path.read_bytes()[:20_000] for path in paths))
    print(dict(counts), *faults, sep="\n")
    sys.exit(bool(faults))
