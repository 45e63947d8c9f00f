import numpy as np
import pytest

from validation import Reference, load_study

ANGLES = np.radians([0, 50, 115, 170, 235, 300])
TABLES = {
    "length_unit": "cm",
    "body": {"shape": "ball", "radius": 10, "conductivity": 0.4},
    "electrodes": {
        "centres": (10 * np.c_[np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES]).tolist(),
        "radius": [1.5, 2, 1.2, 1.8, 1.5, 1.3],
        "contact_impedance": 0.02,
    },
}
ROWS = [[1, -1, 0, 0, 0, 0], [0, 1, 0, 0, -1, 0], [0.5, 0, 1, -1, 0, -0.5]]
DRIVES = {"voltages": {"currents": ROWS}, "currents": {"voltages": ROWS}, "measurements": {"protocol": "adjacent"}}


@pytest.fixture(scope="session")
def references():
    """An uneven ring on a ball, by the result that it is solved for. No witness, which has tests of its own."""
    return {name: Reference(load_study(TABLES | {"drive": drive}), vouch=False) for name, drive in DRIVES.items()}
