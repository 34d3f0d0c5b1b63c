"""Saved models: a skops archive, with a manifest that gives its format version."""

import io
import json
import os
import re
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any

from skforecast_bn import __version__
from skforecast_bn._utils import warn, write_atomic
from skforecast_bn.persistence import _format_1, _format_2
from skforecast_bn.persistence._codec import decode, encode
from skforecast_bn.persistence._packing import pack, unpack

FORMAT_VERSION = 3
_UPGRADES = {1: _format_1.upgrade, 2: _format_2.upgrade}  # Each to the next format.
_MANIFEST = "skforecast_bn.json"
_LIBRARIES = ("sklearn.", "scipy.", "numpy.", "pandas.")
_MAX_BYTES = 2_000_000_000
# Parts of searches and their scorers that skops leaves to the caller to trust.
_TRUSTED = re.compile(
    r"numpy\.(dtype|fliplr)|sklearn\.utils\._bunch\.Bunch"
    r"|sklearn\.utils\._metadata_requests\.(Method)?MetadataRequest"
    r"|sklearn\.model_selection\._split\.\w*(Split|Fold|Out|_CVIterableWrapper)|sklearn\.metrics\._scorer\._\w*Scorer"
    r"|sklearn\.metrics\.(_regression|_classification|_ranking|_scorer|cluster\._supervised)"
    r"\.([a-z]\w*_(score|error|loss|deviance|ratio)|matthews_corrcoef)"
)


def save_model(model: Any, path: str | os.PathLike[str]) -> None:
    """Save an estimator, a pipeline or a search, so that later releases can open it.

    Parameters
    ----------
    model : estimator
    path : str or path
        Written whole or not at all.
    """
    from skops import io as skops

    if not hasattr(model, "get_params") or isinstance(model, type):
        raise ValueError(f"model must be an estimator, got {type(model).__name__}.")
    try:
        content = skops.dumps(pack(encode(model)), compression=zipfile.ZIP_DEFLATED)
        found = skops.get_untrusted_types(data=content)
        if any("<lambda>" in name for name in found):
            raise ValueError("a lambda has no name to be found by. Use a named function")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # A file that cannot be opened is no use.
            decode(unpack(skops.loads(content, trusted=found)))
    except Exception as error:  # skops raises many kinds for what it cannot store.
        raise ValueError(f"This model holds something that cannot be saved: {error}.") from error
    if guarded := [n for n in found if n.startswith(_LIBRARIES) and not _TRUSTED.fullmatch(n)]:
        warn(f"skops does not vouch for {guarded}, so load_model() will need them as trusted=.")
    buffer = io.BytesIO(content)
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.writestr(_MANIFEST, json.dumps({"format": FORMAT_VERSION, "release": __version__}))
    write_atomic(path, buffer.getvalue())


def load_model(path: str | os.PathLike[str], *, trusted: Sequence[str] = ()) -> Any:
    """Open a file written by ``save_model``. No code from the file is run.

    Parameters
    ----------
    path : str or path
    trusted : sequence of str, optional
        Full names of further classes and functions to allow, such as your own transformer.

    Returns
    -------
    estimator
    """
    from skops import io as skops

    damaged = f"{path} is damaged, or is not a saved model"
    with open(path, "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise ValueError(f"it unpacks to over {_MAX_BYTES // 10**9} GB")
            version = int(json.loads(archive.read(_MANIFEST))["format"])
            known = version <= FORMAT_VERSION
            found = skops.get_untrusted_types(file=path) if known else []
            foreign = [
                name for name in found if name not in trusted and not _TRUSTED.fullmatch(name)
            ]
            if known and not foreign:
                content = unpack(skops.load(path, trusted=found))
                for old in range(version, FORMAT_VERSION):
                    content = _UPGRADES[old](content)
                return decode(content)
        except Exception as error:  # Damage can surface anywhere in the archive's parsers.
            raise ValueError(f"{damaged} ({type(error).__name__}: {error}).") from error
    if not known:
        raise ValueError(
            f"{path} has the newer format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade skforecast-bn."
        )
    raise ValueError(
        f"{path} names code that is not trusted: {foreign}. If it is yours, set trusted=."
    )
