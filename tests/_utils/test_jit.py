import subprocess
import sys

import numba

from skforecast_bn._utils._jit import _NEWEST_CHECKED_NUMBA, kernel


def test_a_kernel_runs_where_no_cache_can_be_written():
    # Like a read-only install, a function without a source file gives numba no place for a cache.
    function = eval("lambda x: 2 * x")
    compiled = kernel(function)
    assert compiled(21) == 42
    assert isinstance(compiled._dispatcher, numba.core.dispatcher.Dispatcher)


def test_a_change_in_a_called_kernel_reaches_its_caller(tmp_path):
    head = "from skforecast_bn._utils import kernel\n"
    (tmp_path / "outer.py").write_text(f"{head}from inner import g\n@kernel\ndef f(): return g()\n")
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef g(): return {value}\n")
        code = f"import outer; assert outer.f() == {value}"
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_compilation_is_shown_only_with_progress_and_not_from_the_cache(tmp_path):
    (tmp_path / "loops.py").write_text(
        "from skforecast_bn._utils import kernel\n"
        "@kernel\ndef shown(): return 1\n"
        "@kernel\ndef tracked(): return 2\n"
        "@kernel\ndef quiet(): return 3\n"
    )
    code = (
        "import loops\n"
        "from skforecast_bn._utils import showing_compilation, track\n"
        "with showing_compilation(True): loops.shown()\n"
        "list(track((loops.tracked() for _ in range(1)), 1, 'Run', True))\n"
        "with showing_compilation(False): loops.quiet()\n"
    )
    first, second = (
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
        for _ in range(2)
    )
    compiling = "Compiling for first use: shown\nCompiling for first use: tracked\n"
    assert first.stderr == f"{compiling}Run: 1/1\n"
    assert second.stderr == "Run: 1/1\n"


def test_cached_code_runs_without_the_compiler_and_new_code_still_compiles(tmp_path):
    (tmp_path / "loops.py").write_text(
        "import numpy as np\n"
        "from skforecast_bn._utils import kernel\n"
        "@kernel\ndef roots(n): return np.sqrt(np.arange(n) * 4.0)\n"
    )
    first_run = "import loops, sys; assert loops.roots(5)[4] == 4"
    # A float is a new signature. Only the compiler has a use for this module of numba's.
    second_run = (
        f"{first_run}; print('numba.np.linalg' in sys.modules); assert loops.roots(2.0)[1] == 2"
    )
    for code in (first_run, second_run):
        run = subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
        )
    is_newer = numba.version_info.short > _NEWEST_CHECKED_NUMBA
    assert run.stdout == f"{is_newer}\n"
