import pytest

from validation import InputError, solve
from validation.cli import main
from validation.files.study.settings import checked_options
from validation.solvers import registry

NUMERIC = [
    (solver.name, key, option)
    for solver in registry.solvers()
    for key, option in solver.options.items()
    if option.kind not in ("word", "flag")
]


@pytest.mark.parametrize("value", [1e20, 1e-20, -1, float("nan"), float("inf")])
def test_every_numeric_option_has_two_bounds(value):
    for solver, key, option in NUMERIC:
        with pytest.raises(InputError, match=key):
            checked_options(solver, {key: [value] * 4 if option.kind == "four positives" else value}, "the options")


def test_a_level_out_of_reach_is_refused_with_the_range(tmp_path, capsys):
    with pytest.raises(InputError, match="from 0 to 12, not 40"):
        solve("ball8", "bem", level=40)
    assert main(["mesh", "ball8", "--level", "40", "-o", str(tmp_path / "a.vtu")]) == 2
    with pytest.raises(SystemExit):
        main(["run", "--sample-paths", "1e9"])
    assert "past the limit" in capsys.readouterr().err
