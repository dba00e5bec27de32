"""Scale the expected errors so that they cover 68% of the hidden measurements.

``tools/wavelength_accuracy.py`` prints the coverage, and the factors that give 68%.
"""

from functools import cache

from photoion_astropy.atomic.names import Species

from ..configurations import difference, occupations

#: By class of line, the factor for an ion that has measurements of its own in the
#: class, and that for an ion that has none.
ERROR_SCALES = {
    "K lines, Li to Ne": (0.5, 1.7),
    "K lines, Na to Zn": (0.9, 1.5),
    "L-shell ions, 2s-2p": (0.08, 0.04),
    "L lines, Li to Ne": (0.6, 0.45),
    "L lines, Na to Ca": (0.7, 0.5),
    "L lines, Sc to Zn": (2.1, 2.1),
    "M-shell ions, L lines": (1.4, 1.8),
    "M-shell ions, valence": (0.8, 0.63),
}


@cache
def line_class(species: Species, ground: str, configuration: str) -> str:
    """Name the class of the lines from the ground configuration to another one."""
    lost = difference(ground, configuration)[0]
    shell = lost[0][0] if lost else None
    if shell == 1:
        return "K lines, " + ("Li to Ne" if species.z <= 10 else "Na to Zn")
    if species.electrons > 10:
        return "M-shell ions, " + ("L lines" if shell == 2 else "valence")
    if max(occupations(configuration))[0] <= 2:
        return "L-shell ions, 2s-2p"
    if species.z <= 10:
        return "L lines, Li to Ne"
    return "L lines, " + ("Na to Ca" if species.z <= 20 else "Sc to Zn")
