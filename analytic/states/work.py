"""The outcomes of an event that are still being settled, and the chances that split them."""

from ..loops import helper
from .tables import WORK_FULL, Record, Words, Work, add, put

_ODD = -0x61C8864680B583EB  # 2**64 over the golden ratio, as a signed word


@helper
def digest(row: Words, first: int, last: int) -> int:
    value = 0
    for word in range(first, last):
        value = (value ^ row[word]) * _ODD & 0x7FFFFFFFFFFFFFFF  # Python's integers do not wrap
        value ^= value >> 32
    return ((value * _ODD) >> 32) & 0x7FFFFFFF


@helper
def copy(source: Words, target: Words) -> None:
    target[0], target[1] = source[0], source[1]  # most rows end here, and a loop is slow to start
    for word in range(2, len(source)):
        target[word] = source[word]


@helper
def fork(w: Work, row: Words) -> int:
    """The place in `rows` of a copy of the row, to change and then `keep`."""
    place = w.cursor[0].tail & (len(w.rows) - 1)
    copy(row, w.rows[place])
    return place


@helper
def keep(w: Work, weight: float) -> None:
    cursor = w.cursor[0]
    if cursor.tail - cursor.head == len(w.rows) - 1:
        cursor.status = WORK_FULL
    elif weight > 0:
        w.weights[cursor.tail & (len(w.rows) - 1)] = weight
        cursor.tail += 1


@helper
def merge(w: Work, weight: float) -> None:
    """Like `keep`, but join an equal outcome, so that m draws do not make 2**m paths."""
    cursor, ring = w.cursor[0], len(w.rows) - 1
    outcome = w.rows[cursor.tail & ring]
    spot = digest(outcome, 0, len(outcome)) & ring
    other = w.recent[spot]
    equal = cursor.head < other < cursor.tail
    for word in range(len(outcome)):
        equal = equal and outcome[word] == w.rows[other & ring][word]
    if equal:
        w.weights[other & ring] += weight
    else:
        w.recent[spot] = cursor.tail
        keep(w, weight)


@helper
def split(w: Work, row: Words, weight: float, rule: Record) -> None:
    """Fork once for each number of the source's members that may be hit."""
    count = put(row, rule.source, 0)
    # Outwards from the mode, no term overflows and nothing is subtracted.
    low = high = min(int((count + 1) * rule.p), count)
    w.chances[low] = total = 1.0
    while high < count and w.chances[high] > 1e-300:
        w.chances[high + 1] = w.chances[high] * (count - high) * rule.p / ((high + 1) * rule.q)
        high += 1
        total += w.chances[high]
    while low > 0 and w.chances[low] > 1e-300:
        w.chances[low - 1] = w.chances[low] * low * rule.q / ((count - low + 1) * rule.p)
        low -= 1
        total += w.chances[low]
    for hits in range(low, high + 1):
        outcome = w.rows[fork(w, row)]
        add(outcome, rule.hit, hits)
        add(outcome, rule.miss, count - hits)
        merge(w, weight * (w.chances[hits] / total))
