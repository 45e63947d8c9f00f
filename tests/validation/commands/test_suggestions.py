import pytest

from validation.cli import main


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("solve --tolerence 1e-3 ball8", "mean --tolerance?"),
        ("run --max_seconds=5", "mean --max-seconds?"),
        ("run -tolerance 1", "mean --tolerance?"),
        ("run –seed 1", "mean --seed?"),
        ("run --timeout 5", "mean --max-seconds?"),
        ("mesh ball8 --ouput a.vtu", "mean --output?"),
        ("solve ball8 -output a", "mean --output?"),
        ("run --solver bem", "an option of solve"),
        ("check a b --zzz", "--help lists"),
        ("slove ball8", "mean solve?"),
        ("version", "mean --version?"),
    ],
)
def test_a_misspelt_word_gets_the_right_one(capsys, words, advice):
    with pytest.raises(SystemExit, match="2"):
        main(words.split())
    assert advice in capsys.readouterr().err


def test_abbreviations_and_joined_values_still_pass(capsys):
    assert main(["solve", "missing.toml", "--tol", "-1", "-oout", "--max-sec=3"]) == 2
    assert "missing.toml" in capsys.readouterr().err
