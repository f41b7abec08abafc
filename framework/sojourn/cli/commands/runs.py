import click

from sojourn.cli import options
from sojourn.cli.output import print_frame, print_headlines, printable


@click.group("runs", cls=options.Group)
def command() -> None:
    """Look into the run history."""


@command.command("list")
@options.format_option
def list_(form: str) -> None:
    """List the runs, oldest first."""
    history = options.open_store().sql("SELECT * FROM run_history ORDER BY run_id")
    print_frame(
        history.drop(columns=["digest", "error"]) if form == "table" else history, form, figures=3
    )


@command.command()
@click.argument("run")
@click.option("--measure", help="Print every row of this measure.")
@options.format_option
def show(run: str, measure: str | None, form: str) -> None:
    """Show a run's record and its headline results."""
    found = options.open_store().run(run)
    if measure is not None:
        print_frame(found.table(measure), form)
        return
    if form == "table":
        facts = {
            "Run": f"{found.id}, {found.status}",
            "Model": found.model,
            "Label": found.label,
            "Error": found.error,
            "Parameters": found.parameter_set,
            "Overrides": ", ".join(f"{k}={v}" for k, v in found._about["overrides"].items()),
            "Draws": f"{found.draws:,}, seed {found.seed}",
            "Started": f"{found.started_at:%Y-%m-%d %H:%M:%S} UTC",
            "Versions": ", ".join(f"{k} {v}" for k, v in found._about["versions"].items()),
            "Digest": found.digest,
            "Measures": ", ".join(found.measures),
        }
        for name, fact in [*facts.items(), *(("Note", note) for note in found.notes)]:
            if fact:
                click.echo(printable(f"{name + ':':<12}{fact}"))
        click.echo()
    print_headlines(found, form)
