"""What the commands that compute do once they know their experiments."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aircomp._commands.report import show_report
from aircomp._runner.placement import Layout
from aircomp._runner.ray.submission import how_to_fetch, lasting_folder
from aircomp._text import printable

if TYPE_CHECKING:
    from aircomp._experiments.experiment import Experiment


@dataclass(frozen=True)
class Request:
    out: Path
    address: str | None
    layout: Layout
    retry: bool
    ray: bool

    @classmethod
    def taken_from(cls, options: dict[str, Any], default_name: str) -> "Request":
        """Removes the options on how to run, and leaves those on what to compute."""
        out = lasting_folder((options.pop("out") or Path("results", default_name)).expanduser())
        layout = Layout(options.pop("workers"), options.pop("actors"))
        return cls(out, options.pop("address"), layout, options.pop("retry"), options.pop("ray"))

    def carry_out(self, experiments: "dict[Path, Experiment]") -> int:
        """Returns the exit status."""
        from aircomp._runner.run import RunOptions, run

        run(experiments, RunOptions(self.address, self.layout, self.retry, ray=self.ray))
        failed = 0
        for folder, experiment in experiments.items():
            table = show_report(folder).table
            asked = table["method"].isin([method.name for method in experiment.methods])
            failed += table.loc[asked & table["point"].isin([point.id for point in experiment.points]), "failed"].sum()
        if failed:
            click.echo(f"{failed} rows failed. Their `error` column says why, and --retry computes them again.")
        if advice := how_to_fetch(self.out):
            click.echo(printable(advice))
        return int(failed > 0)
