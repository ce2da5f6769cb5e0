"""``rll atlas``."""

from __future__ import annotations

import sys
from pathlib import Path

import click

from rll.commands.common import check_outputs, exit_status, plot_option, study_options
from rll.commands.output import save_picture


@click.command()
@plot_option("Save a figure of the bounds.")
@study_options
def atlas(plot: Path | None, out: Path | None, jobs: int | None, scheduler: str | None) -> int:
    """Print the Shannon capacities and bounds of many constraints, as Markdown."""
    check_outputs(plot=plot, out=out)

    from rll.reports.atlas import atlas_page, atlas_tasks, plot_atlas
    from rll.studies.runner import check_study, run_study

    check_study(out, jobs, scheduler)
    tasks = atlas_tasks()
    study = run_study(list(tasks.values()), out, jobs, scheduler, sys.stderr.isatty())
    if not study.failures:
        results = dict(zip(tasks, study.outcomes, strict=True))
        click.echo(atlas_page(results, plot), nl=False)
        if plot is not None:
            save_picture(plot, lambda ax: plot_atlas(results, ax))
    # Some rows are known not to settle, and the page says which.
    return exit_status([], study.failures, study.notes)
