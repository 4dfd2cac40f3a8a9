"""The population's death rates, from the flags that name them."""

from collections.abc import Mapping
from typing import Any

from survglm._base import as_path, existing
from survglm._read import ReadOptions, read_file
from survglm._tables import Population
from survglm.datasets import load

_BUNDLED = "us_death_rates"


def read_population(given: Mapping[str, Any]) -> Population:
    """Read the file of ``--rates``. The flags for reading describe the people's file, not this."""
    name = given["rates"]
    if name == _BUNDLED and not as_path(name).exists():
        rates = load(name)
    else:
        rates = read_file(existing(name), ReadOptions())
        rates.index = range(1, len(rates) + 1)
    scales, rate = given.get("rates_scale"), given.get("rates_column", "rate")
    return Population(rates, scales, rate, given.get("rates_per", 1))
