"""`gen-scheme sample`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import InputError
from . import options
from .output import print_json

if TYPE_CHECKING:
    from ..runtime.session import Running

_PLOTTED_DRAWS = 2000


@click.command("sample")
@click.argument("file", type=options.FILE)
@options.schemes("euler")
@options.rules("metropolis")
@click.option("--dt", "dts", type=options.NUMBERS, help="Time steps. [default: tuned, then fixed]")
@click.option(
    "--steps", type=options.COUNT, help="Measured steps. [default: 1e4; more for particles]"
)
@click.option("--chains", type=options.COUNT, help="Chains. [default: 256; fewer for large d]")
@click.option("--warmup", type=options.COUNT, help="Steps before those. [default: 20%, ≥ 1000]")
@click.option("--thin", type=options.COUNT, help="Store one position in this many. [default: 1]")
@click.option("--unwrapped", is_flag=True, help="Store positions without wrapping them.")
@click.option("--output", "-o", type=options.FILE, help="Save draws: .npz, .npy, .csv, .nc, .xyz.")
@click.option(
    "--layout",
    type=click.Choice(["array", "variables"]),
    help="Of a .nc file. [default: array for particles, else a variable for each coordinate]",
)
@click.option("--plot", type=options.FILE, help="Draw traces and marginals: .png, .pdf or .svg.")
@options.values
@options.running
@options.reporting
def command(
    file: Path,
    schemes: list[str] | None,
    rules: list[str] | None,
    dts: list[float] | None,
    steps: int | None,
    chains: int | None,
    warmup: int | None,
    thin: int | None,
    unwrapped: bool,
    output: Path | None,
    layout: str | None,
    plot: Path | None,
    beta: float | None,
    assignments: tuple[str, ...],
    seed: int | None,
    running: "Running",
    as_json: bool,
    quiet: bool,
) -> None:
    """Run chains on the model in FILE, and print means with standard errors."""
    from ..runtime import arguments
    from ..runtime.files import PLOT_SUFFIXES, writable
    from ..runtime.run import Run
    from ..runtime.sampling import default_steps, sample, save_output
    from ..runtime.saving import checked_output
    from ..runtime.session import open_session
    from .samplers import build_samplers

    schemes, rules = schemes or ["euler"], rules or ["metropolis"]
    step_sizes = [arguments.positive("dt", dt) for dt in dts] if dts else [None]
    given_steps = None if steps is None else arguments.whole("steps", steps)
    output = output and checked_output(output, layout)
    plot = plot and writable(plot, PLOT_SUFFIXES)
    if (output or plot) and len(schemes) * len(rules) * len(step_sizes) > 1:
        raise InputError("--output and --plot hold one run; give one scheme, one rule and one dt")

    with open_session(**running) as session:
        seed = session.seed(seed)
        model = options.load_model(file, beta, assignments)
        samplers = [sampler._dynamics for sampler in build_samplers(model, schemes, rules, quiet)]
        length = given_steps or default_steps(samplers[0].model)
        if thin is None and plot and not output and not samplers[0].model.particles:
            thin = session.remember("thin", lambda: max(1, length // _PLOTTED_DRAWS))
        runs: list[Run] = []
        for run in sample(
            samplers,
            session,
            dts=step_sizes,
            steps=length,
            chains=chains,
            warmup=warmup,
            thin=thin,
            seed=seed,
            start=None,
            store=bool(output or plot),
            unwrapped=unwrapped,
            output=output,
            source=model,
        ):
            if not as_json:
                click.echo(f"\n{run}" if runs else run)
            runs.append(run)
        if as_json:
            print_json(
                [row for run in runs for row in run.rows()],
                runs[0].settings if runs else {},
                seed,
                interrupted=session.interrupted,
                runs=[{key: run.to_dict()[key] for key in ("settings", "trouble")} for run in runs],
                warnings=[message for run in runs for message in run.warnings],
            )
        if runs:
            save_output(runs[0], session, output, layout)
        if plot and not session.interrupted:
            runs[0].plot(plot)
