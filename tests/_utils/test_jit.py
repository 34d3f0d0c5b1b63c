import subprocess
import sys

import numba

from skforecast_bn._utils._jit import kernel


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
