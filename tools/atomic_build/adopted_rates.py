"""Give a recombination file the total rates that the ionization balance uses."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from balance_build.recombination import recombination_rates

from photoion_astropy.atomic import records
from photoion_astropy.atomic.names import Species
from photoion_astropy.atomic.records import KT_GRID, Floats

# A cascade's dielectronic captures are scaled by no more than this.
_LARGEST_FACTOR = 3.0


class Tables(NamedTuple):
    """The records of one recombination file."""

    rates: records.RecombinationRates
    lines: records.RecombinationLines
    continua: records.RecombinationContinua
    two_photon: records.TwoPhoton
    triplet: records.Triplet


def published_rates(species: Species, references: Path) -> records.RecombinationRates:
    """Return Badnell's rates for forming an ion."""
    rates = recombination_rates(species.z, species.electrons, KT_GRID, references)
    return records.RecombinationRates(rates.radiative, rates.dielectronic)


def dielectronic_factor(
    own: records.RecombinationRates, published: records.RecombinationRates
) -> Floats:
    """Return what brings a cascade's dielectronic captures to the published rate.

    The factor is bounded. A larger one means that the cascade lacks the resonance that
    matters, and it would lend that one's rate to a resonance with other lines.
    """
    rate = np.maximum(own.dielectronic, published.dielectronic / _LARGEST_FACTOR)
    ratio = np.divide(
        published.dielectronic, rate, out=np.ones(len(rate)), where=rate > 0
    )
    return np.maximum(ratio, 1 / _LARGEST_FACTOR)


def comparison(
    own: records.RecombinationRates, published: records.RecombinationRates
) -> str:
    """Say how a cascade's rates compare with the published ones, where they matter."""
    cool = KT_GRID <= 1.001
    matters = cool & (KT_GRID > 0.0099) & (published.dielectronic > published.radiative)
    ratios = {
        "radiative": own.radiative[cool] / published.radiative[cool],
        "dielectronic": own.dielectronic[matters] / published.dielectronic[matters],
    }
    return ", ".join(
        f"{name} {ratio.min():.2f}-{ratio.max():.2f}"
        for name, ratio in ratios.items()
        if len(ratio)
    )


def with_rates(tables: Tables, rates: records.RecombinationRates) -> Tables:
    """Return the tables with other total rates, and their yields made to match.

    The continua keep the rates that their cross sections give, as long as that leaves
    them at most one photon for each recombination. The lines keep their ratios, and
    carry every electron that is not captured straight into the ground level's shell.
    """
    continua = tables.continua
    listed = np.maximum(continua.photons.sum(axis=0), np.finfo(float).tiny)
    scale = np.minimum(total(tables.rates) / total(rates), 1 / listed)
    # The next shell out is bound by less than half as much as the ground level.
    deepest = continua.threshold > continua.threshold.max(initial=0) / 2
    direct = continua.photons[deepest].sum(axis=0)
    cascade = (1 - scale * direct) / (1 - direct)
    return tables._replace(
        rates=rates,
        lines=replace(tables.lines, photons=cascade * tables.lines.photons),
        continua=replace(continua, photons=scale * continua.photons),
        two_photon=replace(
            tables.two_photon,
            decays=cascade * tables.two_photon.decays.reshape(-1, len(KT_GRID)),
        ),
    )


def total(rates: records.RecombinationRates) -> Floats:
    """The radiative rate plus the dielectronic."""
    return rates.radiative + rates.dielectronic
