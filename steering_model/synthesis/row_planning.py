"""How each row of a model sees its sources, and how it is calibrated against the true law."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import special

from steering_model.base.arrays import Array, IndexArray, Mask
from steering_model.formulation.design import Design
from steering_model.formulation.feedback import Loop
from steering_model.formulation.output import Output, Outputs
from steering_model.formulation.plan import RowPlan
from steering_model.formulation.quadrature import TailRule, Tails
from steering_model.synthesis.context import Context
from steering_model.synthesis.settings import SETTINGS
from steering_model.synthesis.walls import Walls
from steering_model.verification.tails import row_quantiles, row_supports

# A row's slope is matched between its wanted risk and one this many times smaller.
_RARER = 2.0


@dataclass(frozen=True, eq=False)
class Allotment:
    """What a round asks of the rows. Each array has an entry for every wall."""

    rows: IndexArray
    #: The risk at which to calibrate it, the unit of its risk, and the most that it may take (inf if minimised).
    wanted: Array
    level: Array
    most: Array
    #: Added to its threshold; and whether its shift may only grow, which ends a swing between two designs.
    padding: Array
    ratchets: Mask
    is_hard: Mask
    #: Whether it has its pool to itself, and whether it takes a fair part of it.
    is_alone: Mask
    is_carrying: Mask


class RowPlanner:
    """Plans the rows, round after round. It reuses what it can, so that the model need not be built again."""

    def __init__(self, context: Context, smoothing: float) -> None:
        self._context, count = context, len(context.walls)
        self._coarseness = 1.0 if context.is_short else SETTINGS.long_smoothing
        self._smoothing, self._shifts = np.full(count, smoothing), np.full(count, -np.inf)
        self._outputs: dict[int, Output] = {}
        self._rules: dict[tuple[object, ...], TailRule] = {}

    def plan(
        self,
        walls: Walls,
        design: Design,
        loops: list[Loop],
        units: tuple[Array, Array],
        allotment: Allotment,
    ) -> dict[int, RowPlan]:
        context, plans, responses = self._context, {}, {}
        makers = [
            Outputs(walls.structure, design, loop, case, bool(case) and context.has_case_responses)
            for case, loop in enumerate(loops)
        ]
        most = int(
            np.clip(
                SETTINGS.followed_sources // max(allotment.is_carrying.sum(), 1), *SETTINGS.largest_sources
            )
        )
        hard = {_direction_key(walls, r): r for r in np.flatnonzero(allotment.is_hard).tolist()}
        for r in allotment.rows.tolist():
            maker, step = makers[walls.case[r]], int(walls.step[r])
            responses[r] = maker.response(step, walls.a[r])
            numbers = (
                float(walls.b[r]),
                float(units[0][r]),
                float(units[1][r]),
                int(walls.group[r]),
                int(walls.pool[r]),
            )
            if allotment.is_hard[r]:
                opposite = hard.get(_direction_key(walls, r, -1))
                sides, silences = 1 + (opposite is not None), opposite is None or r < opposite
                row = plans[r] = self._hard_row(walls, r, maker, numbers, sides, silences=silences)
                has_spread = row.shift > 0
            else:
                row = plans[r] = RowPlan(
                    self._output(walls, r, maker, responses[r], most * int(allotment.is_carrying[r])),
                    *numbers,
                )
                has_spread = row.output.is_shapeable or np.linalg.norm(responses[r]) > 1e-9 * row.mean_unit
            if has_spread:
                coefficients = row.output.coefficients(design, loops, row.floor)
                coefficients = coefficients[:1] if allotment.is_hard[r] else coefficients
                row.spread = float(np.linalg.norm(coefficients))
                row.direction = coefficients / (row.spread or 1.0)
        for first, box in walls.boxes.items():
            for place in range(2 * len(box.center)):
                if first + place in plans:
                    plans[first + place].face = (
                        first,
                        place % len(box.center),
                        1 - 2 * (place // len(box.center)),
                    )
        random = {r: row for r, row in plans.items() if row.spread and not allotment.is_hard[r]}
        self._calibrate(walls, loops, random, responses, allotment)
        for r, row in plans.items():
            row.shift += float(allotment.padding[r])
            tilt = (row.slope - 1) * row.threshold
            if allotment.ratchets[r] or allotment.is_hard[r]:
                row.shift = max(row.shift, float(self._shifts[r]) - tilt)
            self._shifts[r] = row.shift + tilt
        return plans

    def _output(self, walls: Walls, r: int, maker: Outputs, response: Array, most: int) -> Output:
        """It follows the sources that bend its tail, and keeps them unless another has become weighty."""
        step, a, known = int(walls.step[r]), walls.a[r], self._outputs.get(r)
        shares = (
            response**2
            / (response @ response or 1.0)
            * ~walls.structure.plants[walls.case[r]].noise.is_gaussian
        )
        if self._context.is_short:
            most = SETTINGS.largest_sources[1]
        shares *= most > 0
        if known:
            others = shares * maker.is_followed(step)
            others[known.sources] = 0
            if others.max(initial=0) < SETTINGS.weighty_share:
                if walls.case[r] or walls.is_region[r]:
                    known = self._outputs[r] = maker.output(
                        step, a, maker.free_columns(step, a, walls.levers[r]), known.blocks
                    )
                return known
        free = maker.free_columns(step, a, walls.levers[r])
        chosen = maker.felt(step, a, free) & ~walls.structure.plants[walls.case[r]].noise.is_gaussian
        if chosen.sum() > SETTINGS.all_sources * self._context.is_short:
            largest = np.argsort(-(shares * chosen), kind="stable")[:most]
            chosen = np.isin(np.arange(len(chosen)), largest) & chosen & (shares > SETTINGS.slight_share)
            chosen[known.sources if known else []] = True
        self._outputs[r] = maker.output(step, a, free, maker.blocks(chosen))
        return self._outputs[r]

    def _hard_row(
        self,
        walls: Walls,
        r: int,
        maker: Outputs,
        numbers: tuple[float, float, float, int, int],
        sides: int,
        *,
        silences: bool,
    ) -> RowPlan:
        """Scalar sources count by their supports, other bounded ones by their spread, and unbounded ones must vanish."""
        step, a, sources, memory = int(walls.step[r]), walls.a[r], maker.sources, walls.structure.memory
        free, response = maker.free_columns(step, a, walls.levers[r]), maker.response(step, a)
        felt = maker.felt(step, a, free)
        exact = np.flatnonzero(felt & sources.is_scalar & (sources.open_sides + sides <= 2))
        if walls.case[r] or walls.is_region[r] or r not in self._outputs:
            self._outputs[r] = maker.output(step, a, free, sources=exact)
        output = self._outputs[r]
        row = RowPlan(output, *numbers, intervals=sources.support[output.sources])
        is_rest = (felt | ~maker.is_followed(step)) & (sources.open_sides == 0)
        is_rest[output.sources] = False
        if is_rest.any():
            rest, noise = response * is_rest, walls.structure.plants[walls.case[r]].noise
            size = float(np.linalg.norm(rest))
            row.shift = max(float(row_supports(noise, rest[None])[0]) / size if size else 2.0, 1e-3)
        if silences and not walls.case[r]:
            row.silenced = free[memory.open_sides[memory.columns[step][free]] + sides > 2]
        return row

    def _rule(self, output: Output, level: float, smoothing: float) -> TailRule:
        key = output.layout, 2.0 ** math.floor(math.log2(level)), smoothing * self._coarseness
        if key not in self._rules:
            self._rules[key] = TailRule.for_blocks(output.blocks, *key[1:])
        return self._rules[key]

    def _calibrate(
        self,
        walls: Walls,
        loops: list[Loop],
        plans: dict[int, RowPlan],
        responses: dict[int, Array],
        allotment: Allotment,
    ) -> None:
        """Give each row a tail rule, with as little smoothing as it needs, and match it to the true law."""
        wanted, batches = allotment.wanted, defaultdict(list)
        for r, row in plans.items():
            if (
                allotment.is_alone[r]
                and not loops[walls.case[r]].plant.noise.families
                and allotment.most[r] < 1
            ):
                least = 0.0 if row.output.is_shapeable else -np.inf
                row.shift = max(float(-special.ndtri(allotment.most[r])), least)
            else:
                batches[self._rule(row.output, allotment.level[r], self._smoothing[r])].append(r)
        settled: list[tuple[IndexArray, Tails]] = []
        while batches:
            rule, listed = batches.popitem()
            rows, output = np.array(listed), plans[listed[0]].output
            directions, smoothing = np.array([plans[r].direction for r in listed]), self._smoothing[listed[0]]
            tails, is_rough = rule.along(directions), np.zeros(len(rows), bool)
            is_weighty = wanted[rows] > 0.01 * allotment.level[rows]
            if output.blocks and smoothing > 2 * SETTINGS.finest_smoothing and is_weighty.any():
                finer = self._rule(output, allotment.level[rows[0]], smoothing / 2)
                thresholds = tails.thresholds(wanted[rows])
                change = abs(finer.along(directions).thresholds(wanted[rows]) - thresholds)
                is_rough = is_weighty & (change >= SETTINGS.smoothing_effect * (1 + abs(thresholds)))
                self._smoothing[rows[is_rough]] /= 2
                if is_rough.any():
                    batches[finer] += rows[is_rough].tolist()
            if not is_rough.all():
                settled.append((rows[~is_rough], Tails(rule, tails.terms[~is_rough])))
        quantiles = _true_quantiles(
            walls, loops, {r: plans[r] for rows, _ in settled for r in rows}, responses, wanted
        )
        for rows, tails in settled:
            thresholds = tails.thresholds(wanted[rows])
            is_lumped = not np.isnan(quantiles[rows, 1]).all()
            farther = tails.thresholds(wanted[rows] / _RARER) if is_lumped else thresholds
            for r, pair in zip(
                rows.tolist(), zip(thresholds.tolist(), farther.tolist(), strict=True), strict=True
            ):
                row = plans[r]
                row.rule, row.lowest_threshold = tails.rule, _lowest_threshold(row.output, allotment.most[r])
                _match(row, pair, quantiles[r].tolist(), float(np.linalg.norm(responses[r])))
                mean = float(row.output.a @ loops[walls.case[r]].z[walls.step[r], :, 0])
                room = ((row.bound - mean) / row.spread - row.shift) / row.slope
                # A far row starts halfway to its wall, well inside both of its constraints.
                start = min(max(pair[0], (pair[0] + min(room, row.rule.reach)) / 2), row.rule.reach)
                row.threshold = max(start, row.lowest_threshold)
            for r, risk in zip(
                rows, tails(np.array([plans[r].threshold for r in rows])).tolist(), strict=True
            ):
                plans[r].risk = max(risk, 0.0)


def _true_quantiles(
    walls: Walls, loops: list[Loop], plans: dict[int, RowPlan], responses: dict[int, Array], wanted: Array
) -> Array:
    """For each wall that is not Gaussian: at its wanted risk, and at a rarer one if it lumps sources. Else NaN."""
    quantiles = np.full((len(walls), 2), np.nan)
    for case, loop in enumerate(loops):
        noise, asked = loop.plant.noise, []
        for r in (r for r in plans if walls.case[r] == case and noise.families):
            shaped = responses[r] * ~noise.is_gaussian
            followed = shaped[plans[r].output.sources]
            is_lumped = shaped @ shaped - followed @ followed > 4 * SETTINGS.slight_share * (
                responses[r] @ responses[r]
            )
            asked += [(r, 0), (r, 1)][: int(shaped.any()) + int(is_lumped)]
        if asked:
            rows, which = np.transpose(asked)
            table = np.array([responses[r] for r in rows.tolist()])
            quantiles[rows, which] = row_quantiles(noise, table, wanted[rows] / _RARER**which)
    return quantiles


def _match(row: RowPlan, thresholds: tuple[float, float], quantiles: list[float], true_spread: float) -> None:
    """Make the model's quantiles the true ones. Near zero spread the floor rules, and is not calibrated away."""
    if math.isnan(quantiles[0]) or not true_spread:
        return
    share = min(true_spread / row.spread, 1.0) ** 2
    if not math.isnan(quantiles[1]) and thresholds[1] > thresholds[0] + 1e-3:
        slope = (quantiles[1] - quantiles[0]) / true_spread / (thresholds[1] - thresholds[0])
        row.slope = 1 + share * (min(max(slope, 0.3), 4.0) - 1)
    row.shift = (quantiles[0] / true_spread - thresholds[0]) * share - (row.slope - 1) * thresholds[0]


def _lowest_threshold(output: Output, most: float) -> float:
    """Below zero, a cone is no longer convex. Otherwise Cantelli's inequality gives the bound."""
    if output.is_shapeable and not output.blocks:
        return 0.0
    if most >= 1:
        # Further down the tail is flat, and gives no hint of the way back.
        return -0.5 if output.blocks else 0.0
    return -min(math.sqrt(most / (1 - most)), 3.0) - 0.05


def _direction_key(walls: Walls, r: int, sign: int = 1) -> tuple[float, ...]:
    return walls.case[r], walls.step[r], *np.round(sign * walls.a[r] / (abs(walls.a[r]).max() or 1.0), 12)
