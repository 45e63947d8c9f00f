"""The solvers on public meshes and tank measurements, from the files as they are."""

import json

import numpy as np
import pytest
from scipy.io import loadmat

from validation import compare, load_study, solve

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::validation.StudyWarning")]


def solved(tolerance=None, **tables):
    return solve(load_study(tables), "bem", tolerance=tolerance or 5e-3)


def assert_holds(solution, answers, tolerance):
    assert solution.converged
    for name in {"currents", "mean_current_density", "voltages", "probes"} & set(answers):
        truth, found = np.array(answers[name]), solution[name]
        excess = abs(found.value - truth) - answers["relative_uncertainty"] * abs(truth).max()
        assert (excess <= found.error).all()
        assert excess.max() <= tolerance * abs(truth).max()


BALLS = ["", "_conductive", "_currents", "_fixed", "_floating", "_insulating", "_low_impedance", "_off_centre"]


@pytest.mark.parametrize(("case", "tolerance"), [*((f"ball8{end}", 1e-3) for end in BALLS), ("thorax_male", 5e-3)])
def test_each_case_holds(shared_cases, case, tolerance):
    solution = solve(load_study(shared_cases / f"{case}.toml"), "bem", tolerance=tolerance / 3)
    assert_holds(solution, json.loads((shared_cases / f"{case}.json").read_text()), tolerance)


def test_eidors_thorax_gives_the_answers_of_the_case(shared_data, shared_cases):
    answers, currents = json.loads((shared_cases / "thorax_male.json").read_text()), np.zeros((2, 16))
    currents[:, 0], currents[0, 1], currents[1, 8] = 1e-3, -1e-3, -1e-3
    solution = solved(
        length_unit="mm",
        body={"mesh": str(shared_data / "eidors/male_t_mdl.mat"), "conductivity": 0.25},
        electrodes={"contact_impedance": 0.02},
        drive={"currents": currents.tolist()},
        probes={"points": [[-9.3, -13.6, 211.3], [-2.3, -74.9, 210.3]]},
    )
    assert_holds(solution, answers, 5e-3)


def assert_reciprocal(solution):
    matrix = solution["resistance"]
    assert (abs(matrix.value - matrix.value.T) <= matrix.error + matrix.error.T).all()
    print(solution.details, solution.relative_error, abs(matrix.value - matrix.value.T).max() / matrix.value.max())


def test_eidors_two_plane_model_solves_with_its_own_patterns(shared_data):
    solution = solved(body={"mesh": str(shared_data / "eidors/2planes_Op_drive.mat"), "conductivity": 1.0})
    assert solution.converged
    assert solution["measurements"].value.size > 0
    assert_reciprocal(solution)


def test_eidors_refinement_study(shared_data):
    solution = solved(
        body={"shape": "cylinder", "radius": 14, "height": 10, "conductivity": 1.0},
        electrodes={"ring": {"count": 16, "start": 90, "clockwise": True}, "radius": 0.2, "contact_impedance": 0.01},
        drive={"protocol": "adjacent", "order": "eidors"},
    )
    theirs = loadmat(shared_data / "eidors/netgen_accuracy.mat", simplify_cells=True)["vr"]["meas"]
    differences = abs(solution["measurements"].value / theirs - 1)
    print(solution.details, differences.max())
    assert differences.shape == (208,)
    assert differences.max() <= 2e-3


def test_the_three_layer_head_is_reciprocal_and_the_walks_agree(shared_data):
    folder = shared_data / "head"
    study = load_study(
        {
            "length_unit": "mm",
            "body": {"mesh": str(folder / "head.vtu"), "conductivity": 0.33},
            "electrodes": {"centres": str(folder / "eit_locations.txt"), "radius": 5, "contact_impedance": 0.01},
            "inclusions": [
                {"mesh": str(folder / f"{name}.vtu"), "kind": "conductive", "conductivity": 0.33 * relative}
                for name, relative in (("skull", 0.03), ("brain", 1))
            ],
            "drive": {"currents": (1e-3 * (np.eye(18)[:-1] - np.eye(18)[1:])).tolist()},
        }
    )
    solution = solve(study, "bem", tolerance=5e-3)
    assert solution.converged
    assert_reciprocal(solution)
    walks = solve(study, "pimc", tolerance=7e-2)
    comparison = compare(study, [solution, walks])
    print(comparison, walks.details, f"{walks.seconds:.0f} s")
    assert comparison.verdict == "agree"


def test_the_ucl_tank_gives_all_its_measurements(shared_data):
    folder = shared_data / "tank_ucl"
    solution = solved(
        length_unit="mm",
        body={"mesh": str(folder / "AdultTank_Bodies_For_Meshing-Tank.STL"), "conductivity": 0.4},
        electrodes={"centres": str(folder / "Ad_Elec_Pos_mm.txt"), "radius": 5, "contact_impedance": 0.001},
        drive={"protocol": str(folder / "Adult2016_Prt_full.txt")},
    )
    assert solution.converged
    assert solution["measurements"].value.shape == (992,)
    assert_reciprocal(solution)


def best_fit(tank, electrodes, currents, measured, differences):
    """The least relative residual over a scale and one contact impedance, with the body's conductivity at 1."""
    fits = []
    for width in tank["radius"] * 10.0 ** np.array([-4, -3, -2]):
        tables = {
            "body": {"shape": "cylinder", "conductivity": 1.0, **tank},
            "electrodes": {"contact_impedance": width, "height": tank["height"], **electrodes},
            "drive": {"currents": (currents - currents.mean(axis=1, keepdims=True)).tolist()},
        }
        model = solve(load_study(tables), "bem", level=0)["voltages"].value @ differences
        scale = np.vdot(model, measured) / np.vdot(model, model)
        fits.append((np.linalg.norm(scale * model - measured) / np.linalg.norm(measured), width, 1 / scale))
    print("residual, zσ, σ:", *fits, sep="\n")
    return min(fits)[0]


def test_the_rpi_tank_fits_its_measurements(shared_data):
    amplitude, *voltages = np.loadtxt(shared_data / "tank_rpi/ACT2006r.txt")
    currents, centring = (
        amplitude * np.loadtxt(shared_data / "tank_rpi/ssout1.dat").reshape(31, 32),
        np.eye(32) - 1 / 32,
    )
    electrodes = {"ring": {"count": 32, "start": 360 / 32}, "width": 0.025}
    measured = np.reshape(voltages, (31, 32)) @ centring
    assert best_fit({"radius": 0.15, "height": 0.016}, electrodes, currents, measured, centring) <= 0.03


def test_the_kit4_tank_fits_its_measurements(shared_data):
    data = loadmat(shared_data / "tank_kit4/datamat_1_0.mat")
    electrodes = {"ring": {"count": 16, "clockwise": True}, "width": 0.4547 * 2 * np.pi * 0.14 / 16}
    currents, differences = (data[name].astype(float) for name in ("CurrentPattern", "MeasPattern"))
    assert best_fit({"radius": 0.14, "height": 0.07}, electrodes, currents.T, data["Uel"].T, differences) <= 0.025
