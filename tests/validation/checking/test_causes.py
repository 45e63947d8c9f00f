from dataclasses import replace

import numpy as np
import pytest

from validation import Drive, Protocol, Reference, check, load_study, solve


def solved(study, conductivity=None, **electrodes):
    varied = replace(study, electrodes=replace(study.electrodes, **electrodes))
    return solve(replace(varied, conductivity=conductivity or study.conductivity), "spectral", tolerance=1e-5)


def renumbered(study, order):
    return solved(study, centres=study.electrodes.centres[order], radius=study.electrodes.radius[order])


def by_gap_model(study, **electrodes):
    if study.drive.by_current:
        return solved(study, gap=True, **electrodes)
    driven = replace(study, drive=Drive(currents=np.zeros((1, 6))))
    return study.drive.voltages @ solved(driven, gap=True, **electrodes)["conductance"].value


def as_density(study, right):
    areas = np.pi * study.electrodes.radius**2
    if study.asked == "currents":
        return right / areas
    currents = study.currents * areas
    voltages = currents @ solved(study)["resistance"].value
    return voltages if study.asked == "voltages" else study.measurement_weights @ voltages.ravel()


PLANTED = {
    "sign": lambda study, right: -right,
    "unit": lambda study, right: 1e3 * right,
    "shifted": lambda study, right: renumbered(study, np.roll(np.arange(6), -1)),
    "mirrored": lambda study, right: renumbered(study, -np.arange(6)),
    "transposed": lambda study, right: right.reshape(study.pattern_count, -1).T,
    "density": as_density,
    "contact impedance": lambda study, right: solved(study, contact_impedance=0.07),
    "electrode size": lambda study, right: solved(study, radius=study.electrodes.radius / 2),
    "conductivity": lambda study, right: solved(study, conductivity=0.33),
    "point": lambda study, right: by_gap_model(study, radius=study.electrodes.radius / 30),
    "gap": lambda study, right: by_gap_model(study),
    "shunt": lambda study, right: solved(study, contact_impedance=0.0),
}
SOLVED_AGAIN = list(PLANTED)[6:]


@pytest.mark.parametrize(
    ("quantity", "kind"),
    [
        pytest.param(quantity, kind, marks=[pytest.mark.slow] * (quantity != "voltages" and kind in SOLVED_AGAIN))
        for quantity in ("voltages", "currents", "measurements")
        for kind in PLANTED
    ],
)
def test_a_cause_planted_alone_is_named_first(references, quantity, kind):
    reference = references[quantity]
    planted = PLANTED[kind](reference.study, reference.values().value)
    outcome = check(reference.study, planted, reference=reference)
    assert outcome.verdict == "disagree"
    assert outcome.diagnoses[0].kind == kind
    assert outcome.diagnoses[0].removes > 0.95


@pytest.mark.parametrize("quantity", ["voltages", "currents", "measurements"])
@pytest.mark.parametrize("pair", [(4, 5), (0, 3)])
def test_two_swapped_electrodes_are_named(references, quantity, pair):
    order, reference = np.arange(6), references[quantity]
    order[list(pair)] = pair[::-1]
    first = check(reference.study, renumbered(reference.study, order), reference=reference).diagnoses[0]
    assert (first.kind, first.text) == ("swapped", f"electrodes {pair[0] + 1} and {pair[1] + 1} are swapped")


@pytest.mark.parametrize("quantity", ["voltages", "currents", "measurements"])
def test_one_patterns_sign_is_named_also_beside_a_unit(references, quantity):
    reference = references[quantity]
    wrong = reference.values().value.copy()
    wrong.reshape(reference.study.pattern_count, -1)[1] *= -1
    assert check(reference.study, wrong, reference=reference).diagnoses[0].kind == "pattern sign"
    text = check(reference.study, 1e3 * wrong, reference=reference).diagnoses[0].text
    assert "sign of pattern 2" in text and "1e3" in text


@pytest.mark.parametrize(
    "quantity", ["voltages", *(pytest.param(own, marks=pytest.mark.slow) for own in ("currents", "measurements"))]
)
def test_one_electrodes_contact_impedance_is_named(references, quantity):
    reference, factor = references[quantity], 20 if quantity == "measurements" else 2
    wrong = solved(reference.study, contact_impedance=0.02 * np.where(np.arange(6) == 4, factor, 1))
    first = check(reference.study, wrong, reference=reference, tolerance=3e-4).diagnoses[0]
    assert first.text.startswith(f"the contact impedance of electrode 5 is {0.02 * factor:g} ")


def test_the_other_tools_order_is_named(references):
    study = references["measurements"].study
    rotated = solved(replace(study, drive=Drive(protocol=Protocol.pairs(6, order="eidors", rotate=True))))
    assert check(study, rotated, reference=references["measurements"]).diagnoses[0].kind == "order"


def test_a_cause_is_found_under_a_programs_own_error(references):
    reference = references["voltages"]
    wrong = solved(reference.study, contact_impedance=0.2)["voltages"].value
    wrong *= 1.003 + 0.002 * np.random.default_rng(1).standard_normal(wrong.shape)
    first = check(reference.study, wrong + 5, reference=reference).diagnoses[0]
    assert first.text.startswith("the contact impedance is 0.2")
    assert 1e-4 < first.remaining < 1e-2


def test_two_slips_are_named_together(references):
    reference = references["voltages"]
    first = check(reference.study, -1e-3 * np.roll(reference.values().value, 2, axis=1), reference=reference).diagnoses[
        0
    ]
    assert all(words in first.text for words in ("shifted by 2", "1e-3", "sign"))


@pytest.mark.slow
def test_millimetres_taken_for_metres_are_named(references):
    study = references["voltages"].study
    electrodes = replace(study.electrodes, centres=study.electrodes.centres * 1e3, radius=study.electrodes.radius * 1e3)
    huge = solved(replace(study, body=replace(study.body, radius=100.0), electrodes=electrodes))
    assert "lengths are 1000 times" in check(study, huge, reference=references["voltages"]).diagnoses[0].text


@pytest.mark.parametrize(
    ("quantity", "level"),
    [("voltages", 0.01)]
    + [
        pytest.param(q, level, marks=pytest.mark.slow)
        for q in ("currents", "measurements")
        for level in (2e-3, 0.05, 2)
    ],
)
def test_plain_noise_gets_no_diagnosis(references, quantity, level):
    reference = references[quantity]
    right = reference.values().value
    noisy = right + level * abs(right).max() * np.random.default_rng(0).standard_normal(right.shape)
    outcome = check(reference.study, noisy, reference=reference)
    assert (outcome.verdict, outcome.diagnoses) == ("disagree", ())


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["sign", "unit", "density", "contact impedance", "electrode size", "conductivity", "shunt"]
)
def test_causes_are_told_apart_on_the_papers_ball_with_its_three_distinct_currents(kind):
    reference = Reference(load_study("ball8"), vouch=False)
    planted = PLANTED[kind](reference.study, reference.values().value)
    assert check(reference.study, planted, reference=reference).diagnoses[0].kind == kind


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "change"), [("contact impedance", {"contact_impedance": 0.3}), ("electrode size", {"radius": 0.15})]
)
def test_the_boundary_elements_name_causes_on_a_tank(kind, change):
    tables = {
        "body": {"shape": "cylinder", "radius": 1, "height": 1, "conductivity": 1},
        "electrodes": {"ring": {"count": 4, "z": 0.5}, "radius": 0.2, "contact_impedance": 0.1},
        "drive": {"currents": [[1, -1, 0, 0], [1, 0, -1, 0]]},
    }
    study = load_study(tables)
    planted = solve(replace(study, electrodes=replace(study.electrodes, **change)), "bem", tolerance=1e-3)
    outcome = check(study, planted, tolerance=4e-3, reference=Reference(study, vouch=False))
    assert outcome.diagnoses[0].kind == kind


def test_densities_driven_as_currents_are_named(references):
    study = references["voltages"].study
    planted = study.currents / (np.pi * study.electrodes.radius**2) @ references["voltages"].values("resistance").value
    assert [own.kind for own in check(study, planted, reference=references["voltages"]).diagnoses] == ["density"]
