import dask.dataframe as dd
import pandas as pd
import pytest

import survglm as sg

PEOPLE = pd.DataFrame({"t": [2, 4, None, None], "e": [1, 1, 0, 0]})


def test_a_chunk_that_is_dropped_whole_counts_in_the_loss():
    with pytest.warns(sg.DataWarning, match="0 of 2 events are lost, and 2 of 2 censored"):
        sg.pwe("Surv(t, e) ~ 1", dd.from_pandas(PEOPLE, npartitions=2))


def test_cuts_are_judged_on_all_chunks_together():
    data = dd.from_pandas(PEOPLE.fillna(9), npartitions=2)
    sg.exposure_table("Surv(t, e) ~ 1", data, [6])
    with pytest.warns(sg.DataWarning, match="from 0 to 9"):
        sg.exposure_table("Surv(t, e) ~ 1", data, [60])


def test_a_test_for_missing_values_drops_no_row():
    data = dd.from_pandas(PEOPLE.fillna(9).assign(dod=PEOPLE.t), npartitions=2)
    table = sg.exposure_table("Surv(t, !is.na(dod)) ~ 1", data)
    assert (table.d.sum(), table.exposure.sum()) == (2, 24)
