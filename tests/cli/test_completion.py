import subprocess

import pytest

from tests.support.cli import alignstream


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("disc", "discover"), ("run --kafka-to", "--kafka-topic"), ("run --format par", "parquet")],
)
def test_bash_completes(typed, offered):
    script = alignstream("completion", "bash").stdout
    ask = f"""
        COMP_WORDS=(alignstream {typed}); COMP_CWORD={len(typed.split())}
        $(complete -p alignstream | grep -o '_shtab[a-z_]*'); echo "${{COMPREPLY[@]}}"
    """
    done = subprocess.run(["bash"], input=script + ask, capture_output=True, text=True, check=True)
    assert done.stdout.split() == [offered]


def test_the_script_for_zsh_names_the_options():
    script = alignstream("completion", "zsh").stdout
    assert script.startswith("#compdef alignstream")
    assert "--end-activity" in script
