"""What the figures assume of the hardware."""

from fdfans_torch.cli.sections.words import Rows, Summary
from fdfans_torch.io.reports.quantities import plain, quantity
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.support.words import counted


def hardware_rows(summary: Summary) -> Rows:
    beam, leak = summary["beam"], summary["net_self_interference_db"]
    if not BEAMS[beam].can_be_built:
        real = " or ".join(name for name in reversed(BEAMS) if BEAMS[name].can_be_built)
        beam += f" cannot be built, so the figures are optimistic: set scenario.beam={real}"
    beam += f", with {counted(bits, 'bit')} of phase" if (bits := summary["phase_bits"]) else ""
    gain = summary["element_gain_dbi"]
    ends = (summary[f"{end}_conversion_efficiency"] for end in ("least", "most"))
    efficiency = " to ".join(dict.fromkeys(plain(end) for end in ends if end is not None))
    carrier = summary.get("harvester_carrier_hz")
    curve = (
        [("Harvester's curve", f"as measured at {quantity(carrier, 'Hz', 6)}")] if carrier else []
    )
    leaked = "none" if leak is None else f"{leak:.1f} dB of the power sent"
    leaked += ", in the worst instance" * (leak is not None and summary["instances"] > 1)
    return [
        ("Beam", beam),
        *[("Elements", f"{summary['element']}, with {gain:.1f} dBi at broadside")] * (gain > 0),
        *curve,
        _room(summary),
        *[("Designed on", "an estimate of the channel, and scored on the true one")]
        * summary["designed_on_estimate"],
        ("Conversion efficiency β", efficiency),
        ("Net self-interference", leaked),
    ]


def _room(summary: Summary) -> tuple[str, str]:
    width, height = summary["box_sides_wavelengths"]
    shared, step = summary["shared_region"], summary["port_step_wavelengths"]
    label = "Shared region" if shared else "Box"
    text = f"{plain(width)} × {plain(height)} wavelengths"
    if width == height and not shared:
        label, text = "Box side", f"{plain(width)} wavelengths"
    elif not (width and height):
        label = "Shared track" if shared else "Track"
        text = f"{plain(width or height)} wavelengths along {'x' if width else 'z'}"
    text += f", with ports every {plain(step)}" if step else ""
    return label, text + ", but the antennas do not move" * (not summary["antennas_move"])
