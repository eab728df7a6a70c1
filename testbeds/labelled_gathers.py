"""Field gathers whose first breaks an interpreter has picked, and how automatic picks are scored against those."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from testbeds.tables import rows, write_csv


@dataclass(frozen=True)
class LabelledSet:
    """A pick is right within `right_s` of the interpreter's, and a gross error beyond `gross_s`."""

    folder: str
    pattern: str
    right_s: float
    gross_s: float
    reduced_m_s: float | None = None
    needs_geometry: bool = False

    def files(self, data):
        return sorted((data / self.folder).glob(self.pattern))

    def _rows(self, data):
        folder = data / self.folder
        return rows(folder / "labels.csv" if (folder / "labels.csv").exists() else folder / "picks.csv")

    def labels_s(self, data):
        """The interpreter's time after the shot, by file name and trace."""
        labels_s = {}
        for row in self._rows(data):
            time_s = float(row["time_s"]) if "time_s" in row else float(row["pick_s"]) - float(row["shot_time_s"])
            labels_s[row["file"], int(row["trace"])] = time_s
        return labels_s

    def trace_table(self, data, scratch):
        """The offsets and shot instants that the files' headers lack, as a table for `--traces`; or None."""
        if not self.needs_geometry:
            return None
        names = "file", "trace", "offset_m", "shot_time_s"
        known = self._rows(data)
        return write_csv(Path(scratch, "traces.csv"), **{name: [row[name] for row in known] for name in names})


SETS = {
    "hiper": LabelledSet("obs-first-breaks-hiper", "*.sgy", 0.1, 0.25),
    "goc": LabelledSet("obs-gather-goc", "*.segy", 0.05, 0.25, reduced_m_s=7000),
    "weak": LabelledSet("land-weak-breaks", "*.dat", 0.005, 0.01),
    "roll": LabelledSet("land-ground-roll", "*.sgy", 0.005, 0.01),
    "land": LabelledSet("land-first-breaks", "*.seg2", 0.005, 0.01, needs_geometry=True),
}


@dataclass(frozen=True)
class Scores:
    """The error of each labelled trace's pick, and its quality. Both are NaN where the trace was declined."""

    labelled: LabelledSet
    error_s: np.ndarray
    quality: np.ndarray

    @classmethod
    def of(cls, labelled, data, picks):
        """`picks` has the time and the quality of each pick, by file name and trace."""
        labels_s = labelled.labels_s(data)
        time_s, quality = np.transpose([picks.get(trace, (np.nan, np.nan)) for trace in labels_s])
        return cls(labelled, np.abs(time_s - list(labels_s.values())), quality)

    @property
    def right(self):
        """The share of the labelled traces that are right, so that a declined one is a miss."""
        return np.mean(self.error_s <= self.labelled.right_s)

    @property
    def median_error_s(self):
        return np.median(np.nan_to_num(self.error_s, nan=np.inf))

    def gross(self, least_quality=0.0):
        """The share of the picks of at least this quality that are gross errors."""
        return np.mean(self.error_s[self.quality >= least_quality] > self.labelled.gross_s)

    def right_by_quality(self, edges=(0, 0.5, 0.9, 1.01)):
        """The count of picks between each two qualities, and how many of those are right."""
        right = self.error_s <= self.labelled.right_s
        picked = np.isfinite(self.quality)
        return np.histogram(self.quality[picked], edges)[0], np.histogram(self.quality[picked & right], edges)[0]

    def __str__(self):
        by_quality = ", ".join(f"{right} of {count}" for count, right in zip(*self.right_by_quality(), strict=True))
        return (
            f"{self.labelled.folder}: {self.right:.1%} right, median {1000 * self.median_error_s:.2f} ms; "
            f"{self.gross():.1%} gross, {self.gross(0.5):.1%} from quality 0.5; right by quality: {by_quality}"
        )
