"""Damage price files at random, and report anything but a result or a ValueError.

Usage: python -m benchmarks.fuzz_reader [ROUNDS [SEED [FOLDER of more files to damage]]]
"""

import argparse
import gzip
import io
import sys
import traceback
import warnings
from collections import Counter
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import skforecast_bn as lib

# What is written into a file: signs that mean something to the reader, and awkward cells.
TOKENS = [*'",;\t|\n\r \x00-.%()[]{}:', "", "1e999", "nan", "-1", "0", "9" * 25, "1,234", "null"]
TOKENS += ["Close", "Date", "Time", "Ticker", "2020-13-45", "0001-01-01", "12:30", "+09:00", "終値"]
# Most rounds set no option.
OPTIONS = [{}] * 8 + [{"drop_invalid": True}, {"decimal": ","}, {"date_order": "dmy"}]
OPTIONS += [{"returns": "percent"}, {"timezone": "Asia/Tokyo"}, {"close": "close"}]

N_ROWS = 30
MAX_EDITS = 4  # To one file.
EDIT_LENGTHS = (0, 1, 3, 20, 2000)  # Bytes.
MAX_PATTERN_LENGTH = 4  # A stretch this short may be replaced wherever it occurs.
REPLACE_ALL_PROBABILITY = 0.15
PANEL_PROBABILITY = 0.3  # Of reading with read_panel, in place of read_prices.
MAX_EXTRA_FILE_BYTES = 20_000  # A folder's files are cut to this, to keep the rounds short.


def clean_files() -> list[bytes]:
    """Write one table in many forms."""
    log_returns = np.random.default_rng(0).normal(0, 0.01, N_ROWS)
    close = 1500 * np.exp(np.cumsum(log_returns))
    volume = np.arange(N_ROWS) ** 3 + 7
    columns = {"open": close - 1, "high": close + 9, "low": close - 9, "close": close}
    days = pd.bdate_range("2020-01-06", periods=N_ROWS, name="date")
    hours = pd.date_range("2020-01-06", periods=N_ROWS, freq="h", tz="UTC", name="time")
    bars = pd.DataFrame(columns | {"volume": volume}, index=days).round(2)

    plain_text = bars.to_csv()
    texts = [
        plain_text,
        bars.to_csv(header=False),
        bars.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
        bars.set_axis(hours).to_csv(),
        bars.to_string(),
        bars.reset_index().to_json(orient="records", date_format="iso"),
        pd.concat({"A": bars, "B": bars}, names=["ticker"]).to_csv(),
        pd.concat({"A": bars, "B": bars}, axis=1).to_csv(),
    ]
    files = [text.encode() for text in texts]
    files.append(plain_text.encode("utf-16"))
    files.append(gzip.compress(plain_text.encode(), mtime=0))
    if find_spec("pyarrow"):
        files.append(bars.to_parquet())
    return files


def pick(items: Sequence[Any], random: np.random.Generator) -> Any:
    return items[random.integers(len(items))]


def damage(content: bytes, random: np.random.Generator) -> bytes:
    """Cut, repeat, overwrite or replace a few stretches."""
    n_edits = random.integers(1, MAX_EDITS + 1)
    for _ in range(n_edits):
        start = int(len(content) * random.random() ** 2)  # The square favours the header.
        stop = start + int(random.choice(EDIT_LENGTHS))
        stretch = content[start:stop]
        token = pick(TOKENS, random).encode()
        replace_all = random.random() < REPLACE_ALL_PROBABILITY
        if replace_all and 0 < len(stretch) <= MAX_PATTERN_LENGTH:
            content = content.replace(stretch, token)
        else:
            replacement = pick([token, token, stretch * 2, random.bytes(2)], random)
            content = content[:start] + replacement + content[stop:]
    return content


def describe(error: Exception) -> str:
    """Name an error, and the last line of the library that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    library_frames = [frame for frame in frames if "skforecast_bn" in frame.filename]
    last_frame = library_frames[-1]
    return f"{Path(last_frame.filename).name}:{last_frame.lineno} {error!r:.100}"


def run(
    seed: int, rounds: int, extra_files: Sequence[bytes] = ()
) -> tuple[Counter, dict[str, bytes]]:
    """Return how many files were read and refused, and a file for each distinct failure."""
    random = np.random.default_rng(seed)
    files = [*clean_files(), *extra_files]
    counts = Counter()
    failures = {}
    for _ in range(rounds):
        content = damage(pick(files, random), random)
        read = lib.read_panel if random.random() < PANEL_PROBABILITY else lib.read_prices
        options = pick(OPTIONS, random)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", lib.DataWarning)
            try:
                read(io.BytesIO(content), **options)
                counts["read"] += 1
            except ValueError:
                counts["refused"] += 1
            except Exception as error:
                failures[describe(error)] = content
    return counts, failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rounds", nargs="?", type=int, default=20_000)
    parser.add_argument("seed", nargs="?", type=int, default=0)
    parser.add_argument("folders", nargs="*", type=Path, help="folders of more files to damage")
    arguments = parser.parse_args()

    extra_files = []
    for folder in arguments.folders:
        for path in sorted(folder.iterdir()):
            extra_files.append(path.read_bytes()[:MAX_EXTRA_FILE_BYTES])
    counts, failures = run(arguments.seed, arguments.rounds, extra_files)
    print(dict(counts))
    for description in failures:
        print(description)
    if failures:
        sys.exit(1)


if __name__ == "__main__":
    main()
