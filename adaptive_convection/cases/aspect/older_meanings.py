"""The defaults and formulas that were different in the ASPECT for which a file was written.

An old default is filled in where the file's names leave no doubt. The rest is cautioned or refused.
"""

import re

from ...runtime.errors import listed, quoted
from .older_file import PLASTIC, Age, Modernised, entries, is_under
from .older_weakening import MECHANISM, STRAINS, field_names

HEATING = "Heating model/List of model names"
MATERIAL = "Material model"
LAYERS = "Material model/Depth dependent model/"
YEAR = 31556952  # seconds
HEATING_SWITCHES = {
    "Model settings/Include shear heating": "shear heating",
    "Model settings/Include adiabatic heating": "adiabatic heating",
    "Model settings/Include latent heat": "latent heat",
}
# These came with the new defaults for heating in 1.4, or later.
SINCE_1_4 = (
    HEATING,
    "Formulation",
    "Material model/Visco Plastic",
    "Model settings/Include melt transport",
)
# Today's ASPECT takes a field with such a name for something other than a rock.
NO_ROCK = (
    r"stress|strain|grain_size|entropy|reaction_progress|^(s[1-3][1-3]|porosity|density_field)$"
)


def keep_meanings(file: Modernised) -> None:
    _heating(file)
    _phase_viscosities(file)
    _earthlike_gravity(file)
    if file.age == Age.RELEASE_1:
        _initial_fields(file)
    if file.age <= Age.BEFORE_2_0:
        _linear_gravity(file)
        _prescribed_velocity(file)
        _yield_cone(file)
        _conductivity(file)
    if file.age <= Age.BEFORE_2_2 and file.values.get(f"{LAYERS}Depth dependence method") == "File":
        file.values.setdefault(f"{LAYERS}Data directory", "./")
        file.values.setdefault(f"{LAYERS}Data file name", "visc-depth.txt")
    if file.age <= Age.BEFORE_2_4:
        _rocks(file)
        _densities(file)


def keep_reference_viscosity(file: Modernised, sources: dict[str, list[str]]) -> None:
    """Give the model "depth dependent" the viscosity that it took from its base model up to 2.3.

    Every later release stops without it, so its absence dates the file. `sources` has the name and
    the default of that parameter, for each base model.
    """
    key = f"{LAYERS}Reference viscosity"
    base = file.values.get(f"{LAYERS}Base model", "simple")
    if key in file.values or base not in sources or not file.chooses(MATERIAL, "depth dependent"):
        return
    source, default = sources[base]
    viscosities = file.words(source) or [default]
    if ":" in viscosities[0]:
        return
    file.put(key, viscosities[0], source)
    file.cautions.append(
        f"The viscosity's profile is divided by {viscosities[0]}, the reference viscosity of the "
        "base model, as in ASPECT up to 2.3."
    )


def _heating(file: Modernised) -> None:
    may_be_1_3 = file.age == Age.RELEASE_1 and not file.has(*SINCE_1_4)
    rate = "Heating model/Constant heating/Radiogenic heating rate"
    if may_be_1_3 and file.differs(rate, 0) and not file.has("Heating model/Model name"):
        file.refusals.append(
            f"{rate} without Heating model/Model name, which ASPECT up to 1.3 applied and later "
            "releases ignored"
        )
    if may_be_1_3 and not file.has("Model settings/Include shear heating"):
        file.cautions.append(
            "Shear heating is off, as in ASPECT since 1.4. If the file is for an earlier release, "
            "where it was on, set Model settings/Include shear heating."
        )
    for key, model in HEATING_SWITCHES.items():
        if file.flag(key) and model not in file.words(HEATING):
            if HEATING not in file.values:
                file.origins[HEATING] = key
            file.values[HEATING] = ", ".join([*file.words(HEATING), model])
        file.remove(key)


def _phase_viscosities(file: Modernised) -> None:
    """Rewrite the list with commas that "latent heat" had up to 3.0."""
    key = "Material model/Latent heat/Viscosity prefactors"
    text = file.values.get(key, "")
    if "," not in text or ":" in text or "|" in text or not file.chooses(MATERIAL, "latent heat"):
        return
    if not file.differs(key, 1):
        file.values[key] = "all: 1"
        return
    try:
        prefactors = [float(word) for word in entries(text)]
    except ValueError:
        return
    if field_names(file) or min(prefactors) <= 0:
        file.refusals.append(
            f"{key} = {quoted(text)}, a list of ASPECT up to 3.0, which we read only if it is "
            "positive and there are no compositional fields"
        )
        return
    # In 1.x each transition multiplied the viscosity by its entry. From 2.0 that entry was first
    # divided by the one before, which was already divided.
    ratio = prefactors[0]
    levels = [1.0]
    for prefactor in prefactors[1:]:
        ratio = prefactor if file.age == Age.RELEASE_1 else prefactor / ratio
        levels.append(levels[-1] * ratio)
    file.values[key] = "all: " + "|".join(f"{level:.15g}" for level in levels)
    releases = "1" if file.age == Age.RELEASE_1 else "2.0 to 3.0"
    file.cautions.append(
        f"The phases have the viscosity factors {listed(f'{level:g}' for level in levels)}, as "
        f"ASPECT {releases} read this list. Within a transition it mixed them arithmetically, and we "
        "do so geometrically."
    )


def _initial_fields(file: Modernised) -> None:
    if field_names(file):
        file.values.setdefault("Initial composition model/List of model names", "function")
    is_harmonic = file.chooses("Initial temperature model", "harmonic perturbation")
    if is_harmonic and "adiabatic heating" in file.words(HEATING):
        file.cautions.append(
            "The harmonic perturbation is added to the adiabat, as in ASPECT since 1.5. Earlier "
            "releases added it to its Reference temperature, unless the material was compressible."
        )


def _earthlike_gravity(file: Modernised) -> None:
    """Write the removed model "radial earth-like" as a function."""
    if file.values.get("Gravity model/Model name") != "radial earth-like":
        return
    axes = "xyz" if file.values.get("Dimension") == "3" else "xy"
    radius = f"sqrt({' + '.join(f'{axis}^2' for axis in axes)})"
    parts = (f"-{axis} * (1.245e-6 + 7.714e13 / {radius}^3)" for axis in axes)
    section = "Gravity model/Function"
    for key in [key for key in file.values if is_under(key, [section])]:
        file.remove(key)
    file.values["Gravity model/Model name"] = "function"
    file.values[f"{section}/Variable names"] = ",".join(axes)
    file.values[f"{section}/Function expression"] = "; ".join(parts)
    file.notes.append("The gravity 'radial earth-like' of ASPECT 1 is written as a formula.")


def _linear_gravity(file: Modernised) -> None:
    key = "Gravity model/Radial linear/Magnitude at bottom"
    if key in file.values or not file.chooses("Gravity model", "radial linear"):
        return
    if file.age == Age.RELEASE_1:
        file.values[key] = "0"
        file.cautions.append("Gravity falls to zero at the bottom, as in ASPECT 1.")
    else:
        file.refusals.append(
            f"{key}, which must be given, as its default changed on the way to 2.0"
        )


def _prescribed_velocity(file: Modernised) -> None:
    key = "Prescribed Stokes solution/Velocity function/Function expression"
    if key not in file.values or not file.chooses("Prescribed Stokes solution", "function"):
        return
    if not file.flag("Use years instead of seconds", True):
        return
    if file.age == Age.RELEASE_1:
        parts = [part.strip() for part in file.values[key].split(";") if part.strip()]
        file.values[key] = "; ".join(f"({part}) * {YEAR}" for part in parts)
        file.cautions.append("The prescribed velocity is read in metres a second, as in ASPECT 1.")
    else:
        file.refusals.append(f"{key}, whose unit changed from m/s to m/yr on the way to ASPECT 2.0")


def _yield_cone(file: Modernised) -> None:
    angles = {
        "visco plastic": f"{PLASTIC}Angles of internal friction",
        "drucker prager": "Material model/Drucker Prager/Viscosity/Angle of internal friction",
    }
    if file.values.get("Dimension") != "3":
        return
    for model, key in angles.items():
        if not (file.chooses(MATERIAL, model) and file.differs(key, 0)):
            continue
        change = "the yield stress in 3D grew with the pressure a third as fast as it does now"
        if file.age == Age.RELEASE_1:
            file.refusals.append(f"{key} in ASPECT 1, where {change}")
        else:
            file.cautions.append(
                f"We follow ASPECT 2.0. Some months before that release, {change}."
            )


def _conductivity(file: Modernised) -> None:
    has_profile = file.chooses("Formulation", "reference density profile") or any(
        file.chooses("Formulation", f"{kind} approximation")
        for kind in ("Boussinesq", "anelastic liquid")
    )
    if has_profile and file.chooses(MATERIAL, "visco plastic"):
        file.cautions.append(
            "A diffusivity becomes a conductivity with the reference density, as in ASPECT since "
            "2.0. Earlier releases took the full density."
        )


def _is_mixture(file: Modernised) -> bool:
    return file.chooses(MATERIAL, "visco plastic") or file.chooses(MATERIAL, "multicomponent")


def _rocks(file: Modernised) -> None:
    """Keep as rocks the fields that were so then, but that today's ASPECT judges by their names."""
    key = "Compositional fields/Types of fields"
    if key in file.values or not _is_mixture(file):
        return
    names = field_names(file)
    others = set[str]()
    if file.chooses(MATERIAL, "visco plastic"):
        mechanism = file.values.get(MECHANISM, "none")
        is_refused = file.has(f"{PLASTIC}Use strain weakening") and MECHANISM not in file.values
        if is_refused or mechanism == "finite strain tensor":
            return
        others = {*STRAINS.get(mechanism, ()), "noninitial_plastic_strain"}
        if file.flag("Formulation/Enable elasticity"):
            others |= {name for name in names if "stress" in name}
    rocks = [name for name in names if name not in others and re.search(NO_ROCK, name)]
    if rocks:
        kinds = ("chemical composition" if name in rocks else "unspecified" for name in names)
        file.values[key] = ", ".join(kinds)
        file.cautions.append(
            f"These fields count as rocks, as in ASPECT before 3.0: {listed(rocks)}."
        )


def _densities(file: Modernised) -> None:
    is_unsure = file.age > Age.BEFORE_2_2  # an older file is translated as its release read it
    if is_unsure and _is_mixture(file) and "adiabatic heating" in file.words(HEATING):
        file.cautions.append(
            "Thermal expansion counts from the adiabat, as in ASPECT since 2.3. Earlier releases "
            "counted from the Reference temperature, so all their densities differ by a few percent."
        )
    if file.chooses(MATERIAL, "latent heat"):
        file.cautions.append(
            "The material 'latent heat' follows ASPECT since 2.4. Earlier releases had other "
            "reference temperatures in its density and viscosity."
        )
