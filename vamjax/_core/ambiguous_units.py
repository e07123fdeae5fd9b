"""Names of units that Pint reads in one sense, and that engineers also use in another."""

import re

_VOLUME = "Write US_liquid_{0} for that, or imperial_{0}."
# From a name to how it is read, and how to write each meaning. Names in full are not doubted.
_SENSES = {
    r"[kmuµ]?grs?": "grains (of 64.8 mg). Write grain for that, or g for gram.",
    r"(?:k|M|kilo|mega)?tons?": "short tons (of 907 kg). Write short_ton for that, tonne for "
    "1000 kg, or long_ton for 1016 kg.",
    r"mts?": "a millitonne, 1 kg. Write kg for that, tonne for a metric ton, or m for metres.",
    r"T|MT": "teslas. Write tesla for that, or tonne for 1000 kg.",
    r"kt": "a knot. Write knot for that, or kilotonne.",
    r"cwt": "100 lb. Write short_hundredweight for that, or long_hundredweight for 112 lb.",
    r"oz": "28.35 g. Write ounce for that, or troy_ounce, US_fluid_ounce or imperial_fluid_ounce.",
    r"[km]?gal(?:lon)?s?": "US gallons (of 3.785 L). " + _VOLUME.format("gallon"),
    r"Gals?": "galileos, an acceleration. Write galileo for that, or US_liquid_gallon.",
    r"pts?|pints?": "US pints (of 0.473 L). Write US_pint for that, imperial_pint, or count.",
    r"qts?|quarts?": "US quarts (of 0.946 L). " + _VOLUME.format("quart"),
    r"floz": "29.6 mL. Write US_fluid_ounce for that, or imperial_fluid_ounce.",
    r"k?(?:bbl|barrel)s?": "barrels of 31.5 US gallons. Write m^3 or L for that, or oil_barrel "
    "for 42 gallons.",
    r"M(?:bbl|barrel)s?": "a million barrels of 31.5 US gallons. Write m^3 for that, or "
    "kilooil_barrel for a thousand of 42 gallons.",
    r"M(?:gal|lb|Btu|BTU)s?": "a million of the US unit. Write mega in full for that, or kilo "
    "for a thousand.",
    r"M(?:m|s|l|L|mol)": "a million of the unit. Write mega in full for that, as in megaliter, "
    "or m for milli.",
    r"mils?": "an angle. Write thou for a thousandth of an inch, mL for a volume, or mrad.",
    r"hp": "745.7 W. Write horsepower for that, or metric_horsepower for 735.5 W.",
    r"kph": "km/h. Write that, or kg/h.",
    r"cfm": "a centifermi. Write ft^3/min for a flow.",
    r"slp?m": "a power, 1 atm × L/min. For a flow write L/min, at the gas's own conditions.",
    r"Nm": "a yarn count. Write N*m, nm, or m^3 at the gas's own conditions.",
    r"cp|cps|cs": "a cup, counts per second or a centisecond. Write cP or cSt for a viscosity, "
    "or 1/s.",
    r"m?Pas": "a pressure, in the plural. Write Pa for that, or Pa*s for a viscosity.",
    r"pcs?|cts?": "parsecs or carats. Write carat, or count for a number of particles.",
    r"ppt|pct": "a picopint or a picocarat. Write % or ppm, or the share as a plain number.",
    r"u|mu": "an atomic mass. Write Da for that, or um for a micrometre.",
    r"k|R|G": "a constant or a gauss. Write boltzmann_constant, molar_gas_constant or gauss for "
    "that; K or degR for a temperature; or gravity or g.",
    r"C|F": "a coulomb or a farad. Write that in full, or degC or degF for a temperature.",
    r"H": "a henry. Write that in full, or h for an hour.",
    r"grad|rads": "an angle's grade or a dose. Write gon or rad for an angle, or K.",
}
_ANGLE_IN_TIME = re.compile(r"(?:rad(?:ian)?|deg(?:ree)?)s?(?: ?/ ?| per )(?:s|sec\w*|min\w*|h\w*)")
# On any other, a prefix is more likely an accident: "pa" is a picoyear, and "Min" a megainch.
_TAKE_PREFIXES = re.compile(
    r"(?:force_)?gram|meter.*|second|liter|mole|molar|pascal|bar|torr|newton|dyne|joule|calorie"
    r"|watt.*|hertz|kelvin|poise|stokes|dalton|.*volt|ampere|siemens|ohm|radian|metric_ton|pound"
    r"|revolutions.*|tesla|british.*"
)


def doubts_about(unit: str, readings: dict[str, tuple[str, str]]) -> list[str]:
    """Warnings for a unit. `readings` has the prefix and the base that Pint finds in each name."""
    found = []
    if _ANGLE_IN_TIME.fullmatch(unit):
        found.append(
            f"The unit {unit} is read with a radian as 1, so 1 rad/s is 1/s, as 60 rpm is. For an "
            "angular velocity write 1/s; for a speed that counts turns, rpm or rev/s; and for a "
            "change of temperature, K/s."
        )
    for name, (prefix, base) in readings.items():
        sense = next((text for key, text in _SENSES.items() if re.fullmatch(key, name)), None)
        if not sense and prefix and prefix not in name and not _TAKE_PREFIXES.fullmatch(base):
            sense = f"{prefix}{base}. Write that in full if you mean it, or check the spelling."
        if sense:
            within = f" in {unit}" * (name != unit)
            found.append(f"The unit {name}{within} is read as {sense}")
    return found
