"""Describes the installed Sojourn in plain data, for a release's pins and for the tests of them."""

import hashlib
import importlib
import inspect
from pathlib import Path

import click
import numpy as np

import sojourn
import sojourn.components
from sojourn import hooks
from sojourn.api.plugins import options
from sojourn.cli import main
from sojourn.registry import KINDS, Registry

ROOT = Path(__file__).resolve().parents[2]
PUBLIC = ["sojourn"] + [
    f"sojourn.{name}" for name in ("components", "plotting", "stepping", "tables", "testing")
]
VIEWS = "SELECT name FROM sqlite_master WHERE type = 'view' ORDER BY name"
STATISTICS = ["value", "mean", "lower", "upper", "mc_error"]
SAMPLED_ROWS = 8


def signature(function):
    """Each argument as `name`, `name=default` or `*`, which stands before the keyword-only ones."""
    found = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in found:
            found.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        plain = isinstance(each.default, str | int | float | tuple | None)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        found.append(stars + each.name + default)
    return found


def members(name, value):
    """A function's or class's arguments, and those of each member. An attribute has None."""
    if not inspect.isclass(value):
        return {name: signature(value) if inspect.isfunction(value) else None}
    own = [base for base in value.__mro__ if base.__module__.startswith("sojourn")]
    built = own and inspect.isfunction(value.__init__) and not hasattr(value, "model_fields")
    found = {name: signature(value.__init__) if built else None}
    for base in own:
        for member in (*vars(base), *inspect.get_annotations(base)):
            if not member.startswith(("_", "model_")):
                given = getattr(value, member, None)
                is_method = inspect.isfunction(given) or inspect.ismethod(given)
                found[f"{name}.{member}"] = signature(given) if is_method else None
    return found


def python_names(run, scenario):
    """The exports, and the types that a program meets without importing them."""
    modules = map(importlib.import_module, PUBLIC)
    named = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    named |= {f"hook {name}": each for name, each in vars(hooks).items() if name[:8] == "sojourn_"}
    met = {
        "scenario.timing": scenario.timing,
        "scenario.outcomes[...]": scenario.outcomes["life_years"],
        "scenario.strata": scenario.strata,
        "scenario.inputs": scenario.inputs,
        "scenario.starts(...)": scenario.starts(scenario.timing.start_age[0]),
        "sojourn.rerun(...)": sojourn.rerun(run.id, components=[type(scenario.engine.component)]),
    }
    named |= {name: type(each) for name, each in met.items()}
    found = {f"sojourn.Run.{name}": None for name in vars(run) if not name.startswith("_")}
    for name, value in named.items():
        found |= members(name, value)
    return dict(sorted(found.items()))


def commands(command=main, context=None):
    """Each command's arguments, and its flags with their choices."""
    context = context or click.Context(main, info_name="sojourn", **main.context_settings)
    helps = (f"{context.command_path} {flag}" for flag in context.help_option_names)
    found = {flag: {"needed": False, "choices": []} for flag in helps}
    for each in command.params:
        for flag in (*each.opts, *each.secondary_opts):
            choices = list(getattr(each.type, "choices", ()))
            found[f"{context.command_path} {flag}"] = {"needed": each.required, "choices": choices}
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        inner = command.get_command(context, name)
        found[f"{context.command_path} {name}"] = {"needed": False, "choices": []}
        found |= commands(inner, click.Context(inner, context, name))
    return found


def component_options():
    """Each component, and each option's default."""
    registry, found = Registry(), {}
    for kind in KINDS:
        for name, entry in registry.components(kind).items():
            if entry.package.name == "sojourn":
                found[f"{kind} {name}"] = ""
                found |= {f"{kind} {name} {o.name}": o.default for o in options(entry.component)}
    return found


def view_columns(store):
    names = store.sql(VIEWS)["name"]
    return {name: list(store.sql(f"SELECT * FROM {name} LIMIT 0")) for name in names}


def contents(frame):
    """A view's columns, its number of rows, and a hash of them in any order."""
    lines = sorted(frame.to_csv(index=False, header=False).splitlines())
    return [list(frame), len(frame), hashlib.sha256("\n".join(lines).encode()).hexdigest()]


def surface():
    """All that a program may rely on. It runs a model in the current folder."""
    seen = []

    class Spy(sojourn.components.Engine):
        name = "spy"

        def run(self, scenario):
            seen.append(scenario)
            yield sojourn.components.Result("one", {}, np.ones((1, 1)), "share")

    Path("spy.toml").write_text(
        'time.years = 1\nstates = { live = ["a"], start = "a" }\nengine.use = "spy"\n'
    )
    run = sojourn.run("spy.toml", components=[Spy])
    return {
        "python": python_names(run, seen[0]),
        "commands": commands(),
        "components": component_options(),
        "views": view_columns(sojourn.open_store()),
    }


def summary(run, measure):
    """A measure's unit and labels, and for each statistic a few rows and two sums over all.

    The second sum weighs each row by its place, so that rows cannot trade values unseen.
    """
    table = run.table(measure)
    labels = table.drop(columns=STATISTICS, errors="ignore")
    labels = labels.round(9).astype(object).where(labels.notna(), "").astype(str)
    order = labels.sort_values(list(labels)).index if len(labels.columns) else table.index
    text = "\n".join(map(",".join, [list(labels), *labels.loc[order].to_numpy().tolist()]))
    found = {
        "unit": run.measures[measure],
        "rows": len(table),
        "labels": hashlib.sha256(text.encode()).hexdigest()[:16],
    }
    sampled = np.unique(np.linspace(0, len(table) - 1, SAMPLED_ROWS).astype(int))
    for statistic in table.columns.intersection(STATISTICS):
        numbers = table.loc[order, statistic].fillna(0).to_numpy()
        places = np.arange(len(numbers)) * 0.618034 % 1
        sums = [abs(numbers).mean(), (abs(numbers) * places).mean()]
        found[statistic] = [float(each) for each in (*numbers[sampled], *sums)]
    return found


def results(run):
    return {measure: summary(run, measure) for measure in run.measures}


def run_pinned(model, options):
    """`model` is a bundled model's name, or a path from the project's root."""
    return sojourn.run(ROOT / model if model.endswith(".toml") else model, **options)
