"""The study that docs/fitting.md walks through."""

import shlex

from helpers import code_blocks


def test_the_commands_print_what_the_page_shows(cli, write):
    write(code_blocks("fitting.md", "toml")[0], "smokers.toml")
    printed = ""
    for block in code_blocks("fitting.md", "sh")[:2]:
        for line in block.replace("\\\n", "").splitlines():
            command, _, target = line.partition(" > ")
            done = cli(*shlex.split(command)[1:])
            assert done.exit_code == 0, done.stderr
            printed += done.stdout
            if target:
                write(done.stdout, target)
    assert code_blocks("fitting.md", "text")[0] in printed
