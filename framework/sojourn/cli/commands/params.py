import click

from sojourn.cli import options
from sojourn.cli.output import print_frame


@click.group("params", cls=options.Group)
def command() -> None:
    """Work with parameter sets. NAME@VERSION picks an older version."""


@command.command("list")
@options.format_option
def list_(form: str) -> None:
    """List every version of every parameter set."""
    from sojourn.api.parameters import list_parameter_sets

    print_frame(list_parameter_sets(options.open_store()), form)


@command.command()
@click.argument("name")
@options.format_option
def show(name: str, form: str) -> None:
    """Print each value with its unit, origin and source."""
    from sojourn.api.parameters import show_parameter_set

    print_frame(show_parameter_set(options.open_store(), name), form)
