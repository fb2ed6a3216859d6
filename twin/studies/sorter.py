"""Bozer, Quiroz and Sharp (1987): nine observations on the throughput of a loop sorter.

The paper's plots are lost, so its observations are checked as its text states them. Whole curves are checked
against reference values from an independent model.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from statistics import fmean
from typing import NamedTuple

from twin.runtime.simulation import simulate
from twin.runtime.simulation.jobs import run_jobs
from twin.studies.rows import Row, within
from twin.studies.runs import checked_figures, example_run


class _Strategy(NamedTuple):
    completion: str
    release: str
    policy: str = "incidental"
    overlap_percent: int = 90


_ENFORCED = _Strategy("enforced", "sequential")
_RELAXED = _Strategy("relaxed", "sequential")
_OVERLAP = _Strategy("relaxed", "overlap")
_RANKED = _Strategy("relaxed", "overlap", "ranked")
_RESERVING = ("oldest", "largest", "smallest")
_EARLIER_PERCENTS = (70, 80)

_PROFILES = "ABCD"
_ORDERS_PER_WAVE = {"A": 17.7, "B": 13.7, "C": 18.7, "D": 25.9}
_TOTES_PER_WAVE = 123
_LANES = (8, 10, 12, 14, 16, 18, 20)
_AMPLE_LANES = 20
_FITTED_HEAD_START_SECONDS = 100  # as if each wave waited at the end of section 1

_REFERENCE_WAVES = 100
_TOLERANCE = 0.03
_TITLES = {
    _ENFORCED: "Enforced, no overlap",
    _RELAXED: "Relaxed, no overlap",
    _OVERLAP: "Relaxed, 90% overlap",
    _RANKED: "Advance ranking, 90% overlap",
}
# Throughput ratios by profile and lanes: means of ten seeds.
_REFERENCE = {
    _ENFORCED: (
        (0.412, 0.440, 0.468, 0.524, 0.580, 0.596, 0.597),
        (0.441, 0.488, 0.556, 0.584, 0.587, 0.587, 0.587),
        (0.429, 0.468, 0.527, 0.574, 0.593, 0.597, 0.597),
        (0.355, 0.412, 0.441, 0.466, 0.506, 0.550, 0.588),
    ),
    _RELAXED: (
        (0.428, 0.479, 0.501, 0.538, 0.606, 0.674, 0.693),
        (0.481, 0.516, 0.592, 0.670, 0.693, 0.695, 0.695),
        (0.443, 0.484, 0.517, 0.569, 0.640, 0.684, 0.690),
        (0.358, 0.410, 0.463, 0.488, 0.509, 0.532, 0.567),
    ),
    _OVERLAP: (
        (0.565, 0.646, 0.693, 0.783, 0.908, 0.983, 0.990),
        (0.654, 0.741, 0.884, 0.974, 0.990, 0.991, 0.991),
        (0.578, 0.638, 0.712, 0.821, 0.928, 0.963, 0.965),
        (0.444, 0.534, 0.618, 0.658, 0.703, 0.766, 0.849),
    ),
    _RANKED: (
        (0.551, 0.661, 0.716, 0.783, 0.882, 0.964, 0.987),
        (0.658, 0.738, 0.846, 0.955, 0.987, 0.991, 0.991),
        (0.553, 0.661, 0.713, 0.770, 0.850, 0.928, 0.960),
        (0.431, 0.516, 0.598, 0.681, 0.714, 0.749, 0.798),
    ),
}


class _Case(NamedTuple):
    strategy: _Strategy
    profile: str
    lanes: int
    waves: int


_Ratios = Mapping[_Case, float]


@dataclass(frozen=True, slots=True)
class _Design:
    """Which runs are made. Side questions get short runs on the same waves, and are judged on averages."""

    lanes: Sequence[int]
    waves: int
    scarce_lanes: Sequence[int]
    short_waves: int
    referenced: Sequence[_Case]

    def curves(self, strategy: _Strategy, profiles: str = _PROFILES) -> list[_Case]:
        return [_Case(strategy, *cell, self.waves) for cell in product(profiles, self.lanes)]

    def scarce(self, strategy: _Strategy) -> list[_Case]:
        return [_Case(strategy, *cell, self.short_waves) for cell in product(_PROFILES, self.scarce_lanes)]

    def ample(self, strategy: _Strategy) -> list[_Case]:
        return [_Case(strategy, "C", _AMPLE_LANES, self.short_waves)]

    def cases(self) -> list[_Case]:
        cases = [*self.referenced, *(case for strategy in _REFERENCE for case in self.curves(strategy))]
        for base, policy in product((_ENFORCED, _RELAXED), ("incidental", *_RESERVING)):
            cases += self.scarce(base._replace(policy=policy)) + self.ample(base._replace(policy=policy))
        for percent in (*_EARLIER_PERCENTS, 90):
            cases += self.scarce(_OVERLAP._replace(overlap_percent=percent))
        return list(dict.fromkeys(cases))


_WHOLE_TABLES = [_Case(*cell, _REFERENCE_WAVES) for cell in product(_REFERENCE, _PROFILES, _LANES)]
_FULL = _Design(_LANES, _REFERENCE_WAVES, (8, 12), 15, _WHOLE_TABLES)
_QUICK = _Design((8, 20), 2, (8,), 2, [_Case(_OVERLAP, "A", 16, _REFERENCE_WAVES)])


def rows(quick: bool) -> Iterator[Row]:
    design = _QUICK if quick else _FULL
    cases = design.cases()
    ratios = dict(zip(cases, run_jobs(_throughput_ratio, cases), strict=True))
    caveat = f" A quick run has only {design.waves} waves, so chance may decide." if quick else ""
    for row in _observations(design, ratios):
        yield replace(row, note=f"{'' if row.holds else 'Not reproduced. '}{row.note}{caveat}")
    yield from _against_reference(design.referenced, ratios)


def _throughput_ratio(case: _Case) -> float:
    keys = {
        **case.strategy._asdict(),
        "lanes": case.lanes,
        "demand.profile": case.profile,
        "demand.waves": case.waves,
    }
    return checked_figures(simulate(example_run("sorter", keys)), "sorter")["throughput_ratio"]


def _observations(design: _Design, ratios: _Ratios) -> Iterator[Row]:
    yield from _incidental_leads(1, _ENFORCED, design, ratios)
    yield _fewer_orders_are_faster(2, _ENFORCED, design, ratios)
    longer = fmean(_gains(ratios, design.curves(_ENFORCED, "A"), design.curves(_ENFORCED, "D")))
    yield within("2. Enforced: a wave of D takes longer than one of A, %", 20, longer, 5, "Mean over lanes.")
    leads = _gains(ratios, design.curves(_ENFORCED, "C"), design.curves(_ENFORCED, "A"))
    claim = "3. Enforced: the mix of order sizes hardly matters; C over A at most, %"
    yield within(claim, 0, max(leads), 5, f"The mean over lanes is {fmean(leads):+.1f}%.")
    yield _level("4. Enforced, 20 lanes: throughput ratio", 0.70, _ENFORCED, _PROFILES, design, ratios)
    yield from _incidental_leads(5, _RELAXED, design, ratios)
    yield _fewer_orders_are_faster(6, _RELAXED, design, ratios)
    yield from _relaxing(design, ratios)
    yield from _overlapping(design, ratios)
    gains = _gains(ratios, design.curves(_RANKED, "AD"), design.curves(_OVERLAP, "AD"))
    claim = "9. Advance ranking does not beat incidental, on A and D: mean gain, %"
    yield Row(claim, 0, fmean(gains), fmean(gains) <= 0, f"Holds if at most 0. {_spread(gains)}")


def _incidental_leads(number: int, base: _Strategy, design: _Design, ratios: _Ratios) -> Iterator[Row]:
    name = f"{number}. {base.completion.capitalize()}"
    for policy in _RESERVING:
        leads = _gains(ratios, design.scarce(base), design.scarce(base._replace(policy=policy)))
        claim = f"{name}: with few lanes, incidental beats {policy}: mean lead, %"
        yield Row(claim, 0, fmean(leads), fmean(leads) > 0, f"Holds if above 0. {_spread(leads)}")
    others = [case for policy in _RESERVING for case in design.ample(base._replace(policy=policy))]
    widest = max(_gains(ratios, design.ample(base) * len(_RESERVING), others), key=abs)
    yield within(f"{name}: with 20 lanes on C, the four logics tie: widest gap, %", 0, widest, 2)


def _fewer_orders_are_faster(number: int, strategy: _Strategy, design: _Design, ratios: _Ratios) -> Row:
    means = {each: fmean(ratios[case] for case in design.curves(strategy, each)) for each in _PROFILES}
    margin = min(means["B"] - max(means["A"], means["C"]), min(means["A"], means["C"]) - means["D"])
    claim = f"{number}. {strategy.completion.capitalize()}: B is fastest and D slowest: least margin"
    listed = ", ".join(f"{profile} {mean:.3f}" for profile, mean in means.items())
    return Row(claim, 0, margin, margin > 0, f"Holds if above 0. Mean ratios over lanes: {listed}.")


def _level(
    claim: str, published: float, strategy: _Strategy, profiles: str, design: _Design, ratios: _Ratios
) -> Row:
    """Without overlap, the level depends on the dead time between waves, which the paper does not give."""
    ratio = fmean(ratios[_Case(strategy, profile, _AMPLE_LANES, design.waves)] for profile in profiles)
    fitted = 1 / (1 / ratio - _FITTED_HEAD_START_SECONDS / (3 * _TOTES_PER_WAVE))
    note = f"With a fitted {_FITTED_HEAD_START_SECONDS} s less between waves it would be {fitted:.2f}."
    return within(claim, published, ratio, _TOLERANCE, note)


def _relaxing(design: _Design, ratios: _Ratios) -> Iterator[Row]:
    cases = design.curves(_RELAXED)
    gains = dict(zip(cases, _gains(ratios, cases, design.curves(_ENFORCED)), strict=True))
    ample = [gain for case, gain in gains.items() if case.lanes >= _ORDERS_PER_WAVE[case.profile]]
    scarce = [gain for case, gain in gains.items() if case.lanes <= _ORDERS_PER_WAVE[case.profile] - 2]
    claim = "7. Relaxing completion helps with a lane for each order: least gain, %"
    yield Row(claim, 0, min(ample), min(ample) > 5, f"Holds if above 5. {_spread(ample)}")
    yield within("7. With fewer lanes it hardly helps: mean gain, %", 0, fmean(scarce), 5, _spread(scarce))
    yield _level(
        "7. Relaxed, 20 lanes, A and C: ratio of 0.80 to 0.85", 0.825, _RELAXED, "AC", design, ratios
    )


def _overlapping(design: _Design, ratios: _Ratios) -> Iterator[Row]:
    gains = _gains(ratios, design.curves(_OVERLAP), design.curves(_RELAXED))
    yield Row("8. Overlap helps: least gain, %", 5, min(gains), min(gains) >= 5, "Holds if at least 5.")
    note = "Holds if at most 25. It depends on the dead time between waves, as in observation 4."
    yield Row("8. Overlap helps by 25% at most: greatest gain, %", 25, max(gains), max(gains) <= 25, note)
    at_20 = [ratios[case] for case in design.curves(_OVERLAP) if case.lanes == _AMPLE_LANES]
    claim = "8. Overlap, 20 lanes: the ratio nears or passes 0.90: least ratio"
    note = f"Holds from 0.81, a tenth below. The greatest is {max(at_20):.2f}."
    yield Row(claim, 0.90, min(at_20), min(at_20) >= 0.81, note)
    for percent in _EARLIER_PERCENTS:
        earlier = design.scarce(_OVERLAP._replace(overlap_percent=percent))
        gains = _gains(ratios, earlier, design.scarce(_OVERLAP))
        claim = f"8. Release at 90% is best: mean gain from {percent}% with few lanes, %"
        yield Row(claim, 0, fmean(gains), fmean(gains) <= 0, f"Holds if at most 0. {_spread(gains)}")


def _against_reference(cases: Sequence[_Case], ratios: _Ratios) -> Iterator[Row]:
    note = "Reference value from an independent model."
    cells = []
    for case in cases:
        title = _TITLES[case.strategy]
        reference = _REFERENCE[case.strategy][_PROFILES.index(case.profile)][_LANES.index(case.lanes)]
        claim = f"{title}, profile {case.profile}, {case.lanes} lanes"
        row = within(claim, reference, ratios[case], _TOLERANCE, note)
        curve = f"{title}: throughput ratio against lanes"
        cells.append(replace(row, curve=curve, series=f"profile {case.profile}", x=case.lanes))
    worst = max(cells, key=lambda row: abs(row.measured - row.published))
    claim = f"Throughput over {_REFERENCE_WAVES} waves: worst difference from the reference values"
    yield within(claim, 0, worst.measured - worst.published, _TOLERANCE, f"{worst.claim}.")
    yield from cells


def _gains(ratios: _Ratios, cases: Sequence[_Case], baselines: Sequence[_Case]) -> list[float]:
    return [100 * (ratios[case] / ratios[base] - 1) for case, base in zip(cases, baselines, strict=True)]


def _spread(percents: Sequence[float]) -> str:
    return f"Its {len(percents)} cases range from {min(percents):+.1f} to {max(percents):+.1f}%."
