"""Stripes and gaps, which uneven or dead elements of a push-broom's detector leave in an image."""

from typing import Annotated

import numpy as np

from spectrax.kernels.array_types import Arrays, Floats, Integers, Matrix, Spectra, SpectraOut
from spectrax.kernels.jit import helper, inline, kernel
from spectrax.kernels.missing import is_present, or_nan, storable

Lines = Annotated[np.ndarray, Arrays("f4 f8", 3)]
LinesOut = Annotated[np.ndarray, Arrays("f4 f8", 3, written=True)]


@kernel("exact")
def even_out(
    x: Spectra,
    out: SpectraOut,
    offset: Matrix,
    offset_rows: Integers,
    factor: Matrix,
    factor_rows: Integers,
) -> None:
    for i in range(x.shape[0]):
        o, f = np.uint64(offset_rows[i]), np.uint64(factor_rows[i])
        for j in range(x.shape[1]):
            out[i, j] = storable((x[i, j] - offset[o, j]) * factor[f, j], out)


@kernel("exact", only_for=lambda x, out, *_: x.dtype == out.dtype)
def fill_gaps(x: Lines, out: LinesOut, order: Integers, centres: Floats, widest: int) -> None:
    """On (lines, columns, bands). `order` sorts the bands, and `centres` are in that order."""
    lines, columns, bands = x.shape
    counts = np.empty(columns, np.int64)
    for y in range(lines):
        line, filled = x[y], out[y]
        for c in range(columns):
            count = 0
            for j in range(bands):
                filled[c, j] = or_nan(line[c, j])
                count += is_present(line[c, j])
            counts[c] = count
        for c in range(columns):
            for rank in range(bands if 0 < counts[c] < bands else 0):
                j = order[rank]
                if not is_present(line[c, j]) and _is_narrow(line, counts, c, j, widest):
                    filled[c, j] = storable(_estimate(line, c, rank, order, centres, widest), out)


@inline
def _is_narrow(line: np.ndarray, counts: np.ndarray, c: int, j: int, widest: int) -> bool:
    """Whether at most `widest` pixels in a row miss this band, next to one that has it."""
    width, bordered = 1, False
    for step in (-1, 1):
        other = c + step
        while 0 <= other < len(counts) and counts[other] and width <= widest:
            if is_present(line[other, j]):
                bordered = True
                break
            width, other = width + 1, other + step
    return bordered and width <= widest


@helper("exact")
def _estimate(
    line: np.ndarray, c: int, rank: int, order: np.ndarray, centres: np.ndarray, widest: int
) -> float:
    """The chord between the pixel's own nearest bands, bent as its neighbours' spectra are."""
    below, above = rank - 1, rank + 1
    while below >= 0 and not is_present(line[c, order[below]]):
        below -= 1
    while above < order.size and not is_present(line[c, order[above]]):
        above += 1
    below, above = (below if below >= 0 else above), (above if above < order.size else below)
    span = centres[above] - centres[below]
    share = (centres[rank] - centres[below]) / span if span > 0 else 0.5
    j, low, high = order[rank], order[below], order[above]
    own_low, own_high = np.float64(line[c, low]), np.float64(line[c, high])
    chord = own_low + share * (own_high - own_low)
    bends = weights = 0.0
    for step in (-1, 1):
        for distance in range(1, 1 + min(widest, c if step < 0 else len(line) - 1 - c)):
            other = line[c + step * distance]
            if is_present(other[j]) and is_present(other[low]) and is_present(other[high]):
                theirs = other[low] + share * (np.float64(other[high]) - other[low])
                # At an object's edge, the neighbour that is more alike says more.
                unlike = abs(other[low] - own_low) + abs(other[high] - own_high)
                weight = 1 / (distance * (unlike + 0.02 * (abs(own_low) + abs(own_high))) + 1e-100)
                brighter = min(chord / theirs, 3.0) if chord * theirs > 0 else 1.0
                bends += weight * brighter * (other[j] - theirs)
                weights += weight
                break
    return chord + (bends / weights if weights > 0 else 0.0)


@kernel("exact")
def solve_chains(e: Matrix, scene: Matrix, stripes: Floats) -> np.ndarray:
    """The inverse of the covariance of `e`, which is tridiagonal, times `e`.

    `e` holds differences between neighbouring columns of an image, as (pairs, components). Each
    component is a chain of its own, e[c] = t[c + 1] − t[c] + u[c]: independent stripes t with one
    variance, on a scene that drifts by steps u with a variance for each pair.
    """
    pivots, result = scene + 2 * stripes, e.copy()
    for c in range(1, len(e)):
        for k in range(e.shape[1]):
            link = stripes[k] / pivots[c - 1, k]
            pivots[c, k] -= link * stripes[k]
            result[c, k] += link * result[c - 1, k]
    for c in range(len(e) - 1, -1, -1):
        for k in range(e.shape[1]):
            later = stripes[k] * result[c + 1, k] if c + 1 < len(e) else 0.0
            result[c, k] = (result[c, k] + later) / pivots[c, k]
    return result


@kernel("exact")
def chain_deviance(e: Matrix, scene: Matrix, stripes: float) -> np.ndarray:
    """−2 log likelihood of each chain of `solve_chains`, but for a constant."""
    size = e.shape[1]
    pivots, rests = np.full(size, np.inf), np.zeros(size)
    deviance, product = np.zeros(size), np.ones(size)
    for c in range(len(e)):
        for k in range(size):
            link = stripes / pivots[k]
            pivots[k] = scene[c, k] + (2 - link) * stripes
            rests[k] = e[c, k] + link * rests[k]
            deviance[k] += rests[k] ** 2 / pivots[k]
            product[k] *= pivots[k]
        if c % 16 == 15 or c == len(e) - 1:  # logarithms are dear
            for k in range(size):
                deviance[k] += np.log(product[k])
                product[k] = 1.0
    return deviance
