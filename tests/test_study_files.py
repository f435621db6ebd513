"""Study files as people save and type them."""

import codecs
import random
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from vgdist import InputError, Study
from vgdist.simulation.simulate import simulate
from vgdist.study.checks import check_study
from vgdist.study.levels import level_groups
from vgdist.study.payoff_table import PayoffSection

STUDY = (Path(__file__).parent / "data" / "study.toml").read_text(encoding="utf-8")


def edited(*pairs):
    text = STUDY
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new, 1)
    return text


@pytest.fixture
def read(tmp_path):
    def read(content, *overrides):
        file = tmp_path / "mon étude 1.toml"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Study.from_file(file, overrides=overrides)

    return read


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + STUDY.encode(),
        STUDY.encode("utf-16"),
        STUDY.encode("utf-16-be"),
        STUDY.encode("utf-32"),
        STUDY.replace("\n", "\r\n"),
        STUDY.replace("\n", "\r"),
        ("# modèle à 5 €\n" + STUDY).encode("cp1252"),
        edited(
            ("[model]", "[Model]"), ("sigma", "SIGMA"), ('"dgbs"', '"DGBS"'), ('"call"', '"Call"')
        ),
        edited(("up-and-in", "Up_And_In")),
        edited(("16384", '"2^14"')),
        edited(("16384", "1.6384e4"), ("= 0.1927", '= "0.1927"'), ("= 16 ", '= " 16 " ')),
        edited(("[2, 4, 8,", "[8, 2, 2, 4, 256.0,")),
        edited(('"sobol"', "“sobol”"), ("-0.2859", "−0.2859")),
        edited(("n = 16384", "prune = True\nn = 16384")),
    ],
    ids=range(14),
)
def test_other_spellings_give_the_same_study(read, content):
    assert read(content) == read(STUDY)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("= 0.1927", "= 0,1927", r"line 8: .* comma"),
        ("= 0.1927", '= "0,1927"', r"\[model\] sigma: .* comma"),
        ("= 0.0548", "= 5.48%", r"line 10: .* percent"),
        ("= 0.0548", '= "5.48 %"', r"rate: .* percent"),
        ("= 0.0548", "= .0548", r"line 10: .* digit on each side"),
        ("16384", "2^14", r"line 18: .* \"2\^14\", with the quotes"),
        ('"dgbs"', "dgbs", r"line 16: .* quotes"),
        ("sigma =", "sgima =", r"\[model\]: the key 'sgima' is unknown. Did you mean sigma"),
        ("[sampling]", "[sampling]\nseed = 3", r"'seed' is unknown. It belongs in the first lines"),
        ("[payoffs.asian]", "[payoff.asian]", r"Did you mean payoffs"),
        ("sigma =", "Sigma = 1\nsigma =", r"sigma is given twice"),
        ('"sobol"', '"sobel"', r"points: 'sobel' is unknown. Did you mean sobol"),
        ("= 0.40504", "= 2027-03-19", r"maturity: 2027-03-19 is a date"),
        ("= 0.40504", '= "19/03/2027"', r"maturity: .* is a date"),
        ("= 0.40504", '= "3/2027"', r"maturity: .* is a date"),
        ("= 0.40504", "= 1/12", r'fraction outside quotes. Write "1/12"'),
        ("= 0.40504", '= "1/0"', r"maturity: '1/0' divides by 0"),
        ("= 0.40504", '= "6m"', r'maturity: .* Write "6/12"'),
        ("= 0.40504", "= 6m", r'line .* Write "6/12"'),
        ('= "continuous"', '= "Monthly"', r"monitoring = 12 if the maturity is 1"),
        ('= "continuous"', "= [1/12, 2/12]", r'Write "1/12"'),
        ("sigma =", "strike = 1\nsigma =", r"It belongs in a table such as \[payoffs"),
        ("= 0.40504", "= nan", r"maturity: nan is not a finite"),
        ("= 0.0548", "= -inf", r"rate: -inf is not a finite"),
        ("= 0.1927", "= 0", r"sigma is 0 and must be positive"),
        ("= 0.2505", "= -1", r"nu is -1 and must be positive"),
        ("spot = 100", "spot = 0", r"spot is 0 and must be positive"),
        ("= 120", "= -120", r"\[payoffs.barrier\]: barrier is -120 and must be positive"),
        ("= 16 ", "= 0 ", r"replicates: the value is 0 and must be positive"),
        ("= 16 ", "= 2.5 ", r"replicates: 2.5 is not a whole"),
        ("= 16 ", "= true ", r"replicates: True is not a number"),
        ("= -0.2859", "= 4", r"\(theta \+ sigma²/2\)·nu is 1.007 and must be below 1"),
        ("16384", '"2^33"', r"n: .* the limit is 4,294,967,296"),
        ("128, 256]", '128, "2^31"]', r"m: .* the limit is 1,073,741,824"),
        ("= 16 ", "= 1000000 ", r"240,000,000 results and the limit"),
        ("strike = 100\nbarrier", "barrier", r"\[payoffs.barrier\]: strike is missing"),
        ("nu = 0.2505\n", "", r"\[model\] nu is missing"),
        ('"lookback" ', '"lookback"\nbarrier = 3 ', r"lookback has no barrier"),
        ('"lookback" ', '"lookback"\nestimators = ["trapezoid"] ', r"trapezoid does not apply"),
        ('= "continuous"', "= [0.1, 0.1]", r"0.1 twice"),
        ('= "continuous"', '= "daily"', r"monitoring: 'daily' must be"),
        ('= "continuous"', "= [0.1, 0.5]", r"0.5, after the maturity"),
        ("n = 16384", "epsilon = 0.1\nn = 16384", r"epsilon applies only to dirbs"),
        ('"sobol"', '"korobov"\nmultiplier = 6', r"multiplier 6 and n = 16384 share a factor"),
        ("128, 256]", '128, "2^30"]\nprune = false', r"estimated cost is at least .* CPU-hours"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        check_study(read(edited((old, new))))


def test_a_legacy_code_page_outside_a_comment_is_not_guessed(read):
    with pytest.raises(InputError, match=r"line 22: this is not UTF-8"):
        read(edited(("[payoffs.asian]", '[payoffs."é"]')).encode("cp1252"))


def test_a_huge_file_is_refused(read):
    with pytest.raises(InputError, match="1 MiB"):
        read(STUDY + "#" * 2**20)


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        (["model.sigma=19.27", "model.nu=0.001"], "For 19.27%, write 0.1927"),
        (["payoffs.barrier.barrier=90"], "already crossed .* a European option"),
        (["sampling.n=1e4"], "nearest good n is 8192"),
        (["model.theta=2"], "infinite variance"),
        (["sampling.sampler=dirbs"], r"k\* = 42, so it is biased up to m = 32"),
    ],
)
def test_likely_slips_get_a_warning(read, overrides, warning):
    assert check_study(read(STUDY)) == []
    assert re.search(warning, "\n".join(check_study(read(STUDY, *overrides))))


def test_sweeps_become_axes_and_sizes_pair_with_their_point_sets(read):
    sizes = "sampling.n={korobov = 4093, sobol = [64, 128]}"
    study = read(STUDY, 'sampling.points=["korobov", "sobol"]', sizes, "MODEL.Nu=[0.3, 0.1]")
    assert list(study.axes)[:5] == ["sampler", "points", "n", "nu", "payoff"]
    pairs = [("korobov", 4093), ("sobol", 64), ("sobol", 128)]
    found = [(cell.points, cell.n, cell.model.nu) for cell in study.cells]
    assert found == [(*pair, nu) for pair in pairs for nu in (0.1, 0.3)]
    assert Study.from_dict(study.to_dict()).to_dict() == study.to_dict()


def test_a_list_of_names_survives_the_shell(read):
    study = read(STUDY, "sampling.sampler=[dgbs, dg-pcas]", "sampling.n=[2^4,32]")
    assert (study.sampling.sampler, study.sampling.n) == (("dgbs", "dg-pcas"), (16, 32))


def test_a_time_may_be_a_fraction(read):
    study = read(edited(("= 0.40504", '= "9 / 360"')), "payoffs.asian.monitoring=[1/100,2/100]")
    assert study.cells[0].model.maturity == 0.025
    assert study.entries["asian"].contract.monitoring == (0.01, 0.02)


@pytest.mark.parametrize("label", ["call_97.5", '"call_97.5"'])
def test_a_label_may_hold_a_point(read, label):
    text = edited(
        ("[payoffs.asian]", f"[payoffs.{label}]"), ("payoffs.lookback", "payoffs.call_97")
    )
    study = read(text, "payoffs.call_97.5.strike=97.5")
    assert set(study.payoffs) == {"call_97.5", "call_97", "barrier"}
    assert study.entries["call_97.5"].contract.strike == 97.5


def test_a_label_stays_text_in_a_notebook(read):
    page = read(edited(("[payoffs.asian]", '[payoffs."<b>"]')))._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page


# fmt: off
AWKWARD = [
    "nan", "-inf", "1e400", "1e-400", "1e308", "5e-324", "-1", "0", "1", "3", "9" * 400, "0x10",
    "[]", "[[1]]", "{}", "{a = 1}", "[1, 'a']", "[0.1, 1e-300]", "true", "07:30:00", "2026-01-01",
    '""', '"9^999"', '"0^0"', '"١٢"', '"\\u0000"', '"python"', '"integrand"', '"poisson"', '"f2w"',
    '"sticks"', '"bg-pcab"', '"x.py:f"', '":"', "1e29", "1e-29", "2147483648", "[" * 2000,
    "[90, 110]", "{strike = [1, 2]}", "{kind = 3}", '"1/3"', '"black-scholes"', '"double-knock-in"',
]
# fmt: on
EXTREME = [f"{digit}e{power}" for digit in (1, 7, -3) for power in range(-12, 13)]
KEYS = sorted(
    {*re.findall(r"(?m)^(\w+) =", STUDY), *PayoffSection.model_fields, "epsilon", "model", "code"}
)


def damaged(text, rng):
    lines = text.encode().split(b"\n")
    for _ in range(rng.choice([1, 1, 2, 3])):
        at = rng.randrange(len(lines))
        line, value = lines[at], rng.choice(rng.choice([AWKWARD, EXTREME])).encode()
        cut = rng.randint(0, len(line))
        lines[at] = rng.choice(
            [
                b"",
                line.partition(b"=")[0] + b"= " + value,
                line + b"\n" + rng.choice(KEYS).encode() + b" = " + value,
                line[:cut] + rng.randbytes(rng.randrange(3)) + line[cut + 1 :],
                rng.choice(lines),
            ]
        )
    return b"\n".join(lines)


def test_a_damaged_study_gives_a_result_or_a_message(read):
    rng, simulated = random.Random(0), set()
    for _ in range(3000):
        try:
            study = read(damaged(STUDY, rng))
            check_study(study)
        except InputError as error:
            assert str(error).endswith(".") and len(str(error)) < 1000
            continue
        if (description := study.model_dump_json()) not in simulated:
            simulated.add(description)
            assert Study.from_dict(study.to_dict()).to_dict() == study.to_dict()
            cell = study.cells[0]
            levels = level_groups(study, cell.sampler, study.sampling.m)[0]
            moments, _ = simulate(study, cell, 0, levels, 0, min(cell.n, 16))
            assert np.isfinite(moments.mean).any(axis=1).all()
    assert len(simulated) > 50


def test_reading_a_study_needs_no_compiler(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    code = (
        "import sys, vgdist; from vgdist.study.checks import check_study;"
        "check_study(vgdist.Study.from_file('study.toml')); sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0
