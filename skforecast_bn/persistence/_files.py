"""Saved models: a skops archive, with a manifest that gives its format version.

A model is saved by ``encode``, ``pack`` and skops, in that order. Loading undoes them, and upgrades
an earlier format just before ``decode``.
"""

import io
import json
import os
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

from skforecast_bn import __version__
from skforecast_bn._utils import warn, write_atomic
from skforecast_bn.persistence import _format_1, _format_2
from skforecast_bn.persistence._codec import decode, encode
from skforecast_bn.persistence._packing import pack, unpack

FORMAT_VERSION = 3
# For each earlier format, the function that rewrites it as the next.
_UPGRADES = {1: _format_1.upgrade, 2: _format_2.upgrade}
# The member of the archive that gives its format, and the release that wrote it.
_MANIFEST = "skforecast_bn.json"

_BYTES_PER_GB = 10**9
# An archive that would unpack to more is refused before it can fill the memory.
_MAX_UNPACKED_GB = 2

# Saving warns if skops distrusts a part of these libraries. Users know of their own classes.
_LIBRARY_PREFIXES = ("sklearn.", "scipy.", "numpy.", "pandas.")
# Parts of searches and their scorers that skops leaves to the caller to trust.
_TRUSTED_PATTERNS = (
    r"numpy\.(dtype|fliplr)",
    r"sklearn\.utils\._bunch\.Bunch",
    r"sklearn\.utils\._metadata_requests\.(Method)?MetadataRequest",
    r"sklearn\.model_selection\._split\.\w*(Split|Fold|Out|_CVIterableWrapper)",
    r"sklearn\.metrics\._scorer\._\w*Scorer",
    (
        r"sklearn\.metrics\.(_regression|_classification|_ranking|_scorer|cluster\._supervised)"
        r"\.([a-z]\w*_(score|error|loss|deviance|ratio)|matthews_corrcoef)"
    ),
)
_TRUSTED = re.compile("|".join(_TRUSTED_PATTERNS))


def save_model(model: Any, path: str | os.PathLike[str]) -> None:
    """Save an estimator, a pipeline or a search, so that later releases can open it.

    The file is a skops archive of the model's parameters and results, with no pickle in it. It is
    opened once in memory before it is written.

    Parameters
    ----------
    model : estimator
        Any of this library's estimators, fitted or not, or a pipeline or search of them.
    path : str or path
        The file to write. It is written whole or not at all.

    Raises
    ------
    ValueError
        If the model holds something that could not be opened again, such as a lambda.

    See Also
    --------
    load_model : Opens the file.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import skforecast_bn as bn
    >>> X, y = bn.make_windows(bn.log_returns(bn.load_sp500()["close"]), window=5)
    >>> model = bn.ARForecaster(1).fit(X, y)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bn.save_model(model, Path(folder, "sp500.skops"))
    ...     loaded = bn.load_model(Path(folder, "sp500.skops"))
    >>> loaded.predict(X).tolist() == model.predict(X).tolist()
    True
    """
    if not hasattr(model, "get_params") or isinstance(model, type):
        raise ValueError(f"model must be an estimator, got {type(model).__name__}.")
    content, unknown_types = _serialise(model)

    library_types = [name for name in unknown_types if name.startswith(_LIBRARY_PREFIXES)]
    untrusted = _untrusted_among(library_types)
    if untrusted:
        warn(f"skops does not vouch for {untrusted}, so load_model() will need them as trusted=.")
    write_atomic(path, _with_manifest(content))


def _serialise(model: Any) -> tuple[bytes, list[str]]:
    """Return a model's skops archive, and the types in it that skops does not trust by itself."""
    from skops import io as skops

    try:
        stored_form = pack(encode(model))
        content = skops.dumps(stored_form, compression=zipfile.ZIP_DEFLATED)
        unknown_types = skops.get_untrusted_types(data=content)
        if any("<lambda>" in name for name in unknown_types):
            raise ValueError("a lambda has no name to be found by. Use a named function")
        # A file that cannot be opened is no use, so that is tried before it is written.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reloaded = skops.loads(content, trusted=unknown_types)
            decode(unpack(reloaded))
    except Exception as error:  # skops raises many kinds for what it cannot store.
        raise ValueError(f"This model holds something that cannot be saved: {error}.") from error
    return content, unknown_types


def _untrusted_among(type_names: Sequence[str], trusted: Sequence[str] = ()) -> list[str]:
    """Return the names that neither the caller nor this module trusts."""
    return [name for name in type_names if name not in trusted and not _TRUSTED.fullmatch(name)]


def _with_manifest(content: bytes) -> bytes:
    """Add the manifest to an archive."""
    manifest = {"format": FORMAT_VERSION, "release": __version__}
    buffer = io.BytesIO(content)
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest))
    return buffer.getvalue()


def load_model(path: str | os.PathLike[str], *, trusted: Sequence[str] = ()) -> Any:
    """Open a file written by ``save_model``. No code from the file is run.

    It builds only this library's classes, those that skops trusts, scikit-learn's splitters and
    metrics, and those in ``trusted``. Files of every earlier release can be opened.

    Parameters
    ----------
    path : str or path
        The file to open.
    trusted : sequence of str, optional
        Full names of further classes and functions to allow, such as your own transformer.

    Returns
    -------
    estimator
        The model as it was saved.

    Raises
    ------
    ValueError
        If the file is damaged, has a newer format, or names code that is not trusted.

    See Also
    --------
    save_model : Writes the file.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import skforecast_bn as bn
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bn.save_model(bn.ARForecaster(order=2), Path(folder, "model.skops"))
    ...     bn.load_model(Path(folder, "model.skops"))
    ARForecaster(order=2)
    """
    from skops import io as skops

    with open(path, "rb") as file, _reported_as_damage(path):
        version = _read_format_version(file)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has the newer format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade skforecast-bn."
        )

    with _reported_as_damage(path):
        unknown_types = skops.get_untrusted_types(file=path)
        untrusted = _untrusted_among(unknown_types, trusted)
    if untrusted:
        raise ValueError(
            f"{path} names code that is not trusted: {untrusted}. If it is yours, set trusted=."
        )

    with _reported_as_damage(path):
        stored_form = unpack(skops.load(path, trusted=unknown_types))
        for earlier_version in range(version, FORMAT_VERSION):
            stored_form = _UPGRADES[earlier_version](stored_form)
        return decode(stored_form)


def _read_format_version(file: BinaryIO) -> int:
    """Return the format version of an archive, and refuse one that is too large to unpack."""
    archive = zipfile.ZipFile(file)
    unpacked_bytes = sum(member.file_size for member in archive.infolist())
    if unpacked_bytes > _MAX_UNPACKED_GB * _BYTES_PER_GB:
        raise ValueError(f"it unpacks to over {_MAX_UNPACKED_GB} GB")
    manifest = json.loads(archive.read(_MANIFEST))
    return int(manifest["format"])


@contextmanager
def _reported_as_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn any error into a ``ValueError``, since damage can surface anywhere in the parsers."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"{path} is damaged, or is not a saved model ({type(error).__name__}: {error})."
        ) from error
