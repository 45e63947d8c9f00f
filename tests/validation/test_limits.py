"""Past each limit, the refusal is clear, and comes within a cap on memory and on processor time."""

import subprocess
import sys
from pathlib import Path

import meshio
import pytest
from small_studies import ball, box, electrodes

from validation import InputError, load_study
from validation.model.limits import LIMITS

CAPPED = """
import os, resource, sys
from pathlib import Path
from validation import InputError, load_study
sys.path.append(sys.argv[1])
from small_studies import ball, electrodes

load_study(ball())
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(os.times().user) + 60,) * 2)

def hollow(name):
    with open(name, "wb") as file:
        file.truncate(2_000_000_000)
    return name

def written(name, text):
    Path(name).write_text(text)
    return name

ring = electrodes(ring=512, radius=0.001)
for source in [
    hollow("s.toml"),
    hollow("result.json"),
    ball(probes={"points": hollow("p.csv")}),
    ball(body={"mesh": hollow("m.stl"), "conductivity": 1}),
    ball(probes={"points": written("cells.csv", "0,0,0\\n" * 1_100_000)}),
    ball(probes={"points": written("line.csv", "0 " * 10_000_000)}),
    ball(probes={"points": [[0, 0, 0]] * 100_001}),
    ball(probes={"points": [[0, 0, 0]] * 2000}, drive={"voltages": [[1, 0, 0, 0]] * 4000}),
    ball(electrodes=electrodes(ring=10**12)),
    ball(electrodes=electrodes(ring=4, radius=1e-30)),
    ball(body={"shape": "cylinder", "radius": 1, "height": 1e-9, "conductivity": 1}),
    ball(inclusions=[{}] * 101),
    ball(drive={"voltages": [[1, 0, 0, 0]] * 4097}),
    ball(electrodes=ring, drive={"protocol": [[1, 2, 3, 4]] * 300_001}),
    ball(drive={"voltage": "x+" * 10**6 + "x"}),
    ball(drive={"voltage": "(" * 51 + "x" + ")" * 51}),
]:
    try:
        load_study(source)
        print("accepted")
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set through /proc and setrlimit")
def test_every_limit_refuses_quickly(tmp_path):
    command = [sys.executable, "-c", CAPPED, Path(__file__).parents[1]]
    capped = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert capped.returncode == 0, capped.stderr
    assert all("past the limit" in line for line in capped.stdout.splitlines()), capped.stdout
    assert {name for name, most in LIMITS.items() if f"{most:,} {name}" not in capped.stdout} == {"triangles"}


def test_the_limit_on_triangles(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "triangles", 11)
    meshio.write(tmp_path / "box.vtu", box())
    with pytest.raises(InputError, match="limit of 11 triangles: it has 12"):
        load_study(ball(body={"mesh": tmp_path / "box.vtu", "conductivity": 1}))


def test_the_largest_protocol_is_read():
    study = load_study(ball(electrodes=electrodes(ring=512, radius=0.001), drive={"protocol": "adjacent"}))
    assert study.measurement_weights.shape[0] == 512 * 509


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8").lower()
    assert [name for name, most in LIMITS.items() if f"| {name} | {most:,} |" not in page] == []
