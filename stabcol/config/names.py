"""What a boundary's name says of it, by the habits of Gmsh, OpenFOAM, SU2, Nektar and FreeFEM."""

import re
import unicodedata
from typing import Literal

type Meaning = Literal[
    "wall", "moving", "slip", "axis", "periodic", "empty", "wedge", "interior", "inlet",
    "pressure inlet", "outlet", "far", "side", "porous", "mirror",
]  # fmt: skip

# The first row that fits wins: the wall of an inlet pipe is a wall. A row has the stems that may
# stand anywhere in a name, and then the short words that must stand alone.
_TABLE: tuple[tuple[Meaning, str, str], ...] = (
    ("empty", "empty frontandback frontback backandfront", ""),
    ("wedge", "wedge(?!wall)", ""),
    ("periodic", "periodi cyclic", "per perio"),
    ("porous", "porous suction blowing transpir permeable", ""),
    ("wall", "nonmoving nonrotating", ""),
    ("moving", "moving rotating rotor spinning turning sliding driven mobile", "lid belt rot"),
    ("wall", "noslip nonslip", ""),
    ("mirror", "mirror spiegel miroir centreline centerline midplane", ""),
    ("axis", "axisym", "axis axe achse"),
    ("slip", "slip(?!stream) symm simm symetr simetr euler inviscid stressfree", "sym"),
    ("slip", "shearfree frictionless", ""),
    ("wall", "wall paroi pared parete heatflux isothermal adiabatic", "wand waende mur murs"),
    ("outlet", "outlet outflow outflux sortie salida uscita auslass austritt", "exit"),
    ("outlet", "exhaust ausgang (farfield|freestream)out", "output"),
    ("pressure inlet", "pressureinl pressureinf inletpressure totalpressure", ""),
    ("inlet", "inlet inflow influx intake entree entrada entrance ingresso einlass", "entry"),
    ("inlet", "eintritt eingang", "input"),
    ("far", "farfield freestream infinity", "far inf infty"),
    ("outlet", "donothing tractionfree atmosphere", "open opening"),
    ("interior", "internalface interface", "interior internal"),
    (
        "wall",
        "cylind cilind zylind obstacle airfoil aerofoil hydrofoil naca sphere baffle",
        "plate flatplate endplate "
        "body solid fixed stator stationary cyl circle disc disk post pillar wing blade flap slat "
        "foil hull ground floor ceiling step bump hill hole ellipse ball rod obst noflow",
    ),
    ("outlet", "downstream", "out"),
    ("inlet", "upstream", "in"),
)
# These tell only where a boundary lies.
_PLACES = (
    "top|bottom|bot|left|right|upper|lower|front|back|sides?|inner|outer|north|south|east|west|"
    "[xyz](?:min|max)|(?:min|max)[xyz]"
)
_FILLER = (
    f"{_PLACES}|and|gamma|boundary|bound|bnd|bc|marker|patch|plane|line|surface|surf|face|"
    "main|pressure|velocity|vel|flow|fluid"
)


def meaning(name: str) -> Meaning | None:
    """In any letter case or word joining, and with any digits. None if the name does not tell."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", plain)]
    words = [word for word in words if not re.match("(a|anti|non|un)symm|inline", word)]
    if re.search("(anti|non)symm", joined := "".join(words)):
        return None
    # A symmetric aerofoil is an aerofoil.
    if "symmetric" in joined and meaning(re.sub("(axi)?symmetric", " ", joined)) == "wall":
        return "wall"
    places = ("inside", "outside", "outline")
    if not (words := [word for word in words if word not in places]):
        return "side" if joined else None
    joined = "".join(words)

    def is_word(choices: str) -> bool:
        if not re.search(choices, joined):  # The pattern is slow to compile.
            return False
        pattern = f"({_FILLER})*({choices})(s|[xyz]|({_FILLER})*)"
        return any(re.fullmatch(pattern, word) for word in (*words, joined))

    for found, stems, short in _TABLE:
        if re.search("|".join(stems.split()), joined) or (
            short and is_word("|".join(short.split()))
        ):
            return found
    return "side" if re.fullmatch(f"({_FILLER})*({_PLACES})({_FILLER})*", joined) else None


def turns(name: str) -> bool:
    """Whether a moving wall's name says that it turns, rather than slides."""
    return bool(re.search("rot|spin|turn|dis[ck]", name.lower()))
