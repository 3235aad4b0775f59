"""The quick looks at raw spectra as vector code, which spare nearly all of them the slow tests for flaws and bands.

`spectra.flaws.Outline` and `spectra.blank.may_have_bands` are the plain versions.
"""

from functools import partial

from dsae.model.kernel.lanes import Index, Lanes, Numbers, Rows
from dsae.spectra.blank import QUICK_BAND, QUICK_LIMIT, TALL
from dsae.spectra.flaws import STRETCH, USUAL_BEND


def write_outline(block: Rows, channels: Index, unbroken: Numbers, outline: Rows) -> None:
    """Fill `outline` with the fields of `Outline`. `unbroken` is 1 for each bend that spans no gap."""
    code = block.code
    zero = code.lanes(0)
    bends = channels - 2
    length = bends.at_most(STRETCH)
    outline[0] = block[0].at_least(block[channels - 1])
    outline[1] = block[0].at_most(block[channels - 1])
    outline[2] = outline[3] = zero

    own = code.memory(STRETCH + 2)  # the bends of one stretch, and the two after it

    def bend_at(i: Index) -> Lanes:
        return (block[i] + block[i + 2] - block[i + 1] * 2) * unbroken[i]

    def measure(start: Index, i: Index, found: list[Lanes]) -> list[Lanes]:
        highest, lowest, sharpest, total = found
        middle, bend = block[start + i + 1], bend_at(start + i)
        own[i] = bend
        return [highest.at_least(middle), lowest.at_most(middle), sharpest.at_least(abs(bend)), total + abs(bend)]

    def compare(i: Index, least: list[Lanes]) -> list[Lanes]:
        return [product.at_most(own[i] * own[i + ahead]) for ahead, product in enumerate(least, 1)]

    for nominal in code.loop(bends, STRETCH):
        start = nominal.at_most(bends - length)
        first = [outline[0], outline[1], zero, zero]
        outline[0], outline[1], sharpest, total = code.fold(length, first, partial(measure, start))
        for ahead in range(2):
            own[length + ahead] = bend_at((start + length + ahead).at_most(bends - 1))
        product = Lanes.at_most(*code.fold(length, [zero, zero], compare))
        usual = total * (USUAL_BEND / STRETCH)
        outline[2] = outline[2].at_least(sharpest - usual)
        outline[3] = outline[3].at_least(abs(product).root() - usual)


def sign_of_bands(means: Rows, count: Index) -> Lanes:
    """Above 0 where a spectrum with these `coarse_means` may have bands. Rows past the last mean are not read."""
    code = means.code
    zero, last = code.lanes(0), count - 1

    def bend(first: Index, reach: int) -> Lanes:
        middle, end = ((first + steps).at_most(last) for steps in (reach, 2 * reach))
        return abs(means[first] + means[end] - means[middle] * 2)

    def widen(i: Index, ends: list[Lanes]) -> list[Lanes]:
        return [ends[0].at_least(means[i]), ends[1].at_most(means[i])]

    highest, lowest = code.fold(count, [means[0], means[0]], widen)
    (tallest,) = code.fold(count - 2 * QUICK_BAND, [zero], lambda i, most: [most[0].at_least(bend(i, QUICK_BAND))])
    noise = code.total(count - 2, lambda i: bend(i, 1)) / (count - 2).in_lanes()
    return (tallest - noise * QUICK_LIMIT).at_least(highest - lowest - TALL)
