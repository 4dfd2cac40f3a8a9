import datetime
import math
import sys
from pathlib import Path

import pandas as pd
import pytest

import survglm as sg
from tests.io.fits import members


@pytest.mark.parametrize(
    "zone", ["UTC", "Europe/Oslo", datetime.timezone(datetime.timedelta(hours=-3.5))]
)
def test_a_zone_is_saved_by_its_name(zone, tmp_path):
    days = pd.to_datetime(["2001-01-01", "2002-07-01", None, "2004-01-01"]).tz_localize(zone)
    data = pd.DataFrame({"start": days[0], "stop": days, "e": [0, 1, 1, 1]})
    result = sg.pwe("Surv(stop - start, e) ~ 1", data).fit()
    result.save(tmp_path / "fit")
    stored = b"".join(members(tmp_path / "fit").values())
    assert not any(library in stored for library in (b"pandas", b"pytz", b"zoneinfo"))
    assert sg.load(tmp_path / "fit").model.fit().llf == result.llf


def test_a_zone_that_pandas_2_wrote_needs_no_pytz(monkeypatch):
    """Release 0.1.0 saved this under pandas 2.2: two events in 546 + 1095 days."""
    monkeypatch.setitem(sys.modules, "pytz", None)
    result = sg.load(Path(__file__).parent / "saved" / "format-1-pandas-2-zone.survglm")
    assert result.model.fit().params.iloc[0] == pytest.approx(math.log(2 * 365.25 / 1641))
