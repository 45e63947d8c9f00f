import base64
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html import escape

import pytest

from validation import Reference, check, load_study, run

HOSTILE = "</script><script>document.title='run'</script><b id=mine>&amp;"
STUDY = replace(
    load_study(
        {
            "body": {"shape": "ball", "radius": 1, "conductivity": 1},
            "electrodes": {"centres": [[0, 0, 1], [0, 1, 0], [1, 0, 0]], "radius": 0.4, "contact_impedance": 0.5},
            "drive": {"voltages": [[1, -1, 0], [0, 1, 1]]},
        }
    ),
    name=HOSTILE,
)
# Drags each map, and leaves in the page what it saw.
PROBE = """<script>
document.body.dataset.seen = btoa(JSON.stringify([...document.querySelectorAll("figure.map")].map((figure) => {
  const canvas = figure.querySelector("canvas"), before = canvas.toDataURL();
  canvas.dispatchEvent(new PointerEvent("pointermove", { buttons: 1, movementX: 60 }));
  return { painted: Number(figure.dataset.painted), turned: canvas.toDataURL() !== before };
})));
</script>"""

# A headless window cannot be as narrow as a phone, and a frame can.
PHONE = """const page = contentDocument, root = page.documentElement;
const widths = [...page.querySelectorAll('img, canvas')].map((own) => own.clientWidth);
this.ownerDocument.body.dataset.seen = btoa(JSON.stringify([root.clientWidth, root.scrollWidth, ...widths]))"""
browser = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")


@pytest.fixture(scope="module", params=["check", "run"])
def report(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    if request.param == "check":
        reference = Reference(STUDY, vouch=False)
        check(STUDY, -reference.values().value, reference=reference, output=folder)
    else:
        run(STUDY, folder, pictures=False, map_paths=256, tolerance=1e-2)
    return folder / "report.html"


def test_it_is_one_offline_file_with_the_verdict_first(report):
    page = report.read_text("utf-8")
    verdict = json.loads(report.with_name("result.json").read_text())["verdict"]
    assert page.index(f"<h1>{verdict}</h1>") < page.index("<table>") < page.index("To repeat")
    assert not re.search(r"""(src|href)=(?!"data:)|https?://|url\(""", page)
    assert HOSTILE not in page


def in_browser(html, folder):
    """The page after its scripts have run, and what they left in ``data-seen``."""
    (probed := folder / "probed.html").write_text(html, "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom" + (" --no-sandbox" if os.geteuid() == 0 else "")
    command = ["chromium", *flags.split(), f"--user-data-dir={folder / 'profile'}", probed.as_uri()]
    page = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    return page, json.loads(base64.b64decode(re.search(r'data-seen="(.*?)"', page)[1]))


@browser
def test_nothing_overflows_a_phone(report, tmp_path):
    frame = f'<iframe width=360 height=700 onload="{PHONE}" srcdoc="{escape(report.read_text("utf-8"))}"></iframe>'
    _, (window, content, *pictures) = in_browser(f'<meta charset="utf-8"><body>{frame}', tmp_path)
    assert content <= window <= 360 and pictures and all(250 < width <= window for width in pictures)


@browser
def test_a_browser_draws_and_turns_the_maps_and_keeps_names_as_text(report, tmp_path):
    page, seen = in_browser(report.read_text("utf-8") + PROBE, tmp_path)
    assert seen
    assert all(own["painted"] > 50_000 and own["turned"] for own in seen)
    assert "<title>run</title>" not in page
    assert '<b id="mine">' not in page
    assert "&lt;b id=mine&gt;" in page
