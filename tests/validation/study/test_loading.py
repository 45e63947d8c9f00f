import contextlib
import copy
import warnings
from dataclasses import replace

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_studies import AXES, ball, box, electrodes, saved

from validation import InputError, StudyWarning, load_study, solve
from validation.examples import example_names

BODY = ball()["body"]
TANK = {"shape": "cylinder", "radius": 1, "height": 1, "conductivity": 1}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", example_names())
def test_examples_load_without_a_warning(name):
    assert load_study(name).name == name


def test_ball8_is_the_papers_layout():
    angles = np.arange(8) * np.pi / 4
    expected = np.c_[0 * angles, np.sin(angles), np.cos(angles)]
    assert np.allclose(load_study("ball8").electrodes.centres, expected, rtol=0, atol=1e-15)


def test_the_length_unit_scales_every_length_and_nothing_else():
    study = load_study(
        ball(
            length_unit="cm",
            inclusions=[{"shape": "ball", "centre": [0.1, 0, 0], "radius": 0.3, "kind": "fixed", "potential": 2}],
            probes={"points": [[0, 0, 0.9]]},
            drive={"voltage": "z"},
        )
    )
    lengths = [study.body.radius, study.electrodes.radius[0], study.electrodes.centres[0, 2], study.probes[0, 2]]
    inclusion = study.inclusions[0]
    assert [*lengths, inclusion.shape.radius, inclusion.shape.centre[0]] == pytest.approx(
        [0.01, 0.004, 0.01, 0.009, 0.003, 0.001]
    )
    assert (study.conductivity, study.contact_impedances[0], inclusion.potential) == (1, 0.5, 2)
    assert study.drive.voltage(study.probes) == pytest.approx([0.9])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_as_typed_on_windows(tmp_path, encoding):
    (tmp_path / "mes données").mkdir()
    (tmp_path / "mes données" / "pôles.csv").write_bytes("Nom;Z;Y;X\r\nA;9,5;0;0\r\nB;-9,5;0;0\r\n".encode(encoding))
    text = """Format = 1  # d'après 1.0D-3
        Length-Unit = "MM"
        [Body]
        Shape = "Sphere"
        RADIUS = 9.5
        conductivity = .25
        [ELECTRODES]
        Centers = 'mes données\\pôles.csv'
        radius = 2.
        "Contact impedance" = 1.0D-3
        [drive]
        Currents = [1, -1]
        [BEM]
        Graded = False
        Assembler = "FAST"
        max-seconds = 5"""
    (tmp_path / "étude 1.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    study = load_study(tmp_path / "étude 1.toml")
    assert study.electrodes.centres == pytest.approx(np.array([[0, 0, 0.0095], [0, 0, -0.0095]]))
    assert (study.conductivity, study.contact_impedances[1], study.electrodes.radius[0]) == (0.25, 1e-3, 2e-3)
    assert study.settings["bem"] == {"graded": False, "assembler": "fast", "max_seconds": 5}


def test_every_table_can_come_from_a_file(tmp_path):
    (tmp_path / "e.txt").write_text("0 0 1  0.3\n0 1 0  0.2\n1 0 0  0.1\n")
    (tmp_path / "z.txt").write_text("z\n0.1\n0.2\n0\n")
    (tmp_path / "i.csv").write_text("E2,E1,E3\n1,0,-1\n")
    (tmp_path / "p.csv").write_text("0,0,0.5,\n")
    tables = {"centres": "e.txt", "contact_impedance": "z.txt"}
    content = ball(electrodes=tables, drive={"currents": "i.csv"}, probes={"points": "p.csv"})
    study = load_study(saved(content, tmp_path / "s.toml"))
    assert study.electrodes.radius.tolist() == [0.3, 0.2, 0.1]
    assert study.contact_impedances.tolist() == [0.1, 0.2, 0]
    assert (study.currents.tolist(), study.probes.tolist()) == ([[0, 1, -1]], [[0, 0, 0.5]])


def test_rings_on_a_tank_are_numbered_ring_by_ring():
    ring = {"count": 4, "z": [0.25, 0.75], "start": 90, "clockwise": True}
    study = load_study(ball(body=TANK, electrodes=electrodes(ring=ring), drive={"protocol": "adjacent"}))
    assert np.allclose(study.electrodes.centres[[0, 1, 4]], [[0, 1, 0.25], [1, 0, 0.25], [0, 1, 0.75]])


def test_a_ring_on_a_mesh_follows_its_outline(tmp_path):
    meshio.write(tmp_path / "box.vtu", box((1, 3, 2)))
    body = {"mesh": str(tmp_path / "box.vtu"), "conductivity": 1}
    study = load_study(ball(body=body, electrodes=electrodes(ring=4)))
    assert np.allclose(study.electrodes.centres, [[1, 1.5, 1], [0.5, 3, 1], [0, 1.5, 1], [0.5, 0, 1]])


INSIDE = {"shape": "ball", "centre": [0, 0, 0.3], "radius": 0.3, "kind": "floating"}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"body": BODY | {"conductivty": 1}}, "'conductivty' in .body.. The nearest known key is 'conductivity'"),
        ({"probe": {}}, "nearest known key is 'probes'"),
        ({"pimc": {"path": 5}}, "nearest known key is 'paths'"),
        ({"format": 2, "something_new": 1}, "has format 2"),
        ({"length_unit": "inch"}, "'m', 'cm', 'mm'"),
        ({"body": BODY | {"radius": -1}}, "radius in .body. must be a positive"),
        ({"body": BODY | {"conductivity": float("nan")}}, "conductivity .* finite"),
        ({"body": BODY | {"conductivity": True}}, "conductivity .* finite"),
        ({"body": {"mesh": "nowhere.vtu", "conductivity": 1}}, "nowhere.vtu does not exist"),
        ({"electrodes": electrodes(centres=AXES, radius=0.8)}, "Electrodes 1 and 2 overlap"),
        ({"electrodes": electrodes(centres=AXES, contact_impedance=-1)}, "contact_impedance .* not negative"),
        ({"electrodes": electrodes(centres=AXES, radius=[0.1, 0.2])}, "or 4 of them"),
        ({"electrodes": {"centres": AXES, "radius": 0.1}}, "needs the key 'contact_impedance'"),
        ({"electrodes": electrodes(centres=AXES, ring=4)}, "both centres and ring"),
        ({"electrodes": electrodes(centres=AXES, model="gap")}, "driven by currents"),
        ({"probes": {"points": [[0, 0, 0], [0, 0, 1.1]]}}, "Probe 2 lies outside"),
        ({"drive": None}, "needs a .drive."),
        ({"drive": {"currents": [[1, 0, 0, 0]]}}, "sum to 1 A"),
        ({"drive": {"currents": [[1, -1]]}}, "rows of 4"),
        ({"drive": {"voltage": "z", "currents": [[1, -1, 0, 0]]}}, "both voltage and currents"),
        ({"drive": {"voltage": "sqrt(z)"}}, "voltage is not finite"),
        ({"drive": {"protocol": "adjacnet"}}, "'adjacent', 'opposite'"),
        ({"drive": {"flux": "1"}, "electrodes": None}, "sums to 12.57 A"),
        ({"drive": {"flux": "z + 0.005"}, "electrodes": None}, "sums to 0.06283 A"),
        ({"drive": {"flux": "1"}, "electrodes": None, "body": TANK}, "sums to 12.57 A"),
        ({"inclusions": [INSIDE | {"radius": 0.8}]}, "crosses or touches the wall"),
        ({"inclusions": [INSIDE, INSIDE | {"centre": [0, 0, 0]}]}, "Inclusion 2 crosses or touches inclusion 1"),
        ({"inclusions": [INSIDE | {"conductivity": 2}]}, "belongs to a conductive inclusion"),
    ],
)
def test_bad_studies_are_refused_with_their_cause(tables, message):
    with pytest.raises(InputError, match=message):
        load_study(ball(**tables))


def test_a_flux_may_leave_through_the_electrodes():
    bare_area = 4 * np.pi - 4 * np.pi * 0.4**2
    assert load_study(ball(drive={"flux": 1, "currents": [[-bare_area, 0, 0, 0]]})).drive.flux is not None


@pytest.mark.parametrize(
    ("line", "hint"), [("radius = 0,2", "decimal point"), ("shape = ball", "quotes"), ('mesh = "d\\my.stl"', "Write /")]
)
def test_slips_in_toml_get_a_hint(tmp_path, line, hint):
    (tmp_path / "s.toml").write_text(f"[body]\n{line}\n")
    with pytest.raises(InputError, match=f"line 2.*{hint}"):
        load_study(tmp_path / "s.toml")


def test_doubtful_studies_get_a_warning():
    with pytest.warns(StudyWarning, match="electrode 2 by 9 m"):
        load_study(ball(electrodes=electrodes(centres=[[0, 0, 1], [0, 10, 0], [0, 0, -1], [1.01, 0, 0]])))
    with pytest.warns(StudyWarning, match="184 m across"):
        load_study({"body": BODY | {"radius": 92}, "drive": {"flux": "z"}})


def test_a_varied_study_forgets_its_origin_and_is_checked_again():
    study = load_study(ball())
    varied = replace(study, probes=[[0, 0, 2]])
    assert study.origin is not None and varied.origin is None
    with pytest.raises(InputError, match="outside the body"):
        solve(varied, "spectral")


FULL = ball(inclusions=[INSIDE], probes={"points": [[0, 0, -0.5]]}, pimc={"seed": 1})
PLACES = [(table, key) for table, keys in FULL.items() if isinstance(keys, dict) for key in keys]
PLACES += [("electrodes", "ring"), ("drive", "protocol"), ("drive", "flux"), ("body", "mesh"), ("bem", "level")]
ANYTHING = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["count", "z", "a"]), inner),
    max_leaves=6,
)


@given(st.sampled_from(PLACES), ANYTHING)
def test_any_value_anywhere_gives_a_study_or_an_input_error(place, value):
    content = copy.deepcopy(FULL)
    content.setdefault(place[0], {})[place[1]] = value
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        study = load_study(content)
        assert study.conductivity > 0 and np.isfinite(study.probes).all() and (study.contact_impedances >= 0).all()


@pytest.mark.parametrize("name", ["E{}", "electrode_{}", "{}"])
def test_rows_sorted_as_text_are_put_in_the_order_of_their_numbers(tmp_path, name):
    ring = load_study(ball(electrodes=electrodes(ring=12), drive={"voltage": "x"})).electrodes.centres
    order = sorted(range(1, 13), key=str)
    rows = [",".join([name.format(n), *map(str, ring[n - 1])]) for n in order]
    (tmp_path / "centres.csv").write_text("\n".join(["name,x,y,z", *rows]))
    (tmp_path / "contacts.csv").write_text("\n".join(f"{name.format(n)},{n / 8}" for n in order))
    files = electrodes(centres=str(tmp_path / "centres.csv"), contact_impedance=str(tmp_path / "contacts.csv"))
    study = load_study(ball(electrodes=files, drive={"voltage": "x"}))
    assert np.array_equal(study.electrodes.centres, ring)
    assert np.array_equal(study.contact_impedances, np.arange(1, 13) / 8)
    assert sum("in the order of" in note for note in study.notes) == 2
