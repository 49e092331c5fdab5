"""Site occupancy. `sites` has what the types share, and each other file a family of them."""

from pymark.models.occupancy import abundance, one_species, scales, species, staggered, states

TYPES = tuple(
    model
    for family in (one_species, scales, staggered, abundance, states, species)
    for model in family.TYPES
)
