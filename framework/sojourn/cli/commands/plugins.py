import click

from sojourn.cli import options
from sojourn.cli.output import print_frame


@click.group("plugins", cls=options.Group)
def command() -> None:
    """Work with plugins."""


@command.command("list")
@options.format_option
def list_(form: str) -> None:
    """List every installed component."""
    import pandas as pd

    from sojourn.api.progress import say
    from sojourn.registry import KINDS, Registry

    registry = Registry()
    rows = [
        (kind, name, entry.package.name, entry.package.version)
        for kind in KINDS
        for name, entry in registry.components(kind).items()
    ]
    say(registry.problems)
    print_frame(pd.DataFrame(rows, columns=["kind", "name", "package", "version"]), form)
