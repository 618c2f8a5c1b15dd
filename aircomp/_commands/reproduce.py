from typing import Any

import click

from aircomp._commands.options import given, run_options
from aircomp._commands.running import Request
from aircomp._experiments.paper import STUDIES


@click.command()
@click.option("--realizations", type=int, help="Channel draws for each point.  [default: 500]")
@run_options
def reproduce(**options: Any) -> int:
    """Run the paper's three experiments.

    They go to DIR/convergence, DIR/antennas and DIR/devices.
    """
    from aircomp._experiments.definition import define

    request = Request.taken_from(options, "paper")
    return request.carry_out({request.out / name: define(study | given(options)) for name, study in STUDIES.items()})
