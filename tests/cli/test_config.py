"""`--config`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tensormend.cli.config import configured
from tensormend.cli.parser import build

VERBS = build()[1]


def words(text, line="complete", name="site.toml"):
    Path(name).write_text(text, "utf-8")
    verb, *typed = line.split()
    typed += ["--config", name]
    return configured([verb, *typed], VERBS)[0][1 : -len(typed)]


def test_a_site_s_codes_and_bounds_are_heeded(quick):
    table = pd.DataFrame({"a": [10, 55, 30, 40], "b": [1, 55, -1, 4]}, pd.date_range("2024", periods=4, name="time"))
    table.to_csv("in.csv")
    Path("site.toml").write_text(
        '\ufeffoutput = "out.csv"\n[missing]\na = 55\n"*" = -1\n[bounds]\na = [0, 19]', "utf-8"
    )
    assert quick("in.csv --config site.toml")["filled"] == 2
    np.testing.assert_allclose(pd.read_csv("out.csv", index_col=0), [[10, 1], [19, 55], [30, 29.5], [40, 4]], atol=0.5)


@pytest.mark.parametrize(
    ("text", "line", "expected"),
    [
        ("max_gap = 3\nannotate = true\nadd-rows = false", "complete", "--max-gap=3 --annotate"),
        ("extrapolate = false\nindex = ['t', 's']", "complete", "--no-extrapolate --index=t,s"),
        (
            "bounds = [0, inf]\nmissing = [-1, {a = [5, 6]}]",
            "fit",
            "--bounds=0,inf --missing=-1 --missing=a=5 --missing=a=6",
        ),
        ("[bounds]\nPM2.5 = [0, '']\n[kinds]\nwd = 'angle'", "complete", "--bounds=PM2.5=0, --kind=wd=angle"),
        ("[gaps]\nqc = [3, 8]\n[set]\nrank = [4, 8]", "complete", "--gaps=qc=3,8 --set=rank=4,8"),
        ("seed = 1\nsensitivity = 2\n[fit]\nseed = 2", "fit", "--seed=2"),
        ("[bounds]\na = [0, 1]\n[repair.bounds]\nb = [0, 2]", "repair", "--bounds=a=0,1 --bounds=b=0,2"),
        ("seed = 1\n[bounds]\na = [0, 1]\nb = [0, 2]", "complete --seed 2 --bounds a=-5,5", "--bounds=b=0,2"),
        ("gaps = 'x'\neffort = 'fast'\noutput = 'a.csv'", "complete --observed y --method tnn -o b.csv", ""),
        ("extrapolate = true", "complete --no-extrapolate", ""),
        *(("json = true\nbounds = [0, 1]", verb, "--json") for verb in ("methods", "expand", "demo")),
    ],
)
def test_keys_become_the_flags_that_the_command_line_leaves_open(text, line, expected):
    assert words(text, line) == expected.split()


def test_files_are_found_beside_the_config():
    Path("site").mkdir()
    Path("site/stations.csv").touch()
    found = words("domain = 'sea.nc'\n[coords]\nsite = 'stations.csv'", name="site/a.toml")
    assert found == ["--domain=sea.nc", f"--coords=site={Path('site/stations.csv')}"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bonds = [0, 1]", "no verb has a flag 'bonds' (did you mean bounds?)"),
        ("[fit]\nannotate = true", "fit has no flag 'annotate'"),
        ("effort = fast", "not valid TOML: Invalid value (at line 1"),
        ("annotate = 'yes'", "annotate takes true or false"),
        ("seed = 1.5", "seed takes a whole number"),
        ("[effort]\na = 1", "effort takes a value, and not a table"),
        ("config = 'other.toml'", "no verb has a flag 'config'"),
    ],
)
def test_a_bad_file_is_refused_by_its_key(refusal, text, cause):
    Path("site.toml").write_text(text)
    assert cause in refusal("complete in.csv -o out.csv --config site.toml")
