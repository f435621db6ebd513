"""A study's tables, figures and HTML page. See docs/analysis.md."""

from vgdist.report.report import Report

__all__ = ["Report"]
