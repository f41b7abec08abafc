import numpy as np
import pytest

import sojourn
from sojourn.api.plugins import options
from sojourn.components import Analysis, Mortality, Result
from sojourn.registry import KINDS, Registry
from sojourn.testing import ConformanceError, check_component
from sojourn.testing.conformance import check_in

BUILT_IN = [(kind, name) for kind in KINDS for name in Registry().components(kind)]


@pytest.mark.parametrize(("kind", "name"), BUILT_IN)
def test_every_built_in_keeps_its_contract(db, tmp_path, kind, name):

    component = Registry().find(kind, name).component
    check_in(sojourn.open_store(db), tmp_path, component)
    assert [option.name for option in options(component) if not option.about] == []


def risk(context):
    return context.variable("risk")


def scribble(context):
    context.age[...] += 1
    return 0.01


@pytest.mark.parametrize(
    ("hazard", "fault"),
    [
        (lambda context: np.ones(11), "shape"),
        (lambda context: -context.age, "negative"),
        (lambda context: np.random.default_rng().random(), "not deterministic"),
        (lambda context: risk(context).mean(), "chunk size"),
        (lambda context: 1e-4 * context.age.max(), "other ages"),
        (lambda context: np.array([[0.01], [0.02]]), "shape|axes"),
        (lambda context: 0.01 * context.step_length, "units are not years"),
        (scribble, "read-only"),
    ],
)
def test_each_kind_of_fault_is_found(hazard, fault):
    class Faulty(Mortality):
        """A hazard with a fault."""

        name = "faulty"

        def hazard(self, context):
            return hazard(context)

    with pytest.raises(ConformanceError, match=f"faulty: .*({fault})"):
        check_component(Faulty)


@pytest.mark.parametrize(
    ("change", "unit", "fault"),
    [
        (lambda values: values - values.mean(), "years", "chunk size"),
        (lambda values: values, "", "has no unit"),
        (lambda values: values * np.nan, "years", "NaN"),
    ],
)
def test_an_analysis_is_held_to_it_too(change, unit, fault):
    class Faulty(Analysis):
        """An analysis with a fault."""

        name = "faulty"

        def extend(self, scenario, results):
            yield Result("odd", results[0].axes, change(results[0].values), unit, total=True)

    with pytest.raises(ConformanceError, match=fault):
        check_component(Faulty)


def test_the_command_checks_by_name(cli):
    assert cli("plugins", "check", "rates", "--format", "csv").stdout.endswith(
        "rates,sojourn,ok,\n"
    )
    assert "did you mean 'rates'" in cli("plugins", "check", "rats").stderr
    assert "table, select, beyond" in cli("plugins", "list").stdout
    assert "`uptake` | `1` | The share" in cli("plugins", "show", "effect").stdout
