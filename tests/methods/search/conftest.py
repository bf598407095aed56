import pytest
import torch

from fdfans_torch.methods.candidate import evaluate
from fdfans_torch.methods.plain_beams import matched_beams
from fdfans_torch.methods.search.field import Field
from fdfans_torch.methods.search.model_building import model_around
from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.model.traits import has_beams


@pytest.fixture
def anchored():
    """Makes a problem's local model at the home layout, and that layout as a point."""

    def make(problem, smoothing=0.1, precision=torch.float64):
        scheme = SCHEMES["fd_fans"]
        layout = scheme.home(problem)
        layout = matched_beams(problem, layout) if has_beams(problem) else layout
        field = Field.of(problem, precision)
        model = model_around(problem, field, evaluate(problem, layout, scheme), smoothing)
        return model, field.point(layout, problem.wavelength)

    return make
