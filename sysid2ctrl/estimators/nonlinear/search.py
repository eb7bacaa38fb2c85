"""Stepwise choice of the terms that one output needs.

A score test screens every possible term in one pass, and a linear log ends there.
The most promising terms are fitted. One is kept if it is significant by the sandwich covariance and also
large enough to matter to a regulator.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from ...common.records import Array
from .fitting import FLOOR, Estimate, past_means
from .local import free_run_error
from .structure import PARALLEL, Term

MATERIAL = 1.2
"""The least ratio of a factor's highest value to its lowest that counts. Ordinary margins cover less."""

_SIGNIFICANCE, _FAMILY_RISK = 1e-4, 0.005
_LEAST_BACKLASH, _LEAST_EFFECT = 0.08, 0.02
# A gain may pass through zero once its logarithm spans this much.
_VANISHING = 3.0
_FITTED, _MOST_ROUNDS = 3, 10
_SPARE_REMAINDER, _POOR_FIT, _NEEDED = 0.1, 0.2, 1.5

Proposer = Callable[[Estimate, Array], Iterator[tuple[Term, ...]]]


def _candidates(found: Estimate, levels: Array) -> Iterator[tuple[Term, ...]]:
    """Each term alone, and those of one variable together, since one of them alone may be a poor guide."""
    r, terms = found.structure.record, found.structure.terms
    ny, direction = r.ny, len(r.low) - 1
    varied = [v for v in range(direction + 1) if r.high[v] > r.low[v] and levels[v] > 1]
    acting = [j for j in range(found.structure.count) if r.steps[:, j].any() and ny + j in varied]
    for v in varied:
        kinds = [("lag", -1), *([("delay", -1)] if v != direction else [])]
        kinds += [("ratio", -1)] if any((t.kind, t.variable) == ("lag", v) for t in terms) else []
        if v == r.output:
            kinds.append(("output", -1))
        elif v == direction:
            kinds += [("asymmetry", j) for j in acting]
        else:
            kinds += [("gain" if v != ny + j else "input", j) for j in acting if v != ny + j or levels[v] > 2]
            kinds += [("zero", j) for j in acting if v == ny + j and levels[v] > 2]
        new = [t for kind, j in kinds if (t := Term(kind, v, j, single=bool(levels[v] < 3))) not in terms]
        yield from ((term,) for term in new)
        if len(new) > 1:
            yield tuple(new)
    others = [Term("backlash", ny + j, j, single=True) for j in acting if levels[ny + j] > 2]
    others += [Term("reversal", ny + j, j) for j in acting if _vanishes(found, j)]
    others += [
        replace(t, level=t.level + 1) for t in terms if not t.single and t.level < 2 and t.kind != "zero"
    ]
    yield from ((term,) for term in others if term not in terms)


def _parallel_paths(linear: Estimate, levels: Array) -> Iterator[tuple[Term, ...]]:
    """Terms by which a steady gain varies, and may reverse, while the start of the response does otherwise."""
    r = linear.structure.record
    for j, v in enumerate(range(r.ny, r.ny + linear.structure.count)):
        if levels[v] > 2 and r.high[v] > r.low[v] and r.steps[:, j].any():
            yield (Term("steady", v, j),)
            yield Term("steady", v, j), Term("zero", v, j)


def _vanishes(found: Estimate, j: int) -> bool:
    return any(
        np.ptp(knots) > _VANISHING for knots in found.structure.profiles(found.theta, "input", j).values()
    )


def _size(term: Term, values: Array) -> float:
    """The term's effect over the least that matters."""
    if term.kind == "backlash":
        return abs(float(values[0])) / _LEAST_BACKLASH
    if term.kind in PARALLEL:
        return float(np.abs(term.knots(values)).max() / np.log(MATERIAL))
    # A refinement need not matter by itself: it makes a curve that does matter more exact.
    return float(np.ptp(term.knots(values)) / np.log(MATERIAL)) * (3 if term.level else 1)


def _large(terms: tuple[Term, ...], values: Array) -> int:
    """How many of these terms come near to mattering."""
    parts = np.split(values, np.cumsum([len(t.prior) for t in terms])[:-1])
    return sum(
        _size(t, v) > 0.6 and (t.kind != "backlash" or v[0] > 0) for t, v in zip(terms, parts, strict=True)
    )


def _critical(found: Estimate, parameters: int) -> float:
    """A plant with many channels has many terms to try, and Bonferroni's bound shares one risk among them."""
    r = found.structure.record
    tries = r.ny * len(r.low) * (found.structure.count + 2)
    return float(special.chdtri(parameters, min(_SIGNIFICANCE, _FAMILY_RISK / tries)))


def _least_effect(found: Estimate, term: Term) -> float:
    """In a clean log, a term can be significant for imitating a trifle that the channels lack."""
    return (_LEAST_EFFECT / (3 if term.level else 1)) ** 2 * found.energy + 1e-9


def _promising(found: Estimate, candidates: list[tuple[Term, ...]]) -> list[Estimate]:
    """The wider structures whose first Gauss-Newton step is significant and not small, best first."""
    terms = found.structure.terms
    if not candidates:
        return []
    singles = list(dict.fromkeys(term for added in candidates for term in added))
    edges = np.cumsum([0, *(len(term.prior) for term in singles)])
    places = dict(zip(singles, map(np.arange, edges, edges[1:]), strict=True))
    # The fitted parameters give way to each new one, so only what their columns leave of its column counts.
    basis, e = found.basis, found.errors(found.theta)
    columns = found.changes(found.theta, singles)
    along = columns @ basis[: columns.shape[1]]
    gram = columns @ columns.T - along @ along.T
    scores, scored = columns @ e[: columns.shape[1]] - along @ (e @ basis), []
    for added in candidates:
        at, prior = np.concatenate([places[t] for t in added]), np.concatenate([t.prior for t in added])
        values = -np.linalg.solve(gram[at[:, None], at] + np.diag(prior**-2.0), scores[at])
        excess = -values @ scores[at] - max(_critical(found, len(at)), _least_effect(found, added[0]) / 2)
        if excess > 0 and _large(added, values) >= min(len(added), 2):
            scored.append((excess, added, np.clip(values / 2, -0.3, 0.3)))
    scored.sort(key=lambda each: -each[0])
    return [
        replace(found.with_terms(terms + added), theta=np.r_[found.theta, start])
        for excess, added, start in scored[:_FITTED]
        if excess > 0.3 * scored[0][0]
    ]


def _merit(found: Estimate, term: Term, strict: bool) -> float:
    """Above 1 where the term is both significant and material; if `strict`, by the sandwich covariance."""
    at = found.structure.places[term]
    values, covariance = found.theta[at], found.covariance if strict else found.plain_covariance
    wald = float(values @ np.linalg.solve(covariance[at, at], values))
    effect = float(np.sum((found.jacobian[:, at] @ values) ** 2))
    return min(wald / _critical(found, len(values)), _size(term, values), effect / _least_effect(found, term))


def _criterion(found: Estimate) -> float:
    return found.deviance + sum(_critical(found, len(term.prior)) for term in found.structure.terms)


def _pruned(found: Estimate, strict: bool, before: Estimate | None = None) -> Estimate:
    """Without the terms that are needless. Those that are merely small go together, and the rest one by one.

    If that leaves the terms of the estimate from `before`, it is returned.
    """
    while terms := found.structure.terms:
        finest = [t for t in terms if replace(t, level=t.level + 1) not in terms]
        if _merit(found, weakest := min(finest, key=lambda t: _merit(found, t, strict)), strict) > 1:
            break
        small = [t for t in finest if _size(t, found.theta[found.structure.places[t]]) < 0.5]
        left = tuple(t for t in terms if t != weakest and t not in small)
        if before and left == before.structure.terms:
            return before
        fewer = found.with_terms(left).fitted()
        # Once the plant surely varies, a doubtful term stays if the free run needs it: regulators rely on that.
        sure = strict and any(_merit(found, t, True) > 1 for t in terms)
        if sure and free_run_error(fewer).std() > _NEEDED * free_run_error(found).std():
            break
        found = fewer
    return found


def _beyond_linear(linear: Estimate, found: Estimate) -> float:
    """The likelihood ratio for the terms over its critical value, with the past of every channel at hand to both.

    One output's channels and noise model are not all that a linear plant can be. Other outputs may tell of its
    noise, and so do inputs under feedback, and a term can make a crude use of that.
    """
    r = found.structure.record
    channels, count = r.variables[:, :-2], int(r.known.sum())
    reach = min(4 * r.horizon, 2.0 ** min(count / (6 * channels.shape[1]), 8))
    means, widths = zip(*(past_means(x - x[0], max(reach, 1)) for x in channels.T), strict=True)
    past, floor = np.c_[*means, r.transients][r.known], count * FLOOR**2 / np.concatenate(widths)
    gram, left = past.T @ past + np.diag(np.r_[floor, np.full(r.transients.shape[1], 1e-9)]), []
    for fit in (linear, found):
        e, taps = fit.errors(fit.theta)[: len(r.y)][r.known] * fit.whitener.scale, fit.whitener.taps
        left.append(e @ e - e @ past @ np.linalg.solve(gram, e @ past) + count * FLOOR**2 * taps @ taps)
    ratio = (count - len(gram)) * np.log(left[0] / left[1])
    return float(ratio / _critical(found, len(found.theta) - len(linear.theta)))


def _grown(found: Estimate, levels: Array, first: Proposer) -> Estimate:
    """With one term after another, while they pay. The first is one of those that `first` proposes."""
    seen, doubtful = {frozenset(found.structure.terms)}, 0
    for _ in range(_MOST_ROUNDS + found.structure.count):
        candidates = list((_candidates if found.structure.terms else first)(found, levels))
        wider = [
            each for each in _promising(found, candidates) if frozenset(each.structure.terms) not in seen
        ]
        if not wider:
            break
        seen |= {frozenset(each.structure.terms) for each in wider}
        best = _pruned(min((each.fitted() for each in wider), key=_criterion), False, found)
        new = [term for term in best.structure.terms if term not in found.structure.terms]
        if not new or _criterion(best) >= _criterion(found):
            break
        # A true term may be in doubt until another has removed the rest of the misfit.
        found, doubtful = best, 0 if max(_merit(best, term, True) for term in new) > 1 else doubtful + 1
        if doubtful > 1:
            break
    return found


def search(linear: Estimate, levels: Array) -> tuple[Estimate, bool]:
    """The output's model, and whether any term seemed needed before the strict test.

    `levels` is 2 for each variable that has only two values, 1 for one to leave out, and otherwise 3.
    """
    found = _grown(linear, levels, _candidates)
    # A characteristic can be inverted, so parallel paths are tried only where none will do.
    poor = free_run_error(found).std() > _POOR_FIT * found.structure.record.y.std()
    if poor or any(_vanishes(found, j) for j in range(found.structure.count)):
        other = _grown(linear, levels, _parallel_paths)
        found = min(found, other, key=_criterion) if other.structure.terms else found
    if not found.structure.terms or _beyond_linear(linear, found) < 1:
        return linear, False
    return _pruned(found, True), True


def without_remainder(found: Estimate) -> Estimate:
    """The channels alone, if they miss little of the response that the remainders help to explain."""
    s = found.structure
    plain = found.with_terms(s.terms, np.zeros(s.remainders.shape)).fitted()
    response = sum(s.response(found.theta, j) for j in range(s.count))
    missed = found.whitener(plain.structure.misfit(plain.theta)), found.whitener(s.misfit(found.theta))
    loss = np.sum(missed[0] ** 2) - np.sum(missed[1] ** 2)
    return plain if loss < _SPARE_REMAINDER**2 * np.sum(found.whitener(np.asarray(response)) ** 2) else found
