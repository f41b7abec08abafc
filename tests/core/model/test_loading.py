"""Long chains of `extends` and `like`."""

import pytest

import sojourn
from helpers import model, value
from sojourn import InputError
from sojourn.model import loading

CARE = 'costs.a = { use = "per-state", values = 5 }'


def chain(write, length, further=""):
    path = write(model("well", 2, CARE), "m1.toml")
    for n in range(1, length):
        path = write(f'extends = "m{n}.toml"\n' + further.format(f"m{n}.toml"), f"m{n + 1}.toml")
    return path


def test_each_file_is_read_once(db, write, monkeypatch):
    read, reader = [], loading.read_text
    monkeypatch.setattr(loading, "read_text", lambda path: read.append(path) or reader(path))
    path = chain(write, 12, 'costs.b.like = "{0}:costs.a"\ncosts.c.like = "./{0}:costs.a"')
    assert value(sojourn.run(path), "cost") == 3 * 5 * 2
    assert len(read) == 12


def test_a_long_chain_runs(db, write):
    assert value(sojourn.run(chain(write, 25)), "cost") == 10


def test_a_longer_one_names_the_limit_which_can_be_raised_to_its_ceiling(db, write):
    path = chain(write, 200)
    with pytest.raises(
        InputError, match=r"101 models, and the limit is 100.*--allow extends="
    ) as refusal:
        sojourn.run(path)
    assert len(str(refusal.value)) < 1000
    with sojourn.allow(extends=200):
        assert value(sojourn.run(path), "cost") == 10


def test_a_circle_through_like_is_one(db, write):
    write(model("well", 2, 'costs.a.like = "model.toml:costs.a"'), "other.toml")
    with pytest.raises(InputError, match="extends itself"):
        sojourn.run(write('extends = "other.toml"'))


def test_borrowed_copies_count_towards_the_size(db, write):
    write(model("well", 2, CARE.replace("5", repr("1" + " " * 3000))), "lender.toml")
    copies = (f'costs.c{n}.like = "lender.toml:costs.a"' for n in range(50))
    with sojourn.allow(model_size="100kB"), pytest.raises(InputError, match="with this copy"):
        sojourn.run(write(model("well", 2, *copies)))
