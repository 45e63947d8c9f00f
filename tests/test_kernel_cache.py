"""Compiled code is kept while its sources stand, and never outlives a change to one of them."""

import shutil
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).parents[1]
COMPILERS = {"eit_bempp": "eit_bempp.compiled", "pimc": "pimc.numerics.compiled"}
CALL = """
import eit_bempp.loop, pimc.loop
for loop in eit_bempp.loop.loop, pimc.loop.loop:
    print(loop(1), len(loop.stats.cache_hits))
"""


def test_a_change_to_an_inlined_function_or_to_its_constant_compiles_the_kernel_again(tmp_path):
    def write(name, text):
        for package, compiler in COMPILERS.items():
            (tmp_path / package / name).write_text(text.format(compiler=compiler))

    def answers():
        """Each package's value, and whether it came from the cache."""
        done = subprocess.run([sys.executable, "-B", "-c", CALL], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    for package in COMPILERS:
        shutil.copytree(PROJECT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    inner = "from {compiler} import inlined\nfrom . import constant\n@inlined\ndef inner(x): return x + constant.C"
    write("__init__.py", "")
    write("constant.py", "C = 1")
    write("inner.py", inner)
    write("loop.py", "from {compiler} import kernel\nfrom .inner import inner\n@kernel\ndef loop(x): return inner(x)")
    assert answers() == ["2 0"] * 2
    write("unrelated.py", "C = 5")
    assert answers() == ["2 1"] * 2
    write("inner.py", inner.replace("+", "-"))
    assert answers() == ["0 0"] * 2
    write("constant.py", "C = 7")
    assert answers() == ["-6 0"] * 2
