"""Each spectrum's extremes and sharpest bends, as vector code. `flaws.Outline.of` is the plain version."""

from functools import partial

from dsae.kernel.lanes import Index, Lanes, Numbers, Rows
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

    def bend_at(place: Index) -> Lanes:
        i = place.at_most(bends - 1)
        return (block[i] + block[i + 2] - block[i + 1] * 2) * unbroken[i]

    def step(start: Index, i: Index, found: list[Lanes]) -> list[Lanes]:
        highest, lowest, sharpest, total, product, bend, following = found
        middle, second = block[start + i + 1], bend_at(start + i + 2)
        return [
            highest.at_least(middle),
            lowest.at_most(middle),
            sharpest.at_least(abs(bend)),
            total + abs(bend),
            product.at_most(bend * following).at_most(bend * second),
            following,
            second,
        ]

    for nominal in code.loop(bends, STRETCH):
        start = nominal.at_most(bends - length)
        first = [outline[0], outline[1], zero, zero, zero, bend_at(start), bend_at(start + 1)]
        outline[0], outline[1], sharpest, total, product, _, _ = code.fold(length, first, partial(step, start))
        usual = total * (USUAL_BEND / STRETCH)
        outline[2] = outline[2].at_least(sharpest - usual)
        outline[3] = outline[3].at_least(abs(product).root() - usual)
