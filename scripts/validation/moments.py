"""The method of moments beside NEC-2 and beside its own differences. Needs the program nec2c."""

import dataclasses
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import emadj
from scripts.validation.common import FIGURES, tiny
from tests.mom.antennas import ANTENNAS, MOM
from tests.nec import run_nec, yagi_wires
from tests.parts import sample

TITLE = "Method of moments"
PROGRAMS = ("nec2c",)
AT_1_GHZ = emadj.Frequencies(values=[1e9])
STEP = 0.2  # mm, of NEC's central differences


def ohms(z: complex, digits: int = 2) -> str:
    return f"{z.real:.{digits}f} {'−' if z.imag < 0 else '+'} j{abs(z.imag):.{digits}f}"


def antennas() -> list[str]:
    rows = [
        "| Antenna | Segments | Zin (Ω) | NEC-2 | Largest difference of gain (dB) |",
        "|---|---|---|---|---|",
    ]
    for name, pair in ANTENNAS.items():
        result, nec = pair.case.solve(MOM), pair.nec()
        gain = abs(result.pattern().value[0, 0] - nec.gain)[nec.gain > -10].max()
        own = ohms(result.response("Zin1").value[0], 1)
        rows.append(
            f"| {name} | {result.details['segments']} | {own} | {ohms(nec.impedance, 1)} | {gain:.3f} |"
        )
    return rows


def derivatives() -> list[str]:
    check = sample("yagi", frequencies=AT_1_GHZ).check(MOM)
    result, values = check.result, check.result.parameters
    z, gain, nec = result.response("Zin1"), result.response("gain(phi=0)"), judged(values)
    rows = [
        "| | Zin (Ω) | NEC-2 | Gain (dB) | NEC-2 | Error beside its own differences |",
        "|---|---|---|---|---|---|",
        f"| value | {ohms(z.value[0])} | {ohms(nec[0])} | {gain.value[0]:.3f} | {nec[1].real:.3f} | |",
    ]
    for name, value in values.items():
        above, below = (judged({**values, name: value + change}) for change in (STEP, -STEP))
        by_z, by_gain = (above - below) / (2 * STEP)
        error = max(row.error for row in check.comparisons if row.parameter == name)
        rows.append(
            f"| per mm of `{name}` | {ohms(z.derivatives[name][0], 3)} | {ohms(by_z, 3)} | "
            f"{gain.derivatives[name][0]:.4f} | {by_gain.real:.4f} | {tiny(error)} |"
        )
    return rows


def judged(values) -> np.ndarray:
    nec = run_nec(yagi_wires(**values), 1e9, (1, 0.5))
    return np.array([nec.impedance, nec.gain.item()])


def optimised() -> str:
    case = sample("yagi_gain")
    optimum = case.optimize(MOM)
    start = {p.name: p.value for p in case.parameters}
    before, after = (
        [run_nec(yagi_wires(**values), hertz, (1, 0.5)) for hertz in optimum.result.frequency]
        for values in (start, optimum.values)
    )
    reflection = max(abs((own.impedance - 50) / (own.impedance + 50)) for own in after)
    first, last = (min(own.gain.item() for own in band) for band in (before, after))
    return (
        f"Optimising `yagi_gain.toml` takes {len(optimum.history)} evaluations. By NEC-2, the least gain in "
        f"the band rises from {first:.2f} to {last:.2f} dBi,\n"
        f"with a VSWR of at most {(1 + reflection) / (1 - reflection):.2f} against the limit of 2."
    )


def convergence(path: Path) -> None:
    case = sample("yagi", frequencies=AT_1_GHZ)
    *results, best = (
        case.solve(dataclasses.replace(MOM, refinement=r)) for r in (0.35, 0.5, 0.7, 1, 1.4, 2, 3, 10)
    )
    counts = [result.details["segments"] for result in results]

    def slopes(result, name):
        return np.array(list(result.response(name).derivatives.values()))

    figure = Figure(figsize=(6, 4), layout="constrained")
    panel = figure.subplots()
    panel.loglog(counts, [abs(r.s - best.s).max() for r in results], "o-", label="S11")
    for name in ("Zin1", "gain(phi=0)"):
        errors = [np.linalg.norm(slopes(r, name) - slopes(best, name)) for r in results]
        panel.loglog(
            counts, errors / np.linalg.norm(slopes(best, name)), "o-", label=f"gradient of {name}, relative"
        )
    panel.axvline(counts[3], color="0.6", linestyle=":", label="default")
    panel.set(
        xlabel="segments", ylabel=f"difference from {best.details['segments']} segments", title="Yagi-Uda"
    )
    panel.legend()
    figure.savefig(path, dpi=110)


def study() -> list[str]:
    convergence(FIGURES / "moments.png")
    return [
        "The judge is nec2c with its extended kernel, at 1 GHz. This is `yagi.toml`:",
        "\n".join(derivatives()),
        "![Convergence of the method of moments](figures/moments.png)",
        "Other antennas have wires of 0.2 mm radius; gain is compared in 16 directions, where it is above\n"
        "−10 dBi. Where three wires meet, NEC-2 was given segments as short as the radius: with 3 mm its\n"
        "reactance is 10 to 15 Ω lower.",
        "\n".join(antennas()),
        optimised(),
    ]
