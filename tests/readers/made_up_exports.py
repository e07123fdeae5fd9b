"""Made-up exports: a known distribution, written in a random one of the ways that files have."""

import dataclasses
import datetime

import numpy as np
import openpyxl
from scipy import stats

METRES = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3}
SIEVES = 1e-6 * np.array([45, 63, 90, 125, 180, 250, 355, 500, 710, 1000, 1400, 2000, 2800, 4000])
MESHES = dict(zip(SIEVES, [325, 230, 170, 120, 80, 60, 45, 35, 25, 18, 14, 10, 7, 5], strict=True))
WORDS = {"volume": "Volume", "mass": "Mass", "number": "Number", "area": "Surface"}
SIEVE_WORDS = [
    ("Sieve", "Retained", "Passing", "Pan"),
    ("Maschenweite", "Rückstand", "Durchgang", "Boden"),
    ("Tamis", "Refus", "Passant", "Fond"),
    ("Tamiz", "Retenido", "Pasa", "Fondo"),
    ("Peneira", "Retido", "Passante", "Fundo"),
]


@dataclasses.dataclass
class Export:
    rows: list
    edges: np.ndarray  # m
    passing: np.ndarray  # the share below each edge, for each sample
    times: np.ndarray | None
    truth: dict  # the hints that a user who knows the file would give
    is_complete: bool  # whether it states all that is needed


def pick(rng, *options):
    return options[rng.integers(len(options))]


def rounded(numbers, digits=6):
    return [float(f"{number:.{digits}g}") for number in numbers]


class Writer:
    """Draws each trait of a file as it comes to it."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.layout = pick(rng, "columns", "rows", "long")
        self.count = pick(rng, 1, 2, 3, 5, 45 if self.layout == "rows" else 4)
        self.is_sieved = self.chance(0.3)
        self.omitted = pick(rng, *[None] * 7, "size_unit", "basis", "size_at")
        self.is_complete, self.preamble, self.truth = True, [], {}
        self.draw_distribution()
        self.sizes = self.sieve_columns() if self.is_sieved else self.size_columns()
        self.heading, self.values = self.sieve_values() if self.is_sieved else self.class_values()

    def chance(self, share):
        return self.rng.random() < share

    def draw_distribution(self):
        rng = self.rng
        self.unit = pick(rng, "um", "mm") if self.is_sieved else pick(rng, "nm", "um", "mm")
        if self.is_sieved:
            self.edges = SIEVES[rng.integers(3) :: pick(rng, 1, 2)]
        elif self.chance(0.15):
            self.edges = (
                METRES[self.unit] * pick(rng, 2, 5, 10) * np.arange(1.0, rng.integers(20, 50))
            )
        else:
            span = np.geomspace(1, rng.uniform(30, 3000), rng.integers(9, 60))
            self.edges = METRES[self.unit] * rng.uniform(0.2, 8) * span
        low, high = np.log(self.edges[[0, -1]])
        centres = low + (high - low) * np.sort(rng.uniform(0.4, 0.6, self.count))[::-1]
        spread = (high - low) / rng.uniform(5, 11)
        self.passing = stats.norm.cdf(np.log(self.edges), centres[:, None], spread)
        if not self.is_sieved:
            self.passing -= self.passing[:, :1]
            self.passing /= self.passing[:, -1:]
        logs = [np.interp(0.5, row, np.log(self.edges)) for row in self.passing]
        self.medians = rounded(np.exp(logs) / METRES[self.unit], 4)
        self.truth["size_unit"] = self.unit

    def with_unit(self, heading):
        """The unit stands in the heading, in a setting, or nowhere."""
        unit = pick(self.rng, "µm", "um", "μm", "microns") if self.unit == "um" else self.unit
        self.spelt = unit
        if self.omitted == "size_unit":
            self.is_complete = False
        elif self.chance(0.12):
            self.preamble.append(pick(self.rng, ["Size unit", unit], [f"All sizes in {unit}"]))
        else:
            return pick(self.rng, "{} ({})", "{} [{}]", "{}_{}", "{}/{}", "{} in {}").format(
                heading, unit
            )
        return heading

    def sieve_columns(self):
        self.words = pick(self.rng, *SIEVE_WORDS)
        self.form = pick(self.rng, "per_class", "per_class", "cumulative_passing")
        pan = [self.words[3]] * (self.form == "per_class")
        meshes = [MESHES[edge] for edge in self.edges]
        self.truth |= {"size_at": "lower", "basis": "mass", "value_form": self.form}
        style = pick(self.rng, "length", "length", "mesh", "mixed", "both")
        self.spelt = self.unit
        if style == "mesh":
            self.truth["size_unit"] = "US mesh"
            return [("US mesh", pan + meshes)]
        if style == "mixed":
            named = [f"No. {mesh}" for mesh in meshes[:-2]]
            return [(self.words[0], pan + named + [f"{1e3 * e:g} mm" for e in self.edges[-2:]])]
        lengths = rounded(self.edges / METRES[self.unit])
        columns = [(self.with_unit(self.words[0]), pan + lengths)]
        if style == "both" and self.layout != "rows" and self.is_complete:
            columns.insert(pick(self.rng, 0, 1), ("Mesh", pan + meshes))
        return columns

    def sieve_values(self):
        if self.form == "cumulative_passing":
            self.truth["value_unit"] = "percent"
            return f"{self.words[2]} (%)", 100 * self.passing
        shares = np.diff(self.passing, prepend=0, append=1)
        unit, total = pick(self.rng, ("%", 100), ("g", self.rng.uniform(150, 900)))
        return f"{self.words[1]} ({unit})", total * shares

    def size_columns(self):
        rng, edges = self.rng, self.edges / METRES[self.unit]
        self.form = pick(
            rng, *["per_class"] * 3, "per_log10", "cumulative_passing", "cumulative_retained"
        )
        self.truth["value_form"] = self.form
        word = pick(rng, "Size", "Diameter", "Particle size", "Dp")
        if self.form.startswith("cumulative"):
            return [(self.with_unit(word), rounded(edges))]
        is_even = np.allclose(np.diff(edges, 2), 0)
        middles = (edges[1:] + edges[:-1]) / 2 if is_even else np.sqrt(edges[1:] * edges[:-1])
        at = pick(rng, "lower", "upper", "midpoint", "both", "ranges")
        if at == "both" and self.layout != "rows":
            ends = [("Lower", edges[:-1]), ("Upper", edges[1:])]
            heading = self.with_unit("size")
            return [(f"{end} {heading}", rounded(sizes)) for end, sizes in ends]
        if at in ("both", "ranges"):
            pairs = zip(rounded(edges[:-1], 5), rounded(edges[1:], 5), strict=True)
            return [(self.with_unit(word), [f"{low:g}-{high:g}" for low, high in pairs])]
        at = "midpoint" if self.form == "per_log10" else at
        self.truth["size_at"] = at
        sizes = rounded({"lower": edges[:-1], "upper": edges[1:], "midpoint": middles}[at])
        if self.omitted != "size_at":
            word = f"{at.capitalize()} {word.lower()}"
        elif self.form == "per_class":
            self.is_complete = False
        columns = [(self.with_unit(word), sizes)]
        if (
            self.layout != "rows"
            and self.unit == "mm"
            and self.omitted is None
            and self.chance(0.3)
        ):
            columns.append(("phi", rounded(-np.log2(sizes), 4)))
        return columns

    def class_values(self):
        rng = self.rng
        self.truth["basis"] = basis = pick(rng, *WORDS)
        shares, word = np.diff(self.passing), WORDS[basis]
        if self.omitted == "basis":
            word, self.is_complete = "", False
        elif self.chance(0.2):
            said = pick(rng, ["Weighting", word], [f"Basis: {word}"], [f"{word} distribution"])
            self.preamble.append(said)
            word = ""
        if self.form == "per_log10":
            densities = shares / np.diff(np.log10(self.edges))
            if basis == "number" and word:
                return "dN/dlogDp (#/cm³)", rng.uniform(1e3, 1e5) * densities
            return f"{word} dW/dlogDp (%)".strip(), 100 * densities
        unit, whole = pick(rng, ("(%)", 100), ("%", 100), ("fraction", 1))
        self.truth["value_unit"] = "percent" if whole == 100 else "fraction"
        if self.form == "per_class":
            return f"{word} {unit}".strip(), whole * shares
        if self.form == "cumulative_passing":
            name, values = pick(rng, "undersize", "cumulative", "finer", ""), self.passing
        else:
            name, values = pick(rng, "oversize", "cumulative", "coarser"), 1 - self.passing
        return " ".join(f"{word} {name} {unit}".split()), whole * values

    def labels(self):
        """What tells the samples apart: counters, clocks and names."""
        rng, count, self.times = self.rng, self.count, None
        found = []
        if self.chance(0.5):
            start = pick(rng, 1, 1, 0, 17)
            found.append(
                (pick(rng, "Sample #", "Scan Number", "Record"), list(range(start, start + count)))
            )
        clock = pick(rng, "elapsed", "minutes", "stamps", None)
        steps = np.arange(count) * pick(rng, 1, 5, 60)
        if clock == "stamps" and count > 1:
            start, form = (
                datetime.datetime(2026, 3, 25, 9),
                pick(rng, "%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S"),
            )
            stamps = [
                (start + datetime.timedelta(seconds=int(step))).strftime(form) for step in steps
            ]
            found.append(("Date Time", stamps))
            self.times = steps
        elif clock in ("elapsed", "minutes"):
            steps = steps + 1 if self.chance(0.6) else np.round(2.0 ** np.arange(count) ** 0.8, 1)
            found.append(("Elapsed [s]" if clock == "elapsed" else "Time (min)", steps.tolist()))
            self.times = steps * (1 if clock == "elapsed" else 60)
        if not found or self.chance(0.4):
            names = ["feed", "mill A", "GIP-MM", "fines 2", "Area 51", "SE-3"]
            found.append(("Sample name", [f"{names[i % 6]}{'/' * (i // 6)}" for i in range(count)]))
        return found

    def figures(self):
        """What stands beside each sample: its median, and conditions."""
        found = []
        if self.chance(0.5):
            unit = pick(self.rng, f" ({self.spelt})", f" ({self.spelt})", "")
            unit = f" ({self.unit})" if self.is_sieved else unit
            found.append((pick(self.rng, "D50", "Median", "x50") + unit, self.medians))
            settles = self.omitted == "size_at" or (self.omitted == "size_unit" and unit)
            self.is_complete = self.is_complete or bool(settles)
        for heading, level in (
            ("Temperature (C)", 21),
            ("Obscuration", 9),
            ("Mean Free Path (m)", 7e-8),
        ):
            if self.chance(0.25):
                found.append((heading, rounded(level * (1 + 0.01 * np.arange(self.count)), 4)))
        return found

    def extra_columns(self):
        rng, classes = self.rng, len(self.values[0])
        before, after = [], []
        if self.chance(0.35):
            start = pick(rng, 0, 1)
            before.append(
                (pick(rng, "", "Channel", "Bin Number", "No."), list(range(start, start + classes)))
            )
        if self.chance(0.25):
            for name, share in (("-2 S.D.", 0.98), ("+2 S.D.", 1.02)):
                after.append((f"{name} {self.heading}", rounded(share * self.values[0])))
        if self.chance(0.25):
            after.append(
                (pick(rng, "Sphericity", "Fe", "SPHT3"), rounded(rng.uniform(0.5, 0.9, classes), 3))
            )
        return before, after

    def table(self):
        labels, figures = self.labels(), self.figures()
        values = [rounded(row) for row in self.values]
        step = pick(self.rng, 1, -1, -1 if self.is_sieved else 1)
        sizes = [(heading, cells[::step]) for heading, cells in self.sizes]
        values = [row[::step] for row in values]
        if self.layout == "rows":
            return self.in_rows(sizes[0], values, labels, figures)
        before, after = self.extra_columns()
        if self.layout == "long":
            columns = [(h, [c for c in cells for _ in values[0]]) for h, cells in labels]
            columns += [(h, cells * self.count) for h, cells in before + sizes]
            columns.append((self.heading, [value for row in values for value in row]))
            columns += [(h, cells[::step] * self.count) for h, cells in after]
            columns += [(h, [c for c in cells for _ in values[0]]) for h, cells in figures]
            return [list(row) for row in zip(*([h, *cells] for h, cells in columns), strict=True)]
        columns = before + sizes + [(self.heading, row) for row in values]
        columns += [(heading, cells[::step]) for heading, cells in after]
        body = [list(row) for row in zip(*([h, *cells] for h, cells in columns), strict=True)]
        gap = [""] * (len(before) + len(sizes) - 1)
        above = [[heading, *gap, *cells] for heading, cells in labels]
        below = [[heading, *gap, *cells] for heading, cells in figures]
        return above + below + body if self.chance(0.5) else above + body + below

    def in_rows(self, sizes, values, labels, figures):
        heading, cells = sizes
        split = self.rng.integers(len(figures) + 1)
        left, right = labels + figures[:split], figures[split:]
        left_names, right_names = ([h for h, _ in side] for side in (left, right))
        if self.chance(0.5):
            head = [[*left_names, heading, *cells, *right_names]]
            corner = [self.heading]
        else:
            head, corner = [[""] * len(left) + [heading], [*left_names, *cells, *right_names]], []
            self.preamble.append(["Values", self.heading])
        return head + [
            [*(c[i] for _, c in left), *corner, *row, *(c[i] for _, c in right)]
            for i, row in enumerate(values)
        ]

    def second_table(self):
        shares = np.arange(10, 100, 10)
        sizes = np.exp(np.interp(shares / 100, self.passing[0], np.log(self.edges)))
        sizes = rounded(sizes / METRES[self.unit], 4)
        bounds = np.linspace(0, 1, 6).round(1).tolist()
        return pick(
            self.rng,
            [
                ["Percentile", f"Size ({self.unit})"],
                *map(list, zip(shares.tolist(), sizes, strict=True)),
            ],
            [
                ["Shape", "class", "Q3(SPHT) [%]"],
                *([a, a + 0.2, round(100 * (a + 0.2) ** 3, 1)] for a in bounds[:-1]),
            ],
            [
                ["Elapsed (s)", "Pump speed", "Laser power"],
                *([t, 2000 + t % 7, 80 - t / 50] for t in range(30, 400, 30)),
            ],
            [["Detector", "Light energy"], *([i, round(500 / (1 + i), 2)] for i in range(1, 30))],
        )

    def export(self):
        table = self.table()
        if self.chance(0.5):
            self.preamble[:0] = [["Made-up export"], ["Operator", "nobody"], ["Run length", 60]]
        blocks = [self.preamble, table]
        if self.chance(0.35):
            blocks.insert(pick(self.rng, 0, 2, 2), self.second_table())
        rows = [row for block in blocks if block for row in [*block, []]]
        self.truth["layout"] = "rows" if self.layout == "rows" else "columns"
        return Export(rows, self.edges, self.passing, self.times, self.truth, self.is_complete)


def save(export, path, rng):
    if rng.random() < 0.08:
        book = openpyxl.Workbook()
        for row in export.rows:
            book.active.append(row)
        book.save(path)
        return
    separator, decimal = pick(rng, ",.", ",.", ";,", ";.", "\t.", "\t,")
    export.truth["decimal"] = decimal

    def written(cell):
        is_figure = not isinstance(cell, str) or cell[:1].isdigit()
        return str(cell).replace(".", decimal) if is_figure else cell

    text = pick(rng, "\n", "\r\n").join(separator.join(map(written, row)) for row in export.rows)
    path.write_bytes(text.encode(pick(rng, "utf-8", "utf-8-sig", "utf-16")))


def made_up_export(seed, path):
    writer = Writer(seed)
    export = writer.export()
    save(export, path, writer.rng)
    return export
