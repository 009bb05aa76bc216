"""The outcomes of a projection's runs, collected as they come in."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fe_fish.advice.draws import POSSIBLE
from fe_fish.advice.intervals import FitDraws, Spread
from fe_fish.advice.ledger import ANNUAL_SERIES, Ledger
from fe_fish.advice.place_data import PlaceData
from fe_fish.advice.reference import YieldCurve
from fe_fish.advice.status import ReferencePoints
from fe_fish.arrays import Array
from fe_fish.case.base_settings import ManagedSettings
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.projection import STATUS_QUO, UNFISHED
from fe_fish.errors import InputError
from fe_fish.io.output.summaries import (
    BetweenZonesEntry,
    ClosureEffect,
    ProposalEntry,
    ReferencePointsEntry,
)
from fe_fish.io.tables.tally import RowCounts
from fe_fish.simulation.case import Case, settings_of


class Findings:
    """The collected outcomes of a projection's runs.

    A *ledger* holds one run's annual series by name. A *draw* is one set of parameters, and draw 0 is the case's own.
    `runs` has the ledgers by scenario and draw, and `spread` says what the random draws stand for. The dataset
    `by_place`, the `summary` and the `warnings` hold what does not follow from the ledgers.
    """

    def __init__(self, case: Case, by_place: PlaceData, row_counts: RowCounts, zones: Sequence[str]) -> None:
        """Begin with no runs, and the empty dataset `by_place`. `row_counts` are those of the case's tables.

        `zones` has the names of the ledgers' zones.
        """
        self.zones, self.by_place = list(zones), by_place
        self.settings = settings_of(case, ManagedSettings)
        self.case = case
        self.runs = dict[str, list[Ledger]]()
        self.spread = Spread([])
        self.reference_points: ReferencePoints | None = None
        self.summary: dict[str, Any] = {"rows": row_counts}
        self.warnings = self.settings.projection.warnings_of_fit()

    def add_runs(self, runs: dict[str, list[Ledger]]) -> None:
        """Add the ledgers of some scenarios, by name and then by draw. The unfished run is always kept last.

        A scenario that was added before is replaced.
        """
        self.runs = dict(sorted((self.runs | runs).items(), key=lambda item: item[0] == UNFISHED))

    def add_impact(self, impact: Array, catch: Array) -> None:
        """Add the impact map and the last year's catch in kg, each of shape (fleet, calendar month, place).

        The impact is the change in the last year's spawning biomass for each kg that is caught there every year. It is
        negative where catch costs spawners.
        """
        axes = ("fleet", "month", "place")
        self.by_place.data["month"] = np.array(list(settings_of(self.case, FishedSettings).time.season_lengths()))
        self.by_place.add(
            "impact", axes, impact, "1", "change in the last year's spawning biomass for each kg caught every year"
        )
        self.by_place.add("catch_at_stake", axes, catch, "kg", "catch in the last year, at constant effort")

    def add_proposal(
        self, closed: Array, predicted_gain: float, proposed: Ledger, without: Ledger, *random: Ledger
    ) -> None:
        """Add the proposed closure, which is the `closed` share (calendar month, place) of the effort.

        `predicted_gain` is the gain of spawning biomass in kg that the impact map gives for it. The ledgers are those
        of the runs with the `proposed` closure, `without` any closure, and with each of the `random` ones.
        """

        def effect(run: Ledger) -> ClosureEffect:
            """Return the last year's gain of spawning biomass and loss of catch in tonnes, against no closure."""
            gain = run["spawning"][-1] - without["spawning"][-1]
            loss = (without["catch"][-1] - run["catch"][-1]).sum()
            return {"spawning_gain_t": float(gain / 1e3), "net_catch_loss_t": float(loss / 1e3)}

        self.by_place.add(
            "closed", ("month", "place"), closed, "1", "share of the effort that the proposed closure removes"
        )
        share = self.settings.projection.catch_loss
        proposal: ProposalEntry = {
            **effect(proposed),
            "catch_loss": share,
            "catch_in_closed_places_t": float(share * without["catch"][-1].sum() / 1e3),
            "gain_by_adjoint_t": predicted_gain / 1e3,
            "random": [effect(run) for run in random],
        }
        self.summary["proposal"] = proposal

    def add_between_zones(self, entry: BetweenZonesEntry) -> None:
        """Add to the summary where each zone's catch was recruited, and what it costs the other zones."""
        self.summary["between_zones"] = entry

    def add_reference_points(self, curve: YieldCurve, pattern_years: list[int], points: ReferencePoints | None) -> None:
        """Add the yield curve, the years whose pattern of fishing it assumes, and any reference points of the draws.

        The status quo's runs must have been added. The curve's warnings go into the summary.
        """
        self.reference_points = points
        self.by_place.add(
            "effort", ("effort",), curve.points["effort"], "1", "multiple of the effort of the pattern's years"
        )
        self.by_place.add("equilibrium_yield", ("effort",), curve.points["catch"], "kg", "catch in a year")
        self.by_place.add("equilibrium_spawning_biomass", ("effort",), curve.points["spawning"], "kg", "mean of a year")
        self.warnings += curve.warnings
        self.summary["reference_points"] = ReferencePointsEntry(
            unfished_spawning_biomass_t=float(self.b0()[0] / 1e3), msy=curve.msy, pattern_years=pattern_years
        )

    def add_draws_of(self, member: "Findings", count: int, weight: float) -> None:
        """Append so many draws of an ensemble's member to the runs, and keep only the years that both have.

        They are its random draws or, if it has none, copies of its draw 0, and together they have this `weight`. Raises
        InputError unless the member has the same fleets, zones and last month.
        """
        ours, theirs = (
            (list(each.settings.fleets), each.zones, each.settings.months().stop) for each in (self, member)
        )
        if ours != theirs:
            raise InputError(
                "to be pooled, the members of an ensemble must have the same fleets and zones, and end together"
            )
        chosen = list(range(1, count + 1)) if len(member.runs[STATUS_QUO]) > 1 else [0] * count
        years = min(len(each.runs[STATUS_QUO][0]["spawning"]) for each in (self, member))
        for name, runs in self.runs.items():
            runs = [*runs, *(member.runs[name][draw] for draw in chosen)]
            self.runs[name] = [run | {key: run[key][-years:] for key in ANNUAL_SERIES} for run in runs]
        scores = member.spread.sources[0].scores if member.spread.sources else np.empty((POSSIBLE, 0))
        self.spread = Spread([*self.spread.sources, FitDraws(count, scores, weight)])
        if self.reference_points:
            points = (
                np.array(member.reference_points)[:, chosen] if member.reference_points else np.full((3, count), np.nan)
            )
            self.reference_points = ReferencePoints(*np.hstack([self.reference_points, points]))
        self.warnings += [warning for warning in member.warnings if warning not in self.warnings]

    def add_warnings(self, warnings: Iterable[str]) -> None:
        """Append some sentences to the warnings of the summary."""
        self.warnings += warnings

    def b0(self) -> Array:
        """Return each draw's B0 in kg, which is zero if its stock has no unfished equilibrium."""
        return np.array([run["b0"] for run in self.runs[STATUS_QUO]])
