"""What TensorBoard and the progress bar show after each epoch of training."""

import functools
import re
from collections.abc import Mapping
from typing import Any

from torch import Tensor

from fdfans_torch.cli.train_settings import TrainSettings
from fdfans_torch.io.reports.figures import shown
from fdfans_torch.methods.candidate import Candidate, evaluate
from fdfans_torch.methods.plain_beams import with_some_beams
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.knowledge import as_seen, knowledge_of
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.model.traits import has_beams
from fdfans_torch.solving.solve import allocate
from fdfans_torch.warm_start.data import Examples
from fdfans_torch.warm_start.proposer import Rule
from fdfans_torch.warm_start.start import starts_by
from fdfans_torch.warm_start.trials import TRAINED

_INSTANCES, _INSTANCES_WITH_BEAMS = 64, 16  # a scan costs far more than the loss
_EPOCHS_A_PICTURE = 10


class Monitor:
    """The validation value of the network's starts as they are, beside fixed references."""

    def __init__(
        self,
        settings: TrainSettings,
        validation: Examples,
        trained: Rule,
        controls: Mapping[str, Rule],
        bar: Any,
    ) -> None:
        count = _INSTANCES_WITH_BEAMS if has_beams(validation.problem) else _INSTANCES
        self._settings, self._examples, self._bar = settings, validation[:count], bar
        self._trained, self._controls = trained, controls
        problem = self._examples.problem
        knowledge = knowledge_of(problem)
        # On a few true channels, luck would move the curves.
        if knowledge.is_partial and knowledge.is_typical(knowledge.known(problem)):
            problem, found = as_seen(problem, settings.solver.seed), self._examples.allocation
            layout = Layout(found.positions, found.tx, found.rx)
            value = allocate(problem, layout, scheme=settings.scheme).value
            self._examples = self._examples.replace(problem=problem, value=value)

    def _start(self, rule: Rule) -> Candidate:
        settings = self._settings
        problem = self._examples.problem.to(settings.device)
        layouts = starts_by(rule, problem, settings.scheme, settings.solver)
        scheme = find_scheme(settings.scheme)
        found = (evaluate(problem, with_some_beams(problem, each), scheme) for each in layouts)
        return functools.reduce(Candidate.or_better, found).to("cpu")

    @functools.cached_property
    def _references(self) -> dict[str, float]:
        means = {name: self._mean(self._start(rule).merit) for name, rule in self._controls.items()}
        return means | {"cold solver": self._mean(self._examples.value)}

    def _mean(self, merit: Tensor) -> float:
        """Of merits [B], in the objective's unit."""
        return float(shown(self._examples.problem, merit.clamp(min=0)).nanmean())

    def __call__(self, writer: Any, epoch: int) -> None:
        start = self._start(self._trained)
        means = {TRAINED: self._mean(start.merit), **self._references}
        # Each name becomes a folder, which TensorBoard draws as one line of the chart.
        lines = {re.sub(r"\W+", "_", name): mean for name, mean in means.items()}
        word = "WSR" if goal_of(self._examples.problem).is_weighted_sum else "value"
        writer.add_scalars(f"validation_{word.lower()}", lines, epoch)
        last = epoch + 1 == self._settings.epochs
        if self._settings.plots and (epoch % _EPOCHS_A_PICTURE == 0 or last):
            self._picture(writer, start.layout, epoch)
        self._bar.set_postfix_str(f"validation {word} {means[TRAINED]:.4f}", refresh=False)
        self._bar.update(epoch + 1 - self._bar.n)

    def _picture(self, writer: Any, proposed: Layout, epoch: int) -> None:
        from fdfans_torch.plots.style import house_style, pixels_of
        from fdfans_torch.plots.warm_start import proposal_figure

        solved = self._examples.allocation.layout
        with house_style():
            figure = proposal_figure(
                self._examples.problem, proposed, solved, self._settings.scheme
            )
            writer.add_image("layouts", pixels_of(figure), epoch, dataformats="HWC")
