from ._atomic import check_writable, write_atomic
from ._checks import (
    DataWarning,
    Floats,
    Ints,
    QualityWarning,
    UnitWarning,
    check_choice,
    check_count_or_aic,
    check_flag,
    check_int,
    check_levels,
    check_pair,
    check_real,
    label_text,
    make_rng,
    warn,
)
from ._fingerprint import fingerprint
from ._fitting import unfitted_on_failure
from ._jit import fused_kernel, kernel
from ._jobs import Outcome, attempt, run_jobs
from ._numeric import hessian
from ._progress import showing_compilation, track
from ._state import PARTS, declare, declared, stored
from ._text import choices, counted, in_all, merge_notes, printable

__all__ = [
    "PARTS",
    "DataWarning",
    "Floats",
    "Ints",
    "Outcome",
    "QualityWarning",
    "UnitWarning",
    "attempt",
    "check_choice",
    "check_count_or_aic",
    "check_flag",
    "check_int",
    "check_levels",
    "check_pair",
    "check_real",
    "check_writable",
    "choices",
    "counted",
    "declare",
    "declared",
    "fingerprint",
    "fused_kernel",
    "hessian",
    "in_all",
    "kernel",
    "label_text",
    "make_rng",
    "merge_notes",
    "printable",
    "run_jobs",
    "showing_compilation",
    "stored",
    "track",
    "unfitted_on_failure",
    "warn",
    "write_atomic",
]
