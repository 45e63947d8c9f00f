"""The report of ``run`` and ``solve``."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..analysis.comparison import percent
from ..analysis.fields import Field
from ..analysis.result import Result
from ..files.folder import OutputFolder
from ..files.outputs import CHART_FILE, DENSITY_PICTURE, REPORT_FILE
from ..model.solution import UNITS
from .maps import Layer, Map
from .page import PAGE_CELLS, Block, Page, Picture, Table
from .repeating import command_line, how_to_repeat
from .screen import error_meaning, with_error
from .verdict import paragraphs

_LAYERS = {
    "element_difference": ("{second} less {first}", "V", 0.0),
    "difference_in_errors": ("Difference over its error", "errors", 3.0),
    "difference": ("Walks less boundary elements", "V", 0.0),
    "potential": ("Potential", "V", 0.0),
    "potential_imag": ("Potential, imaginary part", "V", 0.0),
}
_PICTURES = {
    "mesh.png": "The mesh.",
    "current_density.png": "The current density.",
    DENSITY_PICTURE: "The current density on one electrode.",
    "paths.png": "Sample paths.",
}


def write_run_report(folder: OutputFolder, result: Result, fields: Mapping[str, Field]) -> None:
    """``fields`` are the run's, by file name. Pictures that are in the folder already are taken in."""
    study = result.study
    assert study is not None
    summary = paragraphs(result)
    summary += [f"{solver} failed: {reason}" for solver, reason in result.failures.items()]
    summary += [f"{own.solver} did not reach its tolerance." for own in result.missed]
    summary += [note for note in (*study.notes, *result.notes) if note not in summary]
    settings = {name: own.settings for name, own in result.solutions.items()}
    sections = {
        "Results": [_solvers(result), *_pictures(folder, {CHART_FILE: "The results asked for."}), *_tables(result)],
        "Maps": [*_maps(result, fields), *_pictures(folder, _PICTURES)],
        "To repeat this run": how_to_repeat(study, folder.path, _command(folder, result), settings),
    }
    headline = result.verdict or ("solved" if result.exit_status == 0 else "inconclusive")
    page = Page(f"{study.name}, by {', '.join(result.solutions)}", headline, summary, sections)
    folder.write_text(REPORT_FILE, page.html())


def _command(folder: OutputFolder, result: Result) -> str:
    """A line for each solver, because each has its own settings."""
    flags = {"only_electrodes": "electrode", "only_probes": "probe"}
    known = (
        "tolerance",
        "relative",
        "order",
        "paths",
        "seed",
        "scheme",
        "step",
        "local_time",
        "assembler",
        "level",
        "preset",
        "resolution",
    )
    lines = [command_line("run", folder.path, [], {}) + "  # with the study's own settings"] if result.verdict else []
    for name, own in result.solutions.items():
        chosen = [
            word for key, flag in flags.items() for n in own.settings.get(key, ()) for word in (f"--{flag}", str(n))
        ]
        options = {"solver": name} | {key: own.settings.get(key) for key in known}
        lines.append(command_line("solve", folder.path, chosen, options))
    return "\n".join(lines)


def _solvers(result: Result) -> Table:
    rows = [["solver", "relative error", "time", "work", "± is"]]
    for own in result.solutions.values():
        work = ", ".join(f"{own.details[key]:,} {key}" for key in ("triangles", "cells", "paths") if key in own.details)
        meaning = error_meaning(own)
        rows.append([own.solver, percent(own.relative_error), f"{own.seconds:.1f} s", work, meaning])
    return Table("Solvers", rows)


def _tables(result: Result) -> Iterator[Block]:
    assert result.study is not None
    for name in dict.fromkeys([result.study.asked, "probes"]):
        solutions = [own for own in result.solutions.values() if name in own and own[name].value.size]
        if not solutions:
            continue
        shape = solutions[0][name].value.shape
        places = np.unravel_index(np.arange(min(math.prod(shape), PAGE_CELLS)), shape)
        last = {"probes": "probe", "measurements": "measurement", "power": "pattern"}.get(name, "electrode")
        columns = [[title, *map(str, own + 1)] for title, own in zip(["pattern", last][-len(shape) :], places)]
        for own in solutions:
            columns.append(
                [own.solver, *with_error(own[name].value[places].tolist(), own.error_bar(name)[places].tolist())]
            )
        marked: frozenset[tuple[int, int]] = frozenset()
        for difference in [
            own for own in (result.comparison.differences if result.comparison else ()) if own.name == name
        ][:1]:
            marked = frozenset((int(row) + 1, len(columns)) for row in np.flatnonzero(difference.excess[places] > 1))
            columns.append([" − ".join(difference.solvers[::-1]), *(f"{own:+.1e}" for own in difference.value[places])])
            columns.append(["allowed", *(f"{own:.1e}" for own in difference.allowed[places])])
        yield Table(f"{name.capitalize()} ({UNITS[name]})", list(zip(*columns)), marked)


def _pictures(folder: OutputFolder, captions: Mapping[str, str]) -> list[Block]:
    return [
        Picture(text, path.read_bytes()) for name, text in captions.items() if (path := folder.path / name).is_file()
    ]


def _maps(result: Result, fields: Mapping[str, Field]) -> Iterator[Block]:
    labels = fields["electrodes.vtu"].mesh.vertices if "electrodes.vtu" in fields else np.zeros((0, 3))
    names = dict(zip(("first", "second"), (name for name, own in result.solutions.items() if own.potential_at)))
    flat = result.study is not None and result.study.dimension == 2
    for name, where in (("surface.vtu", "The surface"), ("slice.vtu", "A slice")):
        if (own := fields.get(name)) is None:
            continue
        layers = [
            Layer(text.format(**names), unit, own.on_vertices[key], reach)
            for key, (text, unit, reach) in _LAYERS.items()
            if key in own.on_vertices
        ]
        walked = " The walks' values are spread from the walked points." if "difference" in own.on_vertices else ""
        if layers:
            make = Map.of_slice if flat or name == "slice.vtu" else Map
            yield make(
                f"{where}, in pattern {result.pattern}.{walked}", own.mesh.vertices, own.mesh.triangles, layers, labels
            )
