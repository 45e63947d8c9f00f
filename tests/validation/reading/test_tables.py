import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from validation import InputError
from validation.reading import parse_table, read_table

XYZ = {"x": (), "y": (), "z": ()}
POINTS = [[-26.5, 153.25, 0.001], [1026.0, 0.5, -3.0], [7.0, 8.5, 9.0]]
CLEAN = "-26.5,153.25,0.001\n1026,0.5,-3\n7,8.5,9\n"


def lines(template):
    return "".join(template.format(*row.split(","), n=n) + "\n" for n, row in enumerate(CLEAN.split(), 1))


FORMS = {
    "clean": CLEAN,
    "semicolons": lines("{};{};{}"),
    "tabs": lines("{}\t{}\t{}"),
    "aligned with spaces": lines("  {:>8} {:>8}   {}  "),
    "comma and space": lines("{}, {}, {}"),
    "comma and tab": lines("{},\t{},\t{}"),
    "MATLAB rows": lines("{} {} {};"),
    "decimal commas, semicolons": lines("{};{};{}").replace(".", ","),
    "decimal commas, tabs": lines("{}\t{}\t{}").replace(".", ","),
    "decimal commas, spaces": lines("{} {} {}").replace(".", ","),
    "decimal commas, quoted": lines('"{}","{}","{}"').replace(".", ","),
    "trailing commas on most rows": CLEAN.replace("\n", ",\n", 2),
    "empty rows": "\n,,\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "empty first column": lines(",{},{},{}"),
    "comments": "# made in 2024, 3 rows\n% more\n" + CLEAN.replace("\n", " # the first, 1\n// between\n", 1),
    "title": "Tank 2024, run 3\n\nx,y,z\n" + CLEAN,
    "title over spaces": "Positions of 3 electrodes\n" + lines("{} {} {}"),
    "row count": "3\n" + lines("{} {} {}"),
    "names": lines("Left arm {n},{},{},{}"),
    "names over spaces": lines("E{n} {} {} {}"),
    "names last": lines("{},{},{},E{n}"),
    "names among numbers": lines("{n},{},{},{}").replace("3,7", "REF,7"),
    "numbers": lines("{n} {} {} {}"),
    "numbers out of order": "".join(reversed(lines("{n} {} {} {}").splitlines(True))),
    "pandas index": ",x,y,z\n" + lines("{n},{},{},{}"),
    "other order": "Z (mm);name;X (mm);Y (mm)\n" + lines("{2};E{n};{0};{1}"),
    "other order in a comment": "# z x y\n" + lines("{2} {0} {1}"),
    "units under the header": "y,x,z\nmm,mm,mm\n" + lines("{1},{0},{2}"),
    "an unnamed last column": "z,x,y\n" + lines("{2},{0},{1},{n}"),
    "full-width brackets": "x（cm）,y（cm）,z（cm）\n-2.65,15.325,1e-4\n102.6,.05,-.3\n.7,.85,.9\n",
    "a spare column": "x,y,z,weight\n" + lines("{},{},{},0.25"),
    "Fortran": CLEAN.replace("0.001", "1.0D-3").replace("1026", "+1.026d+03"),
    "typographic minus": CLEAN.replace("-", "−"),
    "grouped thousands": lines("{}\t{}\t{}").replace("1026", "1,026.0"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_points(form):
    assert parse_table(FORMS[form]).columns(XYZ, unit="mm") == pytest.approx(np.array(POINTS), rel=1e-15)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    path = tmp_path / "électrodes du bac.csv"
    path.write_bytes(("Électrodes à 20 °C\nx,y,z\n" + CLEAN).replace("\n", ending).encode(encoding))
    assert read_table(path).columns(XYZ).tolist() == POINTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("electrode,z\n1,\n2,\n3,\n", "no values"),
        ("1,2,3\n4,,6\n7,8,9", "line 2, column 2 is empty"),
        ("1.5,2.O,3\n4,5,6\n7,8,9", "line 1, column 2: '2.O'"),
        ("1.O,2,3\n4.5,5,6\n7,8,9", "line 1, column 1"),
        ("#DIV/0!,2,3\n4.5,5,6\n7,8,9", "line 1, column 1"),
        ("1.5,2\n4,5,6\n7,8,9", "line 1, has 2 cells"),
        ("1,2,3\n4,nan,6", "line 2: nan is not a finite"),
        ("1,234\t2,500\t3\n4\t5\t6", "decimals or thousands"),
        ("1,5;2.5;3\n4;5;6", "one decimal mark"),
        ("0,5,0,25,1,0\n0,5,0,75,2,0", "6 columns"),
        ("a,1,2,3\nb,4,5,6\nTotal,5,7,9", "summary"),
        ("x (px),y (px),z (px)\n1,2,3", "'px', which is no unit"),
        ("x_px,y_px,z_px\n1,2,3", "'px', which is no unit"),
        ("x,y,z\nells,ells,ells\n1,2,3", "'ells', which is no unit"),
        ("x (mA),y (mA),z (mA)\n1,2,3", "cannot be converted to mm"),
        ("x,y,z\n1,2,3\n4,n/a,6", "line 3, column 2: 'n/a'"),
        ("id,x,y\n1,2,3\n2,4,5", "2 columns"),
        ("x,y,z\n1,2,3+1j", "complex"),
        ("y,x,height\n1,2,3", "only some columns"),
    ],
)
def test_faults_and_ambiguities_are_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text).columns(XYZ, unit="mm")


@pytest.mark.parametrize(
    "text",
    [
        "1,-1,0\n0,2,-2",
        "E3,E1,E2\n0,1,-1\n-2,0,2",
        "pattern,U1 (V),U2 (V),U3 (V)\n1,1,-1,0\n2,0,2,-2",
        ",0,1,2\n0,1,-1,0\n1,0,2,-2",
        "1,2,3\n1,-1,0\n0,2,-2",
        "pattern,2,1,3\nfirst,-1,1,0\nsecond,2,0,-2",
    ],
)
def test_matrices(text):
    assert parse_table(text).matrix(3, rows=2).tolist() == [[1, -1, 0], [0, 2, -2]]


def test_a_single_numbered_row_under_a_title():
    assert parse_table("a;b;c;d\n1;2;3;4").columns(XYZ).tolist() == [[2, 3, 4]]


def test_a_first_row_that_may_number_the_columns_is_not_guessed():
    table = parse_table("1,2,3\n1,-1,0")
    with pytest.raises(InputError, match="could be a pattern"):
        table.matrix(3)
    assert len(table.matrix(3, rows=2)) == 2
    assert len(table.matrix(3, balanced=True)) == 1


@given(
    st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 3), min_size=1, max_size=6),
    st.sampled_from(
        [(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" ", "."), (" ", ",")]
    ),
    st.sampled_from(["", "A title\n", "# a comment\n"]),
    st.booleans(),
    st.booleans(),
)
def test_written_tables_are_read_back_exactly(rows, marks, title, named, trailing):
    separator, decimal = marks
    cells = [[f"E{n}"] * named + [f"{own:.17e}".replace(".", decimal) for own in row] for n, row in enumerate(rows)]
    text = title + "".join(separator.join(row) + separator * trailing + "\n" for row in cells)
    assert np.array_equal(parse_table(text).values, rows)


@given(st.text('0123456789.,; \t\n"#-eDx', max_size=40))
def test_any_text_gives_finite_numbers_or_an_input_error(text):
    with contextlib.suppress(InputError):
        table = parse_table(text)
        assert np.isfinite(table.values).all()
        assert table.columns(XYZ).shape[1] == 3
