"""The record of how a store's tables were made, and its form as JSON. See docs/store.md."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dmcl.catalogue.catalogue import Provenance
from dmcl.core.tables import Array
from dmcl.cosmology.snapshot import Snapshot
from dmcl.errors import DmclError
from dmcl.haloes.masses.audit import Audit
from dmcl.kernels.markov_rules import Convergence
from dmcl.sample.selection import Selection
from dmcl.sample.stats import CatalogueStats, RowCounts
from dmcl.version import __version__

FORMAT_VERSION = 6

_STATS_KEYS = ("galaxies", "sky", "box", "columns", "volume")


@dataclass(frozen=True)
class Parameters:
    """What, beside the catalogue, decides a result."""

    links: Mapping[str, object]
    inflation: float
    selection: Selection
    field_label: str | None
    masses: Mapping[str, object] | None = None  # the halo model's numbers, if the links are of another kind
    snapshot: Snapshot | None = None  # of a box with masses
    halo_constants: Mapping[str, Any] | None = None  # stores from before 0.3.2 do not list them

    @property
    def halo_weights(self) -> Any:
        """The halo model's fitted numbers, of the links or else of the masses; None without masses."""
        return self.links.get("halo_model") or self.masses

    @property
    def omega_m(self) -> float:
        """That of the masses, if there are any."""
        return self.snapshot.omega_m if self.snapshot else float(self.selection.omega_m)

    def as_data(self) -> dict[str, object]:
        links_omega_m = float(self.selection.omega_m)
        return {
            "links": self.links,
            "inflation": self.inflation,
            "omega_m": self.omega_m,
            "area": self.selection.area,
            "number_density": self.selection.number_density,
            "field_label": self.field_label,
            **({"missing_redshifts": "infer"} if self.selection.infers_redshifts else {}),
            **({"masses": self.masses} if self.masses else {}),
            **({"halo_constants": self.halo_constants} if self.halo_constants else {}),
            **({"box_redshift": self.snapshot.redshift} if self.snapshot else {}),
            **({"links_omega_m": links_omega_m} if links_omega_m != self.omega_m else {}),
        }


@dataclass(frozen=True)
class Outcome:
    links: int
    multiplicities: dict[str, list[int]]  # multiplicity, and its number of groups
    mcl: Convergence
    warnings: list[str]
    seconds: dict[str, float]  # this and the next two are by stage
    tasks: dict[str, int]
    bytes_exchanged: dict[str, int]


@dataclass(frozen=True)
class Run:
    parameters: Parameters
    outcome: Outcome
    tallies: dict[str, list[list[int]]] | None  # of the scores, if there was a truth
    halo_tallies: dict[str, int] | None = None  # of the masses and centrals, if their truth was named
    audit: Audit | None = None  # of the masses. Those of store format 2 have none


@dataclass(frozen=True)
class Record:
    provenance: Provenance
    stats: CatalogueStats  # its histogram is stored as a table
    tile_size: int
    run: Run | None = None  # an ingested store has none
    format_version: int = FORMAT_VERSION
    dmcl_version: str = __version__

    def finished_run(self) -> Run:
        if self.run is None:
            raise DmclError("The store holds an ingested catalogue, but no groups. Find them with dmcl run.")
        return self.run

    def as_data(self) -> dict[str, object]:
        stats = self.stats
        data: dict[str, object] = {
            "input": self.provenance.as_data(),
            "catalogue": {
                **{name: getattr(stats, name) for name in _STATS_KEYS},
                "counts": stats.counts.as_data(),
            },
            "tile_size": self.tile_size,
            "measured_area": stats.area,
        }
        if run := self.run:
            data["parameters"] = run.parameters.as_data()
            data["result"] = asdict(run.outcome) | {"mcl": run.outcome.mcl._asdict()}
            data |= {"scores": run.tallies} if run.tallies else {}
            data |= {"halo_scores": run.halo_tallies} if run.halo_tallies else {}
            data |= {"halo_population": asdict(run.audit)} if run.audit else {}
        return data

    @classmethod
    def from_data(cls, data: Mapping[str, Any], histogram: Array | None) -> "Record":
        run = None
        if "result" in data:
            given, result = data["parameters"], data["result"]
            selection = Selection(
                given["area"],
                given["number_density"],
                given.get("links_omega_m", given["omega_m"]),
                given.get("missing_redshifts", "single"),
            )
            snapshot = Snapshot(given["box_redshift"], given["omega_m"]) if "box_redshift" in given else None
            run = Run(
                Parameters(
                    given["links"],
                    given["inflation"],
                    selection,
                    given["field_label"],
                    given.get("masses"),
                    snapshot,
                    given.get("halo_constants"),
                ),
                Outcome(**result | {"mcl": Convergence(**result["mcl"])}),
                data.get("scores"),
                data.get("halo_scores"),
                Audit.from_data(data["halo_population"]) if "halo_population" in data else None,
            )
        return cls(
            Provenance(**data["input"]),
            CatalogueStats(
                **{name: data["catalogue"][name] for name in _STATS_KEYS},
                counts=RowCounts.from_data(data["catalogue"]["counts"]),
                histogram=np.zeros(0, np.int64) if histogram is None else histogram,
                area=data.get("measured_area"),
            ),
            data["tile_size"],
            run,
            data["format_version"],
            data["dmcl_version"],
        )
