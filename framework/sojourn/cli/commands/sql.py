import click

from sojourn.cli import options
from sojourn.cli.output import print_frame


@click.command("sql", cls=options.Command)
@click.argument("query")
@options.format_option
def command(query: str, form: str) -> None:
    """Run one read-only query on the run history.

    The views are run_history, run_parameters, run_results, run_data and run_components.
    """
    print_frame(options.open_store().sql(query), form)
