"""Why a whole column is wrong: it holds the complement, another scale, or other times."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..crosscheck import AGREE, INCONCLUSIVE
from .claims import Claim, describe
from .evidence import Finding, Witness
from .verdicts import Verdict, is_probability, judge, slack

NEAR = 1e-4  # relative; a mislabelled column may also carry some numerical error
LEAST_EVIDENCE = 2  # digits that a reading must explain, beyond those that it takes to state
ANCHORS = 3  # cells from which readings are derived; more than one, as one may be a misprint
DECADES = 5  # times are sought from 1e-5 to 1e5 times the stated one


@dataclass(frozen=True)
class Reading:
    phrase: str  # completes "The column ..."
    apply: Callable[[Claim], Claim]
    digits: int = 0  # how many digits were fitted
    strict: bool = False  # whether it must hold to the last digit


@dataclass(frozen=True)
class Misreading:
    cells: tuple[int, ...]  # the indices of the claims that it explains
    phrase: str
    sentence: str


@dataclass
class Search:
    """Looks for a reading under which a column of wrong cells would be right."""

    claims: Sequence[Claim]
    findings: Sequence[Finding]
    verdicts: Sequence[Verdict]
    witness: Witness
    tolerance: float
    deadline: float  # in CPU seconds, since every reading that is tried costs a solution
    cut_short: bool = False
    _crossings: dict[int, list[float]] = field(default_factory=dict)

    def run(self) -> list[Misreading]:
        found: list[Misreading] = []
        unexplained = {index for index, verdict in enumerate(self.verdicts) if verdict.wrong}
        for subject, column in self._columns():
            wrong = [index for index in column if self.verdicts[index].wrong]
            if not wrong or not unexplained.issuperset(wrong):
                continue
            for reading in self._readings(column, wrong):
                if match := self._try(reading, subject, column, wrong):
                    found.append(match)
                    unexplained.difference_update(wrong)
                    break
        return found

    def _columns(self) -> Iterator[tuple[str, tuple[int, ...]]]:
        """Each way to cut the table into columns, the widest first."""
        cuts: list[Callable[[Claim], str]] = [
            lambda claim: "every value",
            lambda claim: claim.measure,
            lambda claim: f"{claim.measure} at t = {claim.time:g}" if claim.time else "",
            lambda claim: f"{claim.measure} at {describe(claim.settings)}" * bool(claim.settings),
        ]
        cells = zip(self.claims, self.verdicts, strict=True)
        several = len({claim.measure for claim, verdict in cells if verdict.wrong}) > 1
        seen = set()
        for cut in cuts if several else cuts[1:]:
            columns = defaultdict(list)
            for index, claim in enumerate(self.claims):
                if self.findings[index].value is not None and (subject := cut(claim)):
                    columns[subject].append(index)
            for subject, indices in columns.items():
                if (column := tuple(indices)) not in seen:
                    seen.add(column)
                    yield subject, column

    def _readings(self, column: Sequence[int], wrong: Sequence[int]) -> Iterator[Reading]:
        cells = [self.claims[index] for index in column]
        if all(map(is_probability, cells)):
            yield Reading("is the complement of its measure", _complement)
            yield Reading("matches as a percentage", partial(_scaled, 100))
        if len({self.claims[index].printed.value for index in wrong}) < 2:
            return  # some factor or time fits any one number
        anchors = sorted(wrong, key=self._evidence, reverse=True)[:ANCHORS]
        times = {cell.time for cell in cells}
        if times - {None, math.inf} and not self._out_of_time():
            # Any late time fits a value that has settled, so the long run comes first.
            # It is not tried by simulation, which could take far longer than the audit.
            exact = all(self.findings[index].exact is not None for index in column)
            if exact:
                yield replace(_LONG_RUN, strict=True)
            for index in anchors:
                if stated := self.claims[index].time:
                    finite = math.isfinite(stated + self.claims[index].printed.value)
                    crossings = self._find_crossings(index) if finite else []
                    readings = [
                        reading
                        for crossing in crossings
                        for reading in _retimings(stated, crossing, alone=len(times) == 1)
                    ]
                    yield from self._fitting(index, readings)
            if exact and not self._out_of_time():
                yield _LONG_RUN
        if true := self.findings[anchors[0]].value:
            for factor, digits in _round_numbers(self.claims[anchors[0]].printed.value / true):
                phrase = f"is {factor:g} times the right value"
                yield Reading(phrase, partial(_scaled, factor), digits)

    def _out_of_time(self) -> bool:
        self.cut_short = time.process_time() > self.deadline
        return self.cut_short

    def _fitting(self, anchor: int, readings: Sequence[Reading]) -> Iterator[Reading]:
        """The readings that fit the one cell, simplest first: a cheap sieve."""
        cells = [reading.apply(self.claims[anchor]) for reading in readings]
        answers = zip(readings, cells, self.witness.answer(cells), strict=True)
        fits = [each for each, cell, found in answers if _fits(judge([cell], [found], NEAR)[0])]
        for reading in sorted(fits, key=lambda reading: reading.digits):
            if not self._out_of_time():
                yield reading

    def _try(
        self, reading: Reading, subject: str, column: Sequence[int], wrong: Sequence[int]
    ) -> Misreading | None:
        cells = [reading.apply(self.claims[index]) for index in column]
        moved = any(c.time != self.claims[i].time for c, i in zip(cells, column, strict=True))
        findings = self.witness.answer(cells) if moved else [self.findings[i] for i in column]
        near = judge(cells, findings, max(NEAR, self.tolerance))
        fitted = {index for index, verdict in zip(column, near, strict=True) if _fits(verdict)}
        mended = tuple(index for index in wrong if index in fitted)
        misses = len(column) - len(fitted)
        evidence = {self.claims[index].printed.value: self._evidence(index) for index in mended}
        least = LEAST_EVIDENCE + reading.digits if reading.digits else 1
        if misses > min(len(column), len(mended)) // 8 or sum(evidence.values()) < least:
            return None
        strict = judge(cells, findings, self.tolerance)
        gaps = [
            abs(cell.printed.value - (finding.value or 0))
            for index, cell, finding, verdict in zip(column, cells, findings, strict, strict=True)
            if index in fitted and verdict.wrong
        ]
        if reading.strict and (gaps or misses):
            return None
        within = f", to within {max(gaps):.0e}" if gaps else ""
        but = f", in all but {misses} of {len(column)} cells" if misses else ""
        sentence = f"As printed, {subject} {reading.phrase}{within}{but}."
        return Misreading(mended, reading.phrase, sentence)

    def _evidence(self, index: int) -> float:
        """By how many digits the cell is wrong, and so how much it says for a reading."""
        claim, finding = self.claims[index], self.findings[index]
        noise = 4 * finding.estimate.std_error if finding.estimate else 0.0
        resolution = max(claim.printed.unit, slack(claim, NEAR), noise)
        ratio = abs(claim.printed.value - (finding.value or 0)) / resolution if resolution else 0
        return math.log10(ratio) if 1 < ratio < math.inf else 0.0

    def _find_crossings(self, index: int) -> list[float]:
        """The times at which the measure takes the printed value, the nearest few."""
        if index not in self._crossings and not self._out_of_time():
            self._crossings[index] = _crossings(self.claims[index], self.witness)
        return self._crossings.get(index, [])


def _fits(verdict: Verdict) -> bool:
    return verdict.word in (AGREE, INCONCLUSIVE)


def _crossings(claim: Claim, witness: Witness) -> list[float]:
    stated = claim.time or 1.0

    def gaps(times: np.ndarray) -> np.ndarray:
        findings = witness.answer([replace(claim, time=float(each)) for each in times])
        values = [math.nan if each.value is None else each.value for each in findings]
        return np.array(values) - claim.printed.value

    def brackets(gap: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.sign(gap[:-1]) * np.sign(gap[1:]) < 0)

    step = 10  # points in a decade
    times = stated * np.logspace(-DECADES, 1.1, step * (DECADES + 1) + 2)
    gap = gaps(times)
    # Later times cost more, so go on only while the curve nears the value ever faster.
    while not brackets(gap).size and times[-1] < stated * 10**DECADES:
        earlier, middle, last = abs(gap[-1 - 2 * step :: step])
        if not middle - last > max(earlier - middle, 0):
            break
        later = times[-1] * np.logspace(1 / step, 1, step)
        times, gap = np.append(times, later), np.append(gap, gaps(later))
    found = []
    for start in sorted(brackets(gap), key=lambda i: abs(math.log(times[i] / stated)))[:3]:
        fine = np.linspace(times[start], times[start + 1], 33)
        gap_fine = gaps(fine)
        for i in np.flatnonzero(gap_fine[:-1] * gap_fine[1:] <= 0)[:1]:
            fall = gap_fine[i] - gap_fine[i + 1]
            found.append(float(fine[i] + (fine[i + 1] - fine[i]) * gap_fine[i] / (fall or 1)))
    return found


def _round_numbers(number: float) -> Iterator[tuple[float, int]]:
    """The number rounded to one, two and three digits, with their count."""
    seen = {0.0}
    for digits in (1, 2, 3):
        if math.isfinite(number) and (rounded := float(f"{number:.{digits}g}")) not in seen:
            seen.add(rounded)
            yield rounded, digits


def _retimings(stated: float, found: float, alone: bool) -> Iterator[Reading]:
    """The simple rules that would take the stated time to about the one found."""
    for factor, digits in _round_numbers(max(found / stated, stated / found)):
        if factor != 1:
            scale = factor if found > stated else 1 / factor
            words = f"{factor:g} times" if found > stated else f"1/{factor:g} of"
            at = f"t = {stated * scale:.6g}, which is " * alone
            rule = partial(_retimed, partial(float.__mul__, scale))
            yield Reading(f"matches at {at}{words} its stated time", rule, digits)
    if alone:
        for moment, digits in _round_numbers(found):
            rule = partial(_retimed, partial(float.__add__, moment - stated))
            yield Reading(f"matches at t = {moment:g}", rule, digits)
        return
    for shift, digits in _round_numbers(found - stated):
        phrase = f"matches at its stated time shifted by {shift:+g}"
        yield Reading(phrase, partial(_retimed, partial(float.__add__, shift)), digits)


def _retimed(rule: Callable[[float], float], claim: Claim) -> Claim:
    return claim if claim.time is None else replace(claim, time=max(rule(claim.time), 0.0))


_LONG_RUN = Reading("matches in the long run", partial(_retimed, lambda time: math.inf))


def _complement(claim: Claim) -> Claim:
    return replace(claim, printed=replace(claim.printed, value=1 - claim.printed.value))


def _scaled(factor: float, claim: Claim) -> Claim:
    value, unit = claim.printed.value / factor, claim.printed.unit / abs(factor)
    return replace(claim, printed=replace(claim.printed, value=value, unit=unit))
