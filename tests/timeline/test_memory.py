"""Requests that are large for the memory at hand."""

import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survglm as sg


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on the address space")
def test_a_split_that_memory_cannot_hold_is_refused():
    import resource

    people = pd.DataFrame({"time": np.full(31_000, 1000.0), "died": 1})
    cuts = np.arange(1, 1000)
    assert len(sg.split("Surv(time, died)", people[:31], cuts)) == 31_000  # so 31 million in all
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, before[1]))
    try:
        with pytest.raises(sg.TooLargeError, match="do not fit in memory") as caught:
            sg.split("Surv(time, died)", people, cuts)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    assert caught.value.__context__ is None  # which would keep the half-built arrays alive


@pytest.mark.parametrize("cuts", [None, np.arange(1, 2000)], ids=["event times", "many cuts"])
def test_a_life_table_of_very_many_groups_needs_little_memory_for_each(cuts):
    groups = 1000
    people = pd.DataFrame({"family": np.arange(groups), "time": 1.0, "died": 1})
    tracemalloc.start()
    try:
        table = sg.life_table("Surv(time, died) ~ family", people, cuts)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert table["family"].tolist() == list(range(groups))
    assert (table["events"] == 1).all()
    assert peak < 4000 * groups  # one number for each group and interval would take 16,000
