"""The switches of strain weakening in ASPECT 1.5 to 2.1, which are one choice today."""

from ...runtime.errors import quoted
from .older_file import PLASTIC, Age, Modernised

MECHANISM = f"{PLASTIC}Strain weakening mechanism"
NAMES = "Compositional fields/Names of fields"
ANY = f"{PLASTIC}Use strain weakening"
BY_PLASTIC = f"{PLASTIC}Use plastic strain weakening"
BY_VISCOUS = f"{PLASTIC}Use viscous strain weakening"
BY_TENSOR = f"{PLASTIC}Use finite strain tensor"
PREFACTORS = f"{PLASTIC}Prefactor strain weakening factors"
BOTH = "plastic weakening with plastic strain and viscous weakening with viscous strain"
# The fields that hold the strain, for each mechanism.
STRAINS = {
    "plastic weakening with plastic strain only": ["plastic_strain"],
    "plastic weakening with total strain only": ["total_strain"],
    "total strain": ["total_strain"],
    "viscous weakening with viscous strain only": ["viscous_strain"],
    BOTH: ["plastic_strain", "viscous_strain"],
    "finite strain tensor": ["s11", "s12", "s21", "s22"],
}
# Up to 2.0 the strain was the first field, whatever its name. These came with the change.
OF_NAMED_FIELD = [
    f"{PLASTIC}Start plasticity strain weakening intervals",
    f"{PLASTIC}End plasticity strain weakening intervals",
    PREFACTORS,
    BY_PLASTIC,
    BY_VISCOUS,
]


class _Inexpressible(Exception):
    """Its text completes a sentence about the switch."""


def choose_mechanism(file: Modernised) -> None:
    switches = (ANY, BY_PLASTIC, BY_VISCOUS, BY_TENSOR)
    given = [key for key in switches if file.values.get(key, "default") != "default"]
    switched_on = {key for key in given if file.flag(key)}
    for key in switches:
        file.remove(key)
    if not given:
        return
    try:
        mechanism = _mechanism(file, switched_on)
        if mechanism != "none":
            _find_strain(file, mechanism)
    except _Inexpressible as reason:
        file.refusals.append(f"{given[0]} {reason}")
        return
    if file.values.get(MECHANISM) == "default":
        file.remove(MECHANISM)
    file.put(MECHANISM, mechanism, given[0])


def _mechanism(file: Modernised, switched_on: set[str]) -> str:
    if not switched_on:
        return "none"
    if ANY not in switched_on:
        raise _Inexpressible("does not fit: a kind of weakening is on, but weakening itself is off")
    if file.age == Age.RELEASE_1:
        raise _Inexpressible("in ASPECT 1.5, which weakened without bound by a tensor of strain")
    kinds = switched_on - {ANY}
    weakens_creep = file.differs(PREFACTORS, 1)
    if not kinds:
        return "total strain" if weakens_creep else "plastic weakening with total strain only"
    if kinds == {BY_PLASTIC}:
        if weakens_creep:
            raise _Inexpressible(
                "with prefactors that the plastic strain weakens, which ASPECT no longer has"
            )
        return "plastic weakening with plastic strain only"
    if kinds == {BY_VISCOUS}:
        return "viscous weakening with viscous strain only"
    if kinds == {BY_PLASTIC, BY_VISCOUS}:
        return BOTH
    if kinds == {BY_TENSOR}:
        return "finite strain tensor"
    raise _Inexpressible("by the finite strain tensor and by another strain at once")


def field_names(file: Modernised) -> list[str]:
    count = file.values.get("Compositional fields/Number of fields", "")
    if file.words(NAMES) or not (count.isdecimal() and len(count) < 3):
        return file.words(NAMES)
    return [f"C_{number + 1}" for number in range(int(count))]


def _find_strain(file: Modernised, mechanism: str) -> None:
    names = field_names(file)
    strains = STRAINS[mechanism]
    if strains == ["total_strain"] and names and names[0] != "total_strain":
        is_for_2_1 = file.has(*OF_NAMED_FIELD)
        if not is_for_2_1 and "total_strain" not in names:
            _rename_first(file, names)
            return
        if not is_for_2_1:
            raise _Inexpressible(
                f"in a file that may be for ASPECT 2.0, which took the strain from {quoted(names[0])}, "
                "the first field, and not from total_strain; set Strain weakening mechanism in its place"
            )
    for strain in strains:
        if strain not in names:
            raise _Inexpressible(f"without the field {strain}")


def _rename_first(file: Modernised, names: list[str]) -> None:
    first = names[0]
    file.values[NAMES] = ", ".join(["total_strain", *names[1:]])
    key = "Compositional fields/Mapped particle properties"
    pairs = []
    for entry in file.words(key):
        field, colon, source = (part.strip() for part in entry.partition(":"))
        if field == first:
            field = "total_strain"
        if source == f"initial {first}":
            source = "initial total_strain"
        pairs.append(f"{field}{colon}{source}")
    if pairs:
        file.values[key] = ", ".join(pairs)
    file.notes.append(
        f"The field {quoted(first)} is called total_strain, as ASPECT 2.0 kept the strain in the first field."
    )
