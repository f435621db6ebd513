"""The Study type, its file reader and its division into tasks."""

from vgdist.study.study import Study

__all__ = ["Study"]
