"""One seeded table, in each layout that pandas, NumPy and pyGIMLi write, reads to the same values or is refused."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest

from validation import InputError, Reference, check, load_study, solve
from validation.files.candidates.series import read_candidates
from validation.files.tables import parse_table, units

RANDOM = np.random.default_rng(11)
BALL = {
    "length_unit": "cm",
    "body": {"shape": "ball", "radius": 10, "conductivity": 0.4},
    "electrodes": {"ring": 4, "radius": 1, "contact_impedance": 0.02},
}
CURRENTS = np.array([[1, -1, 0, 0], [0, 1, -1, 0], [0, 0, 1, -1], [1, 0, -1, 0]]) * 1.5e-3
WIDE = load_study(BALL | {"drive": {"currents": CURRENTS}})  # square, so that only the header tells rows from columns
RING = load_study(
    BALL | {"electrodes": BALL["electrodes"] | {"ring": 6}, "drive": {"protocol": "adjacent", "amplitude": 2e-3}}
)
U, V, ABMN = RANDOM.normal(size=(4, 4)), RANDOM.normal(size=18), RING.drive.protocol.table
NAMES = ["E1", "E2", "E3", "E4"]


def shuffled(frame):
    return frame.sample(frac=1, random_state=3).sample(frac=1, axis=1, random_state=4)


def wide(values, columns=NAMES):
    return pd.DataFrame(values, columns=columns)


def long(values, first=1, name="value"):
    pattern, electrode = np.indices(values.shape).reshape(2, -1) + first
    return pd.DataFrame({"pattern": pattern, "electrode": electrode, name: values.ravel()})


def plain(frame, **options):
    return frame.to_csv(index=False, **options)


def saved(values, **options):
    np.savetxt(text := StringIO(), values, **options)
    return text.getvalue()


MATRICES = {
    "default": lambda m, u: pd.DataFrame(m).to_csv(),
    "no index": lambda m, u: plain(pd.DataFrame(m)),
    "named": lambda m, u: shuffled(wide(m)).to_csv(),
    "saved twice": lambda m, u: wide(m).reset_index(names="Unnamed: 0").to_csv(),
    "printed": lambda m, u: wide(m).to_string(float_format="%.17g"),
    "German": lambda m, u: wide(m).to_csv(sep=";", decimal=","),
    "from 0": lambda m, u: plain(shuffled(wide(m, ["ch0", "ch1", "ch2", "ch3"]).assign(pattern=range(4)))),
    "time and remarks": lambda m, u: plain(wide(m).assign(time=[0.5, 1, 2, 3], remark=["", "odd", "", ""])),
    "dates": lambda m, u: wide(m).set_axis(pd.date_range("2024-01-01", periods=4, freq="s")).to_csv(),
    "a spare column with gaps": lambda m, u: plain(wide(m).assign(noise=[0.1, np.nan, 0.2, np.nan])),
    "units in brackets": lambda m, u: plain(wide(m * 1e3, [f"E{k} [m{u}]" for k in range(1, 5)])),
    "units as endings": lambda m, u: plain(wide(m * 1e6, [f"E{k}_u{u}" for k in range(1, 5)])),
    "a row of units": lambda m, u: f"E1,E2,E3,E4\nm{u},m{u},{u},µ{u}\n" + saved(m * [1e3, 1e3, 1, 1e6], delimiter=","),
    "a unit in the title": lambda m, u: saved(m * 1e3, header=f"results in m{u}, for 2 mV or 1 mA"),
    "a unit that runs on": lambda m, u: plain(wide(m * 1e3, [f"E{k}m{u}" for k in range(1, 5)])),
    "a unit before the number": lambda m, u: plain(wide(m * 1e3, [f"out_m{u}_{k}" for k in range(1, 5)])),
    "a unit after a subscript": lambda m, u: plain(
        shuffled(wide(m * 1e3, [f"E[{k}] (m{u})" for k in range(4)])).sort_index()
    ),
    "a title that ends in a unit": lambda m, u: saved(m * 1e3, header=f"all results / m{u}"),
    "prose with a word a column": lambda m, u: saved(m, header="pattern by electrode table"),
    "a column per pattern": lambda m, u: wide(m).T.to_csv(),
    "named patterns": lambda m, u: plain(
        shuffled(wide(m.T, [f"pattern {k}" for k in range(1, 5)]).assign(electrode=NAMES))
    ),
    "long": lambda m, u: shuffled(long(m)).to_csv(),
    "long from 0": lambda m, u: plain(shuffled(long(m * 1e3, 0, f"value/m{u}").assign(time=0.25))),
    "long with units": lambda m, u: plain(long(m * 1e3).assign(unit=f"m{u}")),
    "long without patterns": lambda m, u: plain(long(m).sort_values(["electrode", "pattern"]).drop(columns="pattern")),
    "melted": lambda m, u: plain(wide(m).assign(pattern=range(4)).melt("pattern")),
    "stacked": lambda m, u: pd.DataFrame(m).stack().sample(frac=1, random_state=1).to_csv(),
    "stacked names": lambda m, u: wide(m).stack().to_csv(),
    "complex": lambda m, u: saved(m + 0j),
}


def result(tmp_path, text, study, key=None):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    (found,) = read_candidates(study, [tmp_path / "a.csv"], None, key, None)
    assert not found.turned and found.notes[0].startswith("a.csv was read as")
    return found.values


def study_with(tmp_path, files, **tables):
    for name, text in files.items():
        (tmp_path / name).write_text(text, "utf-8")
    named = {
        title: {k: tmp_path / v if str(v) in files else v for k, v in own.items()} for title, own in tables.items()
    }
    return load_study(BALL | {"drive": {"currents": CURRENTS}} | named)


@pytest.mark.parametrize("layout", MATRICES)
def test_a_matrix_in_each_layout(tmp_path, layout):
    assert result(tmp_path, MATRICES[layout](U, "V"), WIDE) == pytest.approx(U, rel=1e-12)
    study = study_with(tmp_path, {"i.csv": MATRICES[layout](CURRENTS, "A")}, drive={"currents": "i.csv"})
    assert study.currents == pytest.approx(CURRENTS, rel=1e-12)


def rows(names="abmn", first=1, **columns):
    return pd.DataFrame(ABMN - 1 + first, columns=list(names)).assign(**columns)


def pygimli(frame, valid=1):
    sensors = saved(RING.electrodes.centres * 100, header="x y z", delimiter="\t")
    known = dict.fromkeys(["err", "i", "ip", "iperr", "k", "r", "rhoa", "u"], 0.0)
    frame = rows(**known).assign(**frame, valid=valid)
    return f"6\n{sensors}18\n# {' '.join(frame)} \n" + frame.to_csv(sep="\t", index=False, header=False) + "0\n"


LISTS = {
    "series": pd.Series(V).to_csv(),
    "series without index": plain(pd.Series(V)),
    "a row per pattern": pd.DataFrame(V.reshape(6, 3)).to_csv(),
    "one row": pd.DataFrame([V]).to_csv(),
    "among other columns": plain(pd.DataFrame({"t": V * 0, "noise": V**2, "U (mV)": V * 1e3})),
    "numbered": plain(shuffled(pd.DataFrame({"measurement": range(18), "x": V}))),
    "by pattern": plain(shuffled(long(V.reshape(6, 3)).rename(columns={"electrode": "measurement"}))),
    "resistances": plain(pd.DataFrame({"R (kOhm)": V / 2})),
    "a b m n": shuffled(rows(voltage=V)).to_csv(),
    "from 0": plain(shuffled(rows(first=0, value=V))),
    "a b n m": plain(rows("abnm", value=-V)),
    "a b n m in a comment": saved(np.c_[ABMN, -V], header="columns: a,b,n,m,value"),
    "no header": saved(np.c_[ABMN, V][::-1]),
    "pandas' header": plain(pd.DataFrame(np.c_[ABMN, V])),
    "pandas' header and index": pd.DataFrame(np.c_[ABMN, V]).to_csv(),
    "source and sink": plain(shuffled(rows(["Source", "Sink", "V+", "V−"], **{"U/mV": V * 1e3, "error": 0.1}))),
    "other spellings": plain(shuffled(rows(["I_plus", "I_minus", "el_m", "el_n"], meas=V))),
    "C and P": plain(shuffled(rows(["C1", "C2", "P1", "P2"], r=V / 2e-3))),
    "names of electrodes": plain(shuffled(rows().map("E{}".format).assign(v=V))),
    "names with no header": plain(rows().map("E{}".format).assign(v=V)[::-1], header=False),
    "pairs": plain(
        pd.DataFrame(
            {"measure": [f"{m}-{n}" for m, n in ABMN[:, 2:]], "drive": [f"{a}-{b}" for a, b in ABMN[:, :2]], "v": V}
        )[::-1]
    ),
    "tuples": pd.Series(V, [str(tuple(row)) for row in ABMN.tolist()], name="dV")[::-1].to_csv(),
    "a title of five words": saved(np.c_[ABMN, V], header="results of my own solver"),
    "pattern m n": plain(shuffled(rows(v=V).drop(columns="b").rename(columns={"a": "pattern"}))),
    "another current": plain(rows(**{"I (mA)": 4, "U (V)": 2 * V})),
    "real and imaginary": plain(rows(imag=0.0, real=V)),
    "complex": saved(V + 0j),
    "pandas' complex": pd.Series(V + 0j).to_csv(),
    "MATLAB's complex": "".join(f"{own:.17g}+0i\n" for own in V),
    "pyGIMLi's r": pygimli({"r": V / 2e-3}),
    "pyGIMLi's u and i": pygimli({"u": 50 * V, "i": 0.1}),
    "pyGIMLi's rhoa": pygimli({"rhoa": V / 2e-3 * 7, "k": 7}),
}


@pytest.mark.parametrize("layout", LISTS)
def test_measurements_in_each_layout(tmp_path, layout):
    assert result(tmp_path, LISTS[layout], RING) == pytest.approx(V, rel=1e-12)


def test_a_long_result_may_call_its_numbers_anything(tmp_path):
    frame = long(U).set_axis(["j", "k", "x"], axis=1).sort_values(["j", "x"])
    assert result(tmp_path, plain(frame), WIDE) == pytest.approx(U)


def test_a_row_may_name_its_source_and_sink_and_a_key_its_columns(tmp_path):
    frame = wide(U).assign(source=[1, 2, 3, 1], sink=[2, 3, 4, 3])
    assert result(tmp_path, plain(shuffled(frame)), WIDE) == pytest.approx(U)
    assert result(tmp_path, plain(rows(mine=V, theirs=-V)), RING, key="theirs") == pytest.approx(-V)
    both = wide(np.c_[CURRENTS, U], [f"{kind}{k}" for kind in "IU" for k in range(1, 5)])
    assert result(tmp_path, plain(both), WIDE) == pytest.approx(U)


@pytest.mark.parametrize(
    ("study", "text", "cause"),
    [
        (WIDE, plain(wide(U).drop(columns="E4").reset_index(names="pattern")), "E4 is missing"),
        (WIDE, plain(wide(U).drop(columns="E1").reset_index(names="whatever")), "E1 is missing"),
        (WIDE, plain(wide(U).drop(columns="E2").assign(time=0.5)), "E2 is missing"),
        (WIDE, saved(np.c_[1:5, U[:, :3]]), "could number the rows"),
        (WIDE, plain(wide(U, [f"E{k} (counts)" for k in range(4)])), "'counts', which is no unit"),
        (WIDE, plain(wide(U, [f"E{k} (mA)" for k in range(4)])), "cannot be converted to V"),
        (WIDE, plain(long(U).drop(6)), "no row for pattern 2, electrode 3"),
        (WIDE, plain(pd.concat([long(U), long(U)[-1:]])), "several rows for pattern 4, electrode 4"),
        (WIDE, plain(long(U.reshape(2, 8))), "2 × 8 values"),
        (WIDE, plain(long(U, name="current")), "says current"),
        (RING, plain(rows(mine=V, theirs=V)), "--key"),
        (RING, plain(rows(magnitude=V, phase=V)), "phases"),
        (RING, plain(rows(["b", "a", "x", "y"], value=V)), "only some columns"),
        (RING, plain(pd.concat([rows(value=V), rows(value=2 * V)])), "Keep one frame"),
        (RING, plain(rows(value=V).assign(b=0)), "Remote electrodes"),
        (RING, plain(rows(value=np.r_[V[:-1], np.nan])), "line 19, column 5 is empty"),
        (WIDE, saved(U, header="units: counts"), "'counts', which is no unit"),
        (WIDE, saved(long(U).sort_values("electrode").to_numpy()), "could be the pattern"),
        (RING, plain(rows(["Quelle", "Senke", "Minus", "Plus"], Wert=V)), "Name them a b m n"),
        (RING, plain(rows(imag=V)), "no real ones"),
        (RING, saved(V + 1j), "complex"),
        (RING, pygimli({}), "no values"),
        (RING, pygimli({"rhoa": V}), "factors k"),
        (RING, pygimli({"r": V}, valid=[0] + [1] * 17), "no row for"),
        (RING, pygimli({"r": V}).replace("\n18\n", "\n19\n"), "announces 19"),
    ],
    ids=lambda own: own[-25:] if isinstance(own, str) else "",
)
def test_what_cannot_be_read_in_one_way_is_refused(tmp_path, study, text, cause):
    with pytest.raises(InputError, match=cause):
        result(tmp_path, text, study)


def test_the_header_decides_the_verdict_and_the_summary_says_how(tmp_path):
    right = solve(RING, "spectral", tolerance=1e-4)["measurements"].value
    (tmp_path / "a.csv").write_text(plain(rows("abnm", **{"U (mV)": -1e3 * right})))
    outcome = check(RING, tmp_path / "a.csv", reference=Reference(RING, vouch=False))
    assert outcome.verdict == "agree"
    assert any("rows a b m n" in line and "from mV to V" in line for line in outcome.summary())


def test_complex_text_gives_the_numbers_of_the_array():
    values = U + 1j * U.T
    parts = pd.concat([wide(values.real).add_suffix("_re"), wide(values.imag, [f"Im({n})" for n in NAMES])], axis=1)
    for text in (
        saved(values),
        saved(values, delimiter=","),
        wide(values).to_csv(),
        plain(shuffled(parts).sort_index()),
    ):
        assert parse_table(text).matrix(4, 4) == pytest.approx(values)


@pytest.mark.parametrize(
    ("stated", "wanted", "factor"),
    [
        *((own, "Ω·m²", 1e-4) for own in ("Ohm cm^2", "Ω·cm²", "ohm*cm**2", "Ohmcm2", "ohm-cm2", "ohm_cm2", "Ωcm²")),
        ("kΩ mm²", "Ω·m²", 1e-3),
        ("MΩ", "Ω", 1e6),
        ("mOhm", "Ω", 1e-3),
        ("MV", "V", 1e-3),
        ("mA/cm²", "A/m²", 10),
        ("mA cm⁻²", "A/m²", 10),
        ("mS", "S", 1e-3),
        ("millimetres", "cm", 0.1),
        ("in", "mm", 25.4),
    ],
)
def test_units(stated, wanted, factor):
    assert units.factor(stated, wanted, "") == pytest.approx(factor)


Z = np.array([0.02, 0.021, 0.019, 0.0205])


@pytest.mark.parametrize(
    "text",
    [
        plain(pd.DataFrame({"electrode": [1, 2, 3, 4], "contact impedance (Ohm cm^2)": Z * 1e4})[::-1]),
        saved(Z * 1e4, header="contact impedance (Ohm cm^2)"),
        pd.Series(Z).to_csv(),
        plain(pd.Series(Z)),
        plain(wide([Z * 1e6], [f"z{k}_ohm_mm2" for k in range(1, 5)])),
        plain(pd.DataFrame({"x": 1.5, "y": 2.5, "z": 3.5, "contact_impedance": Z})),
    ],
)
def test_contact_impedances(tmp_path, text):
    study = study_with(tmp_path, {"z.csv": text}, electrodes=BALL["electrodes"] | {"contact_impedance": "z.csv"})
    assert study.contact_impedances == pytest.approx(Z)


CENTRES = WIDE.electrodes.centres
BIDS = pd.DataFrame(CENTRES * 100, columns=list("xyz"), index=pd.Index(["Fz", "T7", "Oz", "T8"], name="name")).assign(
    type=["cup", None, "cup", None], material=None, impedance=[5.1, None, None, 7.0]
)


def centres(tmp_path, text, **keys):
    electrodes = {"centres": "e.tsv", "radius": 1, "contact_impedance": 0.02} | keys
    return study_with(tmp_path, {"e.tsv": text}, electrodes=electrodes).electrodes.centres


@pytest.mark.parametrize(
    "text",
    [
        BIDS.to_csv(sep="\t", na_rep="n/a"),
        BIDS.reindex([*BIDS.index, "ECG"]).to_csv(sep="\t", na_rep="n/a"),
        BIDS.to_csv(),
        pd.DataFrame(CENTRES * 100).to_csv(),
        plain(pd.DataFrame(CENTRES * 100)),
        plain(pd.DataFrame(CENTRES[:, ::-1] * 1e3, columns=["Z_mm", "Y_mm", "X_mm"])),
        saved(CENTRES, header="Positions, in m"),
    ],
)
def test_centres(tmp_path, text):
    assert centres(tmp_path, text) == pytest.approx(CENTRES, abs=1e-12)


def test_what_a_bids_table_leaves_open_is_refused(tmp_path):
    with pytest.raises(InputError, match="for ECG, and leaving that out would renumber"):
        centres(tmp_path, BIDS.reindex(["ECG", *BIDS.index]).to_csv(sep="\t", na_rep="n/a"))
    with pytest.raises(InputError, match="kΩ"):
        centres(tmp_path, BIDS.assign(impedance=5.0).to_csv(sep="\t"), contact_impedance="e.tsv")


@pytest.mark.parametrize("count_from", [0, 1])
def test_pygimlis_files_serve_as_centres_and_protocol(tmp_path, count_from):
    electrodes = {"centres": "a.shm", "radius": 1, "model": "gap"}
    drive = {"protocol": "a.shm", "count_from": count_from}
    study = study_with(tmp_path, {"a.shm": pygimli({})}, electrodes=electrodes, drive=drive)
    assert study.electrodes.centres == pytest.approx(RING.electrodes.centres, abs=1e-12)
    assert (study.drive.protocol.table == ABMN).all()


def test_a_remote_electrode_is_not_taken_for_a_count_from_0(tmp_path):
    files = {"pole.txt": "1 0 2 3\n2 0 1 3\n"}
    with pytest.raises(InputError, match="Remote electrodes") as caught:
        study_with(tmp_path, files, drive={"protocol": "pole.txt"})
    assert "count_from" not in str(caught.value)
    study = study_with(tmp_path, files, drive={"protocol": "pole.txt", "count_from": 0})
    assert "Remote electrodes" in " ".join(study.notes)
    with pytest.raises(InputError, match="Remote electrodes"):
        study_with(tmp_path, {}, drive={"protocol": [[0, -1, 1, 2]], "count_from": 0})
