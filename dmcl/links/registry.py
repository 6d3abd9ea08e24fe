"""The link models by name, and how one is chosen and bound to a catalogue."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from dmcl.errors import DmclError
from dmcl.haloes.common.model import HaloModel
from dmcl.links.base import Kind, Linker, LinkModel, Scout
from dmcl.links.calibrated import CALIBRATED
from dmcl.links.cylinder import CYLINDER, PROBABILISTIC
from dmcl.links.density import DENSITY
from dmcl.links.fixed import FIXED
from dmcl.links.halo import HALO, HaloLinks, reads_distributions
from dmcl.sample.space import Space

KINDS = {kind.model.name: kind for kind in (FIXED, DENSITY, CYLINDER, PROBABILISTIC, CALIBRATED, HALO)}


def kind_named(name: object) -> Kind:
    if not isinstance(name, str) or name not in KINDS:
        raise DmclError(f"There is no link model {name!r}. Choose from: {', '.join(KINDS)}.")
    return KINDS[name]


def bind(model: LinkModel, space: Space, haloes: HaloModel | None = None) -> Linker:
    """Halo links need `haloes`, the result of the halo stage."""
    _check_inference(model, space)
    return KINDS[model.name].bind(model, haloes if isinstance(model, HaloLinks) else space)


def scout(model: LinkModel, space: Space) -> Scout:
    """Before any round. It refuses a catalogue that lacks what the model needs."""
    _check_inference(model, space)
    kind = KINDS[model.name]
    return (kind.first_guess or kind.bind)(model, space)


def _check_inference(model: LinkModel, space: Space) -> None:
    if space.infers_redshifts and not space.sky:
        raise DmclError("The catalogue is a box, which has no redshifts. Leave out --missing-redshifts.")
    if space.infers_redshifts and not reads_distributions(model):
        raise DmclError(
            "--missing-redshifts infer needs halo links of version 2 or later. Give --links halo, without "
            "--halo-version 1 or a parameter file of that version."
        )


def describe_model(model: LinkModel) -> dict[str, object]:
    """As stores and parameter files keep it."""
    given = dataclasses.asdict(model)
    names = [each.name for each in dataclasses.fields(model) if each.metadata.get("recorded", True)]
    return {"model": model.name} | {name: given[name] for name in names if given[name] is not None}


def model_label(model: LinkModel) -> str:
    scalars = (f"{name}={value:.4g}" for name, value in vars(model).items() if isinstance(value, float))
    return f"{model.name} links ({', '.join(scalars)})"


@dataclass(frozen=True)
class ModelChoice:
    """A model as the user asked for it. Without a kind, the catalogue's columns choose one."""

    kind: Kind | None = None
    parameters: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def of(cls, links: LinkModel | str | None) -> "ModelChoice":
        if isinstance(links, LinkModel):
            return cls(KINDS[links.name], dataclasses.asdict(links))
        if not isinstance(links, str | None):
            raise DmclError(
                f"links is {links!r}. Give a link model, such as dmcl.DensityLinks(link_length=1.1)."
            )
        return cls(None if links is None else kind_named(links))

    @property
    def roles(self) -> tuple[str, ...]:
        return self.kind.roles if self.kind else ()

    def model_for(self, sky: bool, columns: Collection[str]) -> LinkModel:
        on_sky = PROBABILISTIC if "redshift_error" in columns else CYLINDER
        kind = self.kind or (on_sky if sky else DENSITY)
        if kind.sky not in (None, sky):
            has, suitable = ("sky", "cylinder or probabilistic") if sky else ("box", "fixed or density")
            raise DmclError(
                f"The catalogue has {has} coordinates, which {kind.model.name} links cannot use. "
                f"Choose {suitable} links."
            )
        return kind.make(self.parameters)
