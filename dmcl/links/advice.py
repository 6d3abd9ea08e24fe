"""What to tell a user whose model may not suit the catalogue."""

from dmcl.cosmos.census import Census
from dmcl.links.base import LinkModel
from dmcl.links.halo.model import FEWEST_GALAXIES
from dmcl.links.registry import KINDS

HALO_LINKS_NOTE = (
    "This is the default model. --links halo needs no mock and finds truer groups, with halo masses."
)

_FAR = 3.0  # times denser or sparser
_TOY = 1000  # galaxies: a volume that neither holds nor should hold this many has no telling density


def remark_on_density(model: LinkModel, census: Census) -> list[str]:
    kind, density = KINDS[model.name], census.galaxies / census.volume
    if kind.usual_density is None or model != kind.model():
        return []
    is_toy = (
        max(census.galaxies, census.volume * kind.usual_density) < _TOY or census.galaxies < FEWEST_GALAXIES
    )
    if is_toy or 1 / _FAR < density / kind.usual_density < _FAR:
        return []
    return [
        f"The catalogue has {density:.2g} galaxies per (Mpc/h)^3, and the default parameters of {model.name} "
        f"links suit {kind.usual_density:g}. Use --links halo if it has magnitudes or stellar masses, "
        "or choose parameters with dmcl tune."
    ]
