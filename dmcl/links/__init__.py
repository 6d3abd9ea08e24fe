"""Geometries and link models. A new model is one file here and one entry in MODELS."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from dmcl.errors import DmclError
from dmcl.links.base import LinkModel
from dmcl.links.calibrated import CalibratedLinks
from dmcl.links.cylinder import CylinderLinks, ProbabilisticLinks
from dmcl.links.density import DensityLinks
from dmcl.links.fixed import FixedLinks

MODELS: dict[str, type[LinkModel]] = {
    model.name: model
    for model in (FixedLinks, DensityLinks, CylinderLinks, ProbabilisticLinks, CalibratedLinks)
}


def model_named(name: object) -> type[LinkModel]:
    if not isinstance(name, str) or name not in MODELS:
        raise DmclError(f"There is no link model {name!r}. Choose from: {', '.join(MODELS)}.")
    return MODELS[name]


@dataclass(frozen=True)
class ModelChoice:
    """A model as the user asked for it. Without a kind, the catalogue's columns choose one."""

    kind: type[LinkModel] | None = None
    parameters: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, links: "LinkModel | ModelChoice | str | None") -> "ModelChoice":
        if isinstance(links, ModelChoice):
            return links
        if isinstance(links, LinkModel):
            return cls(type(links), links._parameters())
        if not isinstance(links, str | None):
            raise DmclError(
                f"links is {links!r}. Give a link model, such as dmcl.DensityLinks(link_length=1.1)."
            )
        return cls(None if links is None else model_named(links))

    def kind_for(self, sky: bool, columns: Collection[str]) -> type[LinkModel]:
        on_sky = ProbabilisticLinks if "redshift_error" in columns else CylinderLinks
        kind = self.kind or (on_sky if sky else DensityLinks)
        if kind._sky not in (None, sky):
            has, suitable = ("sky", "cylinder or probabilistic") if sky else ("box", "fixed or density")
            raise DmclError(
                f"The catalogue has {has} coordinates, which {kind.name} links cannot use. "
                f"Choose {suitable} links."
            )
        return kind

    def model_for(self, sky: bool, columns: Collection[str]) -> LinkModel:
        return self.kind_for(sky, columns)._from_parameters(self.parameters)
