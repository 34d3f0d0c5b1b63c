"""Time every case beside its peer. Arguments keep only the cases whose names contain one."""

import os
import resource
import sys
import time
import tracemalloc

from benchmarks.speed import detection, files, forecasting, portfolio, startup, timing, volatility

ROW = "{:<27}{:>10}{:>10}{:>9}{:>10}{:>9}{:>10}{:>9}{:>8}  {}"


def cpu_time():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def best_times(jobs, clock, budget):
    """Return each job's best time and its result. They take turns, so noise hits them alike."""
    best, spent = [(float("inf"), None)] * len(jobs), 0.0
    while spent < budget:
        for k, job in enumerate(jobs):
            start = clock()
            result = job()
            seconds = clock() - start
            best[k], spent = (min(seconds, best[k][0]), result), spent + seconds
    return best


def peak_megabytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.1f}"


def run(case):
    clock, ours = cpu_time if case.per_unit else time.perf_counter, case.ours(case.size)
    memory, larger = "-", ["-", "-"]
    if case.larger:
        ours()  # Compiles and imports.
        memory, job = peak_megabytes(ours), case.ours(10 * case.size)
        larger = [f"{best_times([job], clock, 2)[0][0]:.4g}", peak_megabytes(job)]
    try:
        peer = case.peer(case.size)
    except ImportError as error:
        return [
            f"{best_times([ours], clock, case.budget)[0][0]:.4g}",
            memory,
            *larger,
            "-",
            "-",
        ], f"not run: {error}"
    (our_time, our_work), (peer_time, peer_work) = best_times([ours, peer], clock, case.budget)
    ratio = peer_time / our_time * (our_work / peer_work if case.per_unit else 1)
    note = case.peer_name + (" (target missed)" if ratio < (case.target or 0) else "")
    return [f"{our_time:.4g}", memory, *larger, f"{peer_time:.4g}", f"{ratio:.2f}"], note


def main(wanted):
    print(
        f"{os.cpu_count()} cores. Seconds are the best of several runs. MB is the peak allocated.\n"
    )
    print(
        ROW.format(
            "case", "size", "seconds", "MB", "10x: s", "MB", "peer: s", "ratio", "target", "peer"
        )
    )
    # Volatility goes first: it counts child processes' CPU time, and later cases leave some.
    for module in (volatility, forecasting, portfolio, timing, detection, files):
        for case in module.CASES:
            if not wanted or any(word in case.name for word in wanted):
                cells, note = run(case)
                print(
                    ROW.format(case.name, f"{case.size:,}", *cells, case.target or "-", note),
                    flush=True,
                )
    if not wanted or "startup" in wanted:
        startup.report()
    if not wanted or "commands" in wanted:
        startup.commands()
    if not wanted or "overhead" in wanted:
        startup.overhead()
    if not wanted or "compilation" in wanted:
        startup.compilation()


if __name__ == "__main__":
    main(sys.argv[1:])
