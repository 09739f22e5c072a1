"""A small model's state diagram. States stand in layers, and arrows bend around them."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Polygon
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..analytic import TooLargeError
from ..analytic.graph import Arrow, StateGraph, state_graph
from ..model import Model
from ..model.errors import RefusedError
from ..model.plan import DiagramPlan
from .canvas import BLUE, GREY, RED, Look, drawing, wrapped

MOST_STATES = 60
MOST_ACROSS = 6  # more layers than this run down the page instead
LETTER, LINE = 0.068, 0.135  # inches, as are all lengths here
BENDS = (0, 0.25, -0.25, 0.5, -0.5, 0.8, -0.8, 1.2, -1.2, 1.7, -1.7, 2.4, -2.4)

Points = NDArray[np.float64]


def draw_diagram(model: Model, most_states: int = MOST_STATES, titled: bool = True) -> Figure:
    try:
        graph = state_graph(model.plan, most_states)
    except TooLargeError:
        raise RefusedError(
            f"{model.source or 'Model'}: a diagram holds at most {most_states} states, and this "
            "chain has more. Draw a smaller model of the same kind, or use `kofn export`."
        ) from None
    texts, details = _node_texts(model, graph)
    longest = max(len(line) for text in texts for line in text.splitlines())
    tallest = max(len(text.splitlines()) for text in texts)
    half = np.array([max(longest * LETTER, 0.3) + 0.16, tallest * LINE + 0.16]) / 2
    centres = _places(graph, half)
    routes = _routes(graph.arrows, centres, half)
    extent = np.vstack([centres - half, centres + half, *(path for path, _, _ in routes)])
    margin = np.array([0.6, 0.3])
    low, high = extent.min(axis=0) - margin, extent.max(axis=0) + margin
    width = max(high[0] - low[0], 6.0, *(0.056 * len(line) + 0.3 for line in details))
    unit = f" per {model.time_unit}" * bool(model.time_unit)
    note = "Rounded states are up, and square ones down. A thick edge marks the start."
    footing = [wrapped(f"{note} Numbers are rates{unit}.", int(width * 17), 3), *details]
    heading = wrapped((model.name or model.source) * titled, int(width * 10), 2)
    above, below = (
        0.22 * len(heading.splitlines()) + 0.1,
        0.13 * len("\n".join(footing).splitlines()) + 0.15,
    )
    height = high[1] - low[1] + above + below
    with drawing(width, height) as figure:
        axes = figure.add_axes((0, 0, 1, 1))
        left = (low[0] + high[0] - width) / 2
        axes.set(xlim=(left, left + width), ylim=(low[1] - below, high[1] + above))
        axes.set_axis_off()
        for state, text, centre in zip(graph.states, texts, centres, strict=True):
            edge, face = (BLUE, "#E3F0F8") if state.up else (RED, "#FBE9DD")
            look: Look = {"ec": edge, "fc": face, "lw": 2.4 if state.initial else 0.9, "zorder": 3}
            shape = "round,pad=0,rounding_size=0.08" if state.up else "square,pad=0"
            axes.add_patch(FancyBboxPatch(centre - half, 2 * half[0], 2 * half[1], shape, **look))
            axes.text(centre[0], centre[1], text, ha="center", va="center", size=8, zorder=4)
        for route in routes:
            _draw_arrow(axes, *route)
        figure.text(0.1 / width, 1 - 0.08 / height, heading, va="top", size=12)
        figure.text(0.1 / width, 0.08 / height, "\n".join(footing), size=7.5, color="0.35")
    return figure


def _node_texts(model: Model, graph: StateGraph) -> tuple[list[str], list[str]]:
    """What each box says, and a key to the states whose labels do not tell them apart."""
    if isinstance(model.plan, DiagramPlan):
        return [wrapped(state.label, 22, 3) for state in graph.states], []
    shared = Counter(state.label for state in graph.states)
    texts, details = [], []
    for index, state in enumerate(graph.states):
        condition, *parts = state.label.split("; ")
        lines = [f"S{index}: {condition}", *(wrapped(part, 26, 1) for part in parts)]
        texts.append("\n".join(lines))
        if shared[state.label] > 1:
            rest = state.detail.removeprefix(state.label).strip(" |").replace(" | ", "; ")
            details += wrapped(f"S{index}: {rest or 'nothing else'}", 170, 2).splitlines()
    return texts, details


def _places(graph: StateGraph, half: Points) -> Points:
    """Layers by the fewest steps from the start, each ordered to lie near its neighbours."""
    onward, beside = defaultdict(set), defaultdict(set)
    for arrow in graph.arrows:
        onward[arrow.source].add(arrow.target)
        beside[arrow.source].add(arrow.target)
        beside[arrow.target].add(arrow.source)
    everything = set(range(len(graph.states)))
    layers, seen = [[0]], {0}
    while seen != everything:
        reached = {target for state in layers[-1] for target in onward[state]} - seen
        layers.append(sorted(reached) or [min(everything - seen)])
        seen.update(layers[-1])
    places = np.zeros((len(everything), 2))
    for _ in range(4):
        for depth, layer in enumerate(layers):
            layer.sort(key=lambda s: np.mean([places[n, 1] for n in beside[s] - {*layer}] or [0]))
            places[layer] = [(depth, rank - (len(layer) - 1) / 2) for rank in range(len(layer))]
    room = np.clip(len(graph.arrows) / len(everything) - 0.5, 1, 2)  # for arrows and their labels
    if len(layers) <= MOST_ACROSS:
        return places * (2 * half + room * np.array([1.15, 0.7])) * (1, -1)
    return places[:, ::-1] * (2 * half + room * np.array([0.8, 0.6])) * (1, -1)


def _label(arrow: Arrow) -> str:
    if arrow.rate is not None:
        return f"{arrow.rate:.4g}"
    name = wrapped(str(arrow.time).removeprefix("the "), 16, 3)
    return name if arrow.chance == 1 else f"{name}\n(chance {arrow.chance:.3g})"


def _routes(
    arrows: Sequence[Arrow], centres: Points, half: Points
) -> list[tuple[Points, str, Points]]:
    """For each pair of states: the arrow's path, its label, and the label's place."""
    labels = defaultdict(list)
    for arrow in arrows:
        labels[arrow.source, arrow.target].append(_label(arrow))
    pairs = sorted(labels, key=lambda pair: np.hypot(*(centres[pair[0]] - centres[pair[1]])))
    paths: list[Points] = []
    for source, target in pairs:  # the short ones first, since they have the least choice
        paths.append(_path(source, target, (target, source) in labels, centres, half, paths))
    boxes, sizes = centres, np.tile(half, (len(centres), 1))
    routes = []
    for path, pair in zip(paths, pairs, strict=True):
        text = "\nor ".join(labels[pair])
        lines = text.splitlines()
        size = np.array([max(map(len, lines)) * 0.03 + 0.02, len(lines) * 0.06 + 0.01])
        spots = path[(len(path) * np.array([0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8])).astype(int)]
        others = np.vstack([other for other in paths if other is not path] or [centres])
        covers = _within(spots, boxes, sizes + size)
        crosses = _within(spots, others, size)
        spot = spots[np.argmin(2 * covers + crosses)]
        boxes, sizes = np.vstack([boxes, spot]), np.vstack([sizes, size])
        routes.append((path, text, spot))
    return routes


def _path(
    source: int, target: int, returns: bool, centres: Points, half: Points, drawn: list[Points]
) -> Points:
    """A curve from edge to edge that misses the other boxes, and keeps clear of those drawn."""
    start, end, t = centres[source], centres[target], np.linspace(0, 1, 240)[:, None]
    if source == target:
        turn = np.pi * (2 * t - 0.5)
        curves = [start + (0, half[1] + 0.13) + 0.2 * np.hstack([np.cos(turn), np.sin(turn)])]
    else:
        normal = (end - start)[::-1] * (-1, 1) / np.hypot(*(end - start))
        # Two opposed arrows each keep to their own left.
        bends = [bend for bend in BENDS if bend > 0 or not returns]
        curves = [start + t * (end - start) + 4 * t * (1 - t) * bend * normal for bend in bends]
    others, ends = np.delete(centres, [source, target], axis=0), centres[[source, target]]
    curves = [c[~_within(c, ends, half + 0.01)] for c in curves]
    taken = KDTree(np.vstack([others, *drawn, ends]))

    def clutter(curve: Points) -> float:
        hidden = _within(curve[::3], others, half + 0.07).mean()
        close = np.isfinite(taken.query(curve[::3], distance_upper_bound=0.1)[0]).mean()
        return np.hypot(*np.diff(curve, axis=0).T).sum() * (1 + 3 * close + 100 * hidden)

    return min(curves, key=clutter)


def _within(points: Points, centres: Points, half: Points) -> NDArray[np.bool]:
    """Whether each point lies in any of the boxes."""
    return np.all(abs(points[:, None] - centres) < half, axis=2).sum(axis=1) > 0


def _draw_arrow(axes: Axes, path: Points, text: str, spot: Points) -> None:
    tip = path[-1]
    tail = path[np.hypot(*(path - tip).T) > 0.06][-1]
    along = (tip - tail) / np.hypot(*(tip - tail))
    side = along[::-1] * (-0.035, 0.035)
    axes.plot(*path.T, color=GREY, linewidth=0.8)
    axes.add_patch(Polygon([tip, tip - 0.1 * along + side, tip - 0.1 * along - side], color=GREY))
    paper = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
    axes.text(spot[0], spot[1], text, ha="center", va="center", size=7, bbox=paper, zorder=5)
