import sys
import threading
from types import SimpleNamespace

from validation.commands import console


def test_a_silent_step_gets_signs_of_life(monkeypatch):
    said, heard = [], threading.Event()
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=said.append, flush=heard.set))
    with console.signs_of_life(0.01):
        assert heard.wait(60)
    assert said[0].startswith("still working")
