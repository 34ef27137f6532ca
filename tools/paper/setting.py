"""The quick and the full setting, and where results go."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from known import measuring
from matplotlib.figure import Figure

from qecsplit.config.tasks import load_tasks

CONFIGS = Path(__file__).parents[2] / "configs" / "paper"


@dataclass(frozen=True)
class Setting:
    quick: bool
    folder: Path

    @property
    def distance(self) -> int:
        """Of the surface code. Only the full setting's results can be set beside the paper's."""
        return 5 if self.quick else 11

    def problem(self, config: str, **changes: object) -> measuring.Problem:
        return measuring.compiled(**load_tasks(CONFIGS / f"{config}.toml", changes)[0].config.settings())

    def surface(self, **changes: object) -> measuring.Problem:
        return self.problem("surface-d11", **{"distance": self.distance, **changes})

    def remembered(self, name: str, work: Callable[..., Any], *arguments: object, **options: object) -> Any:
        return measuring.remembered(self.folder / "runs" / f"{name}.json", lambda: work(*arguments, **options))

    def save(self, figure: Figure, name: str) -> None:
        for axes in figure.axes:
            axes.grid(alpha=0.25)
            axes.legend(fontsize="small")
        figure.savefig(self.folder / f"paper-{name}.png", dpi=110)


def panels(count: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.6 * count, 3.8), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]
