"""The part of a check's report that shows what the error would do to an image."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.checking.findings import Findings
from ..analysis.inversion.harm import CONTRAST, RADIUS, REGULARISATION, harm_of
from ..files.folder import OutputFolder
from ..model import geometry
from ..model.errors import InputError
from .maps import Layer
from .page import Page
from .publishing import picture
from .reconstruction import percent, place_of

HARM_PICTURE = "harm.png"
_TITLE = "What it does to an image"


def add_harm(folder: OutputFolder, check: Findings, page: Page, seconds: float) -> dict[str, Any] | None:
    """Returns what the result file keeps. Only measurements and differences have an image."""
    from .cell_maps import cell_map, side_by_side

    study = check.principal.study
    if check.principal.candidate.quantity != "measurements" and not check.reference.baseline:
        return None
    try:
        harm = harm_of(check, seconds)
    except InputError as reason:
        page.sections[_TITLE] = [f"No image was made. {reason}"]
        return {"skipped": str(reason)}
    share = percent(harm.contrast)
    size = f"{'an' if share.startswith(('8', '11 ', '18 ')) else 'a'} {share}"
    if harm.contrast < 1e-5:
        size = "less than a 0.001 %"
    sentence = f"This error looks like {size} change {place_of(study, harm.place)}."
    reach, maps = 100 * max(abs(harm.error).max(), abs(harm.target).max()), []
    layer = Layer("", "% of the conductivity", harm.error, reach, signed=True)
    for name, image, place in (
        ("Your error alone", harm.error, harm.place),
        (f"A {percent(CONTRAST)} target", harm.target, harm.target_place),
    ):
        values = 100 * (np.copysign(abs(image), image.real) if np.iscomplexobj(image) else image)
        maps.append(cell_map(name, study, harm.cells, [replace(layer, name=name, values=values)], place))
    radius = RADIUS * geometry.span_of(harm.cells) / study.unit
    caption = (
        f"The target is {percent(CONTRAST)} more conductive than its surroundings, has a radius of {radius:.2g} "
        f"{study.length_unit}, and lies halfway from the middle to electrode 1. Each image is one linear step, with a "
        f"regularisation of {REGULARISATION:g}, and both have one colour scale."
    )
    page.summary.append(sentence)
    page.sections[_TITLE] = [sentence, picture(folder, HARM_PICTURE, caption, side_by_side(*maps))]
    return {"sentence": sentence, "contrast": harm.contrast, "place": harm.place, "regularisation": REGULARISATION}
