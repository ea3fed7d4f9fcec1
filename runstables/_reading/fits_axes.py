"""The x of a spectrum in FITS, from its world coordinates, which `astropy.wcs` works out."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .._numerics import Floats

# A type whose last letters name a frame, or nothing, is linear. FELO is not, in any frame.
_LINEAR = re.compile(r"(?!FELO)(.{0,4}|.{4}[^-].*|.{4}-+(LSR[KD]?|LSD|HEL|BAR|OBS|GEO|TOP|GAL)?)")


def _describes(header: Any, k: int) -> bool:
    keys = (f"CRVAL{k}", f"CDELT{k}", f"CD{k}_{k}", f"PC{k}_{k}", f"CD00{k}00{k}", f"PC00{k}00{k}")
    return any(key in header for key in keys) or str(header.get(f"CTYPE{k}")).endswith("-TAB")


def _for_one_axis(header: Any, k: int, kind: str) -> Any:
    """The header without what axis k does not need, and what WCSLIB might reject or convert."""
    header = header.copy()
    is_plain = _LINEAR.fullmatch(kind) or kind.endswith("-LOG")
    is_celestial = re.match(r"RA--|DEC-|.L(ON|AT)|..L[NT]", kind)
    for i in range(1, max(header["NAXIS"], header.get("WCSAXES", 0)) + 1):
        if is_plain or (i != k and not is_celestial):
            header.remove(f"CTYPE{i}", ignore_missing=True)
            header.remove(f"CUNIT{i}", ignore_missing=True)
    if kind.endswith("-LOG"):
        header[f"CTYPE{k}"] = "AXIS-LOG"
    return header


def _is_log10(header: Any, k: int) -> bool:
    """Whether the coordinate is the logarithm of x, as IRAF and the SDSS each say it."""
    is_sdss = "COEFF0" in header and header["COEFF0"] == header.get(f"CRVAL{k}")
    return bool(header.get("DC-FLAG") == 1 or is_sdss)


def axis(file: Any, header: Any, k: int, pixels: Floats) -> Floats | None:
    """Coordinate k of these pixels, in the header's unit; None if the header has none.

    `pixels` has a row for each, counted from 0. A ValueError says why an axis cannot be read.
    """
    from astropy import units, wcs

    kind = str(header.get(f"CTYPE{k}", "")).strip().upper()
    if kind.startswith("MULTISP"):
        raise ValueError("IRAF's multispec is no standard axis")
    if not _describes(header, k):
        return None
    header = _for_one_axis(header, k, kind)
    system = wcs.WCS(header, file, relax=True)
    pixels = np.pad(pixels, ((0, 0), (0, system.naxis - pixels.shape[1])))
    x: Floats = system.all_pix2world(pixels, 0)[:, k - 1]
    if not np.isfinite(x).all():
        raise ValueError("it is not defined at every pixel")
    if header.get(f"CUNIT{k}"):  # WCSLIB has converted it to SI
        stated = wcs.Wcsprm(naxis=1)
        stated.cunit[0] = header[f"CUNIT{k}"].strip()
        stated.unitfix()
        x = x * units.Unit(system.wcs.cunit[k - 1]).to(stated.cunit[0])
    return 10**x if _is_log10(header, k) else x
