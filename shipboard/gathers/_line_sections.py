"""Splits a receiver gather into its shot lines, each of which is drawn as a record section of its own."""

from dataclasses import dataclass, replace

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._gather import Headers
from shipboard.experiment._lines import offsets_along, rows_by_line
from shipboard.experiment._panel import Panel, PanelPicks, trace_places_m


@dataclass(frozen=True)
class LineSection:
    """The traces of one shot line, with offsets signed along it. `rows` are their places in the whole gather."""

    name: str
    rows: Array
    panel: Panel

    @property
    def nearest_range_m(self) -> float:
        return float(np.abs(self.panel.headers.offset_m).min())

    def picks(self, of_gather: PanelPicks) -> PanelPicks:
        """Those of the whole gather's picks that are on this line, with their traces counted within the line."""
        on_line = of_gather.take(np.isin(of_gather.trace, self.rows))
        return replace(on_line, trace=np.searchsorted(self.rows, on_line.trace))

    def title(self, gather: str) -> str:
        if not self.name:
            return gather
        return f"{gather}, line {self.name}, which passes {self.nearest_range_m:.0f} m away"


def _offsets_signed_along_line_m(headers: Headers) -> Array:
    places_m = trace_places_m(headers)
    if places_m.shape[1] == 1:
        return headers.offset_m
    return np.asarray(np.copysign(headers.offset_m, offsets_along(places_m)))


def line_sections(panel: Panel) -> list[LineSection]:
    """A gather's lines of two or more traces, the nearest to the receiver first.

    If its headers name no such line, the whole gather is one section with no name.
    """
    sections = []
    for name, rows in rows_by_line(panel.headers.line).items():
        headers = panel.headers.take(rows)
        headers = replace(headers, offset_m=_offsets_signed_along_line_m(headers))
        channels = tuple(samples[rows] for samples in panel.channels)
        if len(rows) > 1:
            sections.append(LineSection(name, rows, replace(panel, channels=channels, headers=headers)))
    if not sections:
        return [LineSection("", np.arange(len(panel.headers)), panel)]
    return sorted(sections, key=lambda section: section.nearest_range_m)
