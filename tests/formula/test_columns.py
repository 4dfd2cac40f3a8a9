"""Dtypes, indexes and names, on two groups with rates 2/8 and 3/4."""

import numpy as np
import pandas as pd
import pytest

import survglm as sg

NUMBERS = ["int8", "uint8", "uint64", "float32", "Int64", "UInt8", "Float32", "Float64", "object"]
NUMBERS += ["int32[pyarrow]", "float[pyarrow]", "double[pyarrow]", "Sparse[int]"]
TEXTS = ["str", "string", "string[pyarrow]", "large_string[pyarrow]", "object", "category"]


def people():
    return pd.DataFrame({"t": [1, 3, 4, 1, 1, 2], "e": [1, 0, 1, 1, 1, 1], "x": [0, 0, 0, 1, 1, 1]})


def check(data, engine, term="x"):
    before = data.copy()
    params = sg.pwe(f"Surv(t, e) ~ {term}", data, engine=engine).fit().params
    np.testing.assert_allclose(np.exp(params), [1 / 4, 3])
    pd.testing.assert_frame_equal(data, before)
    return params.index[1]


@pytest.mark.parametrize("dtype", NUMBERS)
def test_numbers(dtype, engine):
    data = people().astype(dtype)
    assert check(data, engine) == "x"
    assert check(data, engine, "C(x)") == "C(x)[T.1]"
    table = sg.exposure_table("Surv(t, e) ~ x", data, engine=engine)
    assert (table.d.tolist(), table.exposure.tolist()) == ([2, 3], [8, 4])


@pytest.mark.parametrize("dtype", ["bool", "boolean", "bool[pyarrow]", "object"])
def test_booleans_are_numbers(dtype, engine):
    data = people().astype({"x": bool}).astype({"x": dtype})
    assert check(data, engine) == "x"
    check(data, engine, "I((x + x) / 2)")


@pytest.mark.parametrize("dtype", TEXTS)
def test_text(dtype, engine):
    data = people().assign(x=pd.Series(list("aaabbb"), dtype=dtype))
    assert check(data, engine) == "x[T.b]"
    check(data, engine, "I(x == 'b')")
    assert sg.exposure_table("Surv(t, e) ~ x", data).x.tolist() == ["a", "b"]


@pytest.mark.parametrize("dtype", ["Int64", "Float32", "boolean", "int32[pyarrow]", *TEXTS])
def test_missing_values_are_dropped(dtype, engine):
    values = [*"000111", None] if dtype in TEXTS else [0, 0, 0, 1, 1, 1, None]
    data = pd.concat([people(), people().iloc[:1]], ignore_index=True)
    check(data.assign(x=pd.Series(values, dtype=dtype)), engine)


def test_categories_keep_their_order_and_lose_unused_levels(engine):
    x = pd.Categorical(list("zzzaaa"), ["unused", "z", "m", "a"])
    assert check(people().assign(x=x), engine) == "x[T.a]"


def test_small_integers_do_not_overflow(engine):
    check(people().assign(x=np.int8([0, 0, 0, 100, 100, 100])), engine, "I(x * x / 10000)")


@pytest.mark.parametrize(
    "index",
    [[7] * 6, [5, 4, 3, 2, 1, 0], list("abcdef"), pd.MultiIndex.from_product([[1, 2], [1, 2, 3]])],
)
def test_any_index(index, engine):
    data = people().set_axis(index)
    check(pd.concat([data.iloc[:1].assign(x=np.nan), data]), engine, "I(x * 1)")
    assert sg.split("Surv(t, e)", data, cuts=[2]).x.tolist() == [0] * 5 + [1] * 3


@pytest.mark.parametrize(
    "name", ["wt.loss", "age at onset", "âge", "C", "I", "d", "exposure", "class", "log", "np"]
)
def test_names(name, engine):
    data = people().rename(columns={"x": name})
    assert check(data, engine, name) == name
    for term in (f"`{name}`", f"Q('{name}')", f"C({name})", f"I({name}^2)"):
        check(data, engine, term)


def test_a_name_is_never_run(engine):
    assert check(people().rename(columns={"x": "1/0 ~ ("}), engine, "`1/0 ~ (`") == "1/0 ~ ("


def test_numbers_with_leading_zeros_are_no_silent_factor():
    table = {"x": ["045", "067", "102"], "d": [2, 4, 9], "exposure": 100}
    with pytest.warns(sg.DataWarning, match="leading zeros"):
        assert len(sg.pwe("d ~ x", table).fit().params) == 3
    assert len(sg.pwe("d ~ as.numeric(x)", table).fit().params) == 2
    assert len(sg.pwe("d ~ factor(values=x)", table).fit().params) == 3
