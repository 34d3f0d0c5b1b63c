import numba

from skforecast_bn._jit import kernel


def test_a_kernel_runs_where_no_cache_can_be_written():
    # Like a read-only install, a function without a source file gives numba no place for a cache.
    function = eval("lambda x: 2 * x")
    compiled = kernel(function)
    assert compiled(21) == 42
    assert isinstance(compiled._dispatcher, numba.core.dispatcher.Dispatcher)
