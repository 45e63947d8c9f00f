import contextlib
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from validation import Formula, InputError

POINT = [[0.3, -0.4, 1.2]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("r", 1.3),
        ("cos(theta)", 1.2 / 1.3),
        ("COS(Phi)", 0.6),
        ("-x^2 + 2^3^2", 511.91),
        ("x - y - z", -0.5),
        ("1.0D-3 * sin(π/2)", 1e-3),
        ("where(z > 1, max(x, y), 7)", 0.3),
        ("(x > 0) - (y > 0)", 1),
        ("atan2(y, x)", math.atan2(-0.4, 0.3)),
        ("5", 5),
    ],
)
def test_values(text, expected):
    assert Formula(text)(POINT) == pytest.approx([expected])


def test_lengths_are_in_the_study_unit_and_the_formula_can_be_sent_to_a_worker():
    assert pickle.loads(pickle.dumps(Formula("z + r", unit=1e-3)))(POINT) == pytest.approx([2500])


@pytest.mark.parametrize(
    "text",
    ["open('f')", "x.real", "[x][0]", "lambda: 1", "'a'", "x if y else z", "sin(x=1)", "1j", "True", "0,5*x", "2x", ""],
)
def test_only_listed_operations_are_read(text):
    with pytest.raises(InputError, match="formula"):
        Formula(text)


def test_a_slip_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'theta'"):
        Formula("cos(teta)")


def test_a_tower_of_powers_overflows_at_once():
    assert np.isinf(Formula("9^9^9^9")(POINT)).all()


def _joined(left, right, sign):
    value = {"+": left[1] + right[1], "-": left[1] - right[1], "*": left[1] * right[1]}[sign]
    return f"({left[0]} {sign} {right[0]})", value


EXPRESSIONS = st.recursive(
    st.sampled_from([("x", 0.3), ("y", -0.4), ("z", 1.2)]) | st.floats(-9, 9).map(lambda own: (repr(own), own)),
    lambda inner: (
        st.builds(_joined, inner, inner, st.sampled_from("+-*"))
        | inner.map(lambda own: (f"tanh({own[0]})", math.tanh(own[1])))
    ),
    max_leaves=10,
)


@given(EXPRESSIONS)
def test_random_expressions_have_their_value(expression):
    assert Formula(expression[0])(POINT)[0] == pytest.approx(expression[1], abs=1e-9)


@given(st.lists(st.sampled_from([*"xr1.()+-*/^<,e_ ", "sin", "where", "pi"]), max_size=12).map("".join))
def test_any_text_gives_a_function_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert Formula(text)(POINT).shape == (1,)
