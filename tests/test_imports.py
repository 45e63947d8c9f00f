import subprocess
import sys

SCRIPT = """
import logging, os, signal, warnings
import matplotlib, meshio, numba, numpy, scipy.sparse.linalg, scipy.spatial, scipy.special, scipy.io

def state():
    return {
        "warnings": list(warnings.filters), "environment": dict(os.environ), "errors": numpy.geterr(),
        "printing": numpy.get_printoptions(), "random": numpy.random.get_state()[1].tolist(),
        "logging": (list(logging.root.handlers), logging.root.level), "interrupt": signal.getsignal(signal.SIGINT),
        "numba": {key: own for key, own in vars(numba.config).items() if key.isupper()},
        "matplotlib": repr(dict.items(matplotlib.rcParams)), "folder": os.getcwd(),
    }

before = state()
import eit_bempp, pimc, validation
for package in (eit_bempp, pimc, validation):
    for name in package.__all__:
        getattr(package, name)
changed = [key for key, own in state().items() if own != before[key]]
assert not changed, changed
"""


def test_importing_prints_nothing_and_changes_no_global_setting(tmp_path):
    imported = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, cwd=tmp_path)
    assert (imported.returncode, imported.stdout, imported.stderr) == (0, "", "")
