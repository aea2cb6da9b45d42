"""Guessability against imbalance, as SVG. It has no style or script, so a strict page can embed it."""

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, tostring

from app.core.text import counted, printable
from app.planning.assess.report import Assessed, Assessment

WIDTH, HEIGHT = 820, 460
LEFT, RIGHT, TOP, BOTTOM = 70, 490, 70, 400
LINE_HEIGHT = 20
INK, GRID, LEADER, OTHER, OWN = "#1f2933", "#e4e7eb", "#9aa5b1", "#33658a", "#b3400c"


@dataclass(frozen=True)
class Axis:
    ticks: list[float]
    start: float
    end: float

    def at(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return self.start + share * (self.end - self.start)


def plot(assessment: Assessment) -> str:
    points = [*assessment.alternatives, assessment.own]
    guesses = [100 * point.measures.correct_guess for point in points]
    across = Axis(_ticks(0, 1.05 * max(p.measures.expected_max_imbalance for p in points)), LEFT, RIGHT)
    up = Axis(_ticks(max(0, min(guesses) - 1), min(100, max(guesses) + 1)), BOTTOM, TOP)
    svg = _frame(assessment)
    _axes(svg, across, up)
    places = [
        (across.at(point.measures.expected_max_imbalance), up.at(guess))
        for point, guess in zip(points, guesses, strict=True)
    ]
    for point, (x, y), row in zip(points, places, _rows([y for _, y in places]), strict=True):
        _label(svg, point, x, y, row, own=point is assessment.own)
    for x, y in places[:-1]:
        _add(svg, "circle", cx=x, cy=y, r=5, fill=OTHER, stroke="white")
    x, y = places[-1]
    _add(svg, "path", d=f"M{x:.1f} {y - 9:.1f}l9 9-9 9-9-9z", fill=OWN, stroke="white")
    return tostring(svg, encoding="unicode") + "\n"


def _add(parent: Element, tag: str, text: str | None = None, **attributes: str | float) -> None:
    values = {
        name.replace("_", "-"): value if isinstance(value, str) else f"{value:.5g}"
        for name, value in attributes.items()
    }
    SubElement(parent, tag, values).text = text and printable(text)


def _frame(assessment: Assessment) -> Element:
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", role="img", viewBox=f"0 0 {WIDTH} {HEIGHT}")
    svg.attrib |= {"width": str(WIDTH), "height": str(HEIGHT), "fill": INK}
    svg.attrib |= {"font-family": "sans-serif", "font-size": "13"}
    title, others = assessment.title, " ".join(map(_sentence, assessment.alternatives))
    _add(svg, "title", f"Guessability against imbalance: {title}")
    _add(svg, "desc", f"This design is {_sentence(assessment.own)} The alternatives are {others}")
    _add(svg, "rect", width=WIDTH, height=HEIGHT, fill="white")
    heading = title if len(title) <= 64 else f"{title[:61]}..."
    _add(svg, "text", heading, x=LEFT, y=28, font_size=16, font_weight="bold")
    size = counted(assessment.n, "participant")
    _add(svg, "text", f"Guessability against imbalance, {size}. Lower left is better.", x=LEFT, y=48)
    return svg


def _sentence(point: Assessed) -> str:
    guess, peak = point.measures.correct_guess, point.measures.expected_max_imbalance
    return f"{point.label}: {guess:.1%} guessed, expected largest imbalance {peak:.2f}."


def _ticks(low: float, high: float) -> list[float]:
    power = 10.0 ** math.floor(math.log10((high - low) / 7))
    step = next(power * times for times in (1, 2, 5, 10) if power * times * 7.001 >= high - low)
    return [step * tick for tick in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _axes(svg: Element, across: Axis, up: Axis) -> None:
    for tick in across.ticks:
        _add(svg, "path", d=f"M{across.at(tick):.1f} {TOP}V{BOTTOM}", stroke=GRID)
        _add(svg, "text", f"{tick:g}", x=across.at(tick), y=BOTTOM + 20, text_anchor="middle")
    for tick in up.ticks:
        _add(svg, "path", d=f"M{LEFT} {up.at(tick):.1f}H{RIGHT}", stroke=GRID)
        _add(svg, "text", f"{tick:g}%", x=LEFT - 8, y=up.at(tick) + 4, text_anchor="end")
    _add(svg, "path", d=f"M{LEFT} {TOP}V{BOTTOM}H{RIGHT}", stroke=INK, fill="none")
    below, beside = "Expected largest imbalance (participants)", "Correct guesses"
    _add(svg, "text", below, x=(LEFT + RIGHT) / 2, y=BOTTOM + 44, text_anchor="middle")
    _add(svg, "text", beside, x=-(TOP + BOTTOM) / 2, y=18, text_anchor="middle", transform="rotate(-90)")


def _rows(heights: list[float]) -> list[float]:
    """A height for each label: near its point's, and clear of the other labels."""
    rows, free = list(heights), float(TOP)
    for rank, index in enumerate(sorted(range(len(heights)), key=heights.__getitem__)):
        lowest = BOTTOM - LINE_HEIGHT * (len(heights) - 1 - rank)
        rows[index] = min(max(heights[index], free), lowest)
        free = rows[index] + LINE_HEIGHT
    return rows


def _label(svg: Element, point: Assessed, x: float, y: float, row: float, *, own: bool) -> None:
    leader = f"M{x:.1f} {y:.1f}H{RIGHT}L{RIGHT + 18} {row:.1f}"
    _add(svg, "path", d=leader, fill="none", stroke=OWN if own else LEADER, stroke_dasharray="2 3")
    if own:
        _add(
            svg, "text", f"This design: {point.label}", x=RIGHT + 22, y=row + 4, fill=OWN, font_weight="bold"
        )
    else:
        _add(svg, "text", point.label, x=RIGHT + 22, y=row + 4)
