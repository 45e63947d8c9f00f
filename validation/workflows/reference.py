"""The reference of a check, which may start from a stored result."""

from pathlib import Path

from ..analysis.checking.reference import Answer
from ..files.results import RESULT_FILE, load_result
from ..files.study.loading import load_study
from ..files.study.settings import checked_options
from ..model.errors import InputError
from ..model.fingerprint import fingerprint
from ..solvers import registry


class Reference(Answer):
    """A study's best answer and its cross-check, which are kept from one ``check`` to the next."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for solver in registry.solvers():
            taken = {key: own for key, own in self.options.items() if key in solver.method_options}
            self.options = self.options | checked_options(solver.name, taken, f"the options of {solver.name}")

    def reuse(self, path: str | Path) -> None:
        """Start from a stored result of the same study."""
        path = Path(path) / RESULT_FILE if Path(path).is_dir() else Path(path)
        stored = load_result(path)
        if fingerprint(load_study(path)) != fingerprint(self.study):
            raise InputError(f"{path} is the result of another study. Give one of this study, or leave it out.")
        self.adopt(stored)
