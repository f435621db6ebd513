import os
import shutil
import subprocess

import numpy as np
import pytest
import synthetic
from matplotlib.figure import Figure
from reference import A

from vgdist import InputError
from vgdist.report import Report, figures, gallery, sample_path

LABEL = "../<script>document.title='taken'</script> $\\bad{$"
BARRIER = {"kind": "up-and-in", "strike": 100, "barrier": 120}
BARRIER["estimators"] = ["low", "high", "discrete"]
SWEEP = synthetic.dataset({"b": BARRIER}, n=[256, 4096])


def axes():
    return Figure().add_subplot()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_bias_figure_shows_the_biases_and_their_rates():
    ax = figures.plot_bias(SWEEP, n=4096, ax=axes())
    assert legend(ax)[0] == "noise floor"
    assert legend(ax)[1].startswith("low: 1.00 ±")
    m, bias = ax.containers[0].lines[0].get_data()
    assert list(bias) == pytest.approx(list(1 / m), abs=5e-4)


def test_the_other_figures_show_their_series():
    assert "high − low" in legend(figures.plot_bracket(SWEEP, n=256, ax=axes()))
    assert "not extrapolated" in legend(figures.plot_efficiency(SWEEP, n=256, ax=axes()))
    assert "low: 1" in legend(figures.plot_bias(SWEEP, extrapolated=True, n=256, ax=axes()))
    assert legend(figures.plot_variance(SWEEP, ax=axes()))[0].startswith("sobol: 1.")
    assert "bounds, $m$ = 16" in legend(figures.plot_path(SWEEP, ax=axes()))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: figures.plot_bias(SWEEP), r"choose one n among \[256, 4096\]"),
        (lambda: figures.plot_bias(SWEEP, "c", n=256), "choose one payoff"),
        (lambda: figures.plot_bias(SWEEP, size=256), "size is not a dimension"),
        (lambda: figures.plot_variance(SWEEP, n=256, ax=axes()), "two values of n"),
    ],
)
def test_an_unclear_selection_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_sample_path_stays_inside_bounds_that_narrow():
    paths = sample_path.gamma_paths(A, seed=3)
    path, lower, upper = sample_path.path_and_bounds(A, paths, 16)
    _, wide_lower, wide_upper = sample_path.path_and_bounds(A, paths, 4)
    assert (np.diff([wide_lower, lower, path, upper, wide_upper], axis=0) >= 0).all()
    assert (lower == upper)[:: sample_path.STEPS // 16].all()
    assert (lower < upper).any()


@pytest.mark.parametrize(("format", "magic"), [("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_saved_figures_stay_in_their_folder(tmp_path, format, magic):
    dataset = synthetic.dataset({LABEL: BARRIER | {"estimators": ["discrete"]}})
    files = Report(dataset).save_figures(tmp_path / "out", format)
    assert len(files) == 3
    assert sorted(files) == sorted(tmp_path.rglob(f"*.{format}"))
    assert all(f.parent.name == "out" and f.read_bytes().startswith(magic) for f in files)


def test_no_legend_or_label_is_cut_off():
    summary = Report(synthetic.dataset({"barrier": BARRIER}))._summary
    for plate in gallery.plates(summary, limit=1):
        plate.figure.draw_without_rendering()
        drawn = plate.figure.get_tightbbox()
        assert min(drawn.min) >= 0 and (drawn.max <= plate.figure.get_size_inches()).all(), plate


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_the_page_renders_in_a_browser(tmp_path):
    page = Report(synthetic.dataset({LABEL: BARRIER})).to_html()
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    (tmp_path / "probe.html").write_text(
        """<iframe src="report.html" width="1200" onload="
            const page = this.contentDocument, drawn = [...page.images].filter(i => i.naturalWidth);
            document.body.textContent = ['drawn=' + drawn.length, 'scripts=' + page.scripts.length,
                page.querySelector('caption').innerText, page.querySelector('td').innerText.length,
                'overflow=' + (page.body.scrollWidth > 1200)].join(';');
        "></iframe>"""
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = ["chromium", *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "probe.html").as_uri()]
    seen = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "drawn=5;scripts=0;Prices, with 95%" in seen
    assert f";{len(LABEL)};overflow=false" in seen
    assert "://" not in page
