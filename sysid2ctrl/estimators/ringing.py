"""Whether a plant has a resonance, from the log's spectra alone."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .scaled_log import ScaledLog

# Bands lie an eighth of an octave apart, and reach a tenth of their frequency to either side.
_PER_OCTAVE, _WIDTH = 8, 0.1
_PEAK, _COHERENT, _BY_CHANCE = 1.5, 0.25, 6.0
# As a share of the mean power of an input's changes. Beyond a multisine's last line there is only leakage.
_EXCITED = 1e-3


def ringing_period(log: ScaledLog, longest: int) -> float:
    """The shortest period up to `longest` samples at which a channel's gain peaks; infinite if there is none.

    The gain there must stand out from those at half and at twice the frequency. Unlike a hum in the sensor, the
    output must also be coherent with the input, after whatever dead time suits it best.
    """
    changes = np.vstack([np.diff(z, axis=0) for z in log.segments])
    size = fft.next_fast_len(len(changes), real=True)
    spectra = fft.rfft(changes, size, axis=0)
    usual = (changes[:, log.ny :] ** 2).sum(axis=0)
    periods = 2 ** (np.arange(_PER_OCTAVE, _PER_OCTAVE * np.log2(2 * longest) + 1) / _PER_OCTAVE)
    gains, coherent = np.zeros((len(periods), log.ny, log.nu)), np.zeros((len(periods), log.ny, log.nu), bool)
    for k, line in enumerate(size / periods):
        band = spectra[int((1 - _WIDTH) * line) : int((1 + _WIDTH) * line) + 1]
        power = (np.abs(band) ** 2).sum(axis=0) + 1e-100
        crossed = band[:, : log.ny, None] * band[:, None, log.ny :].conj()
        shared = np.abs(fft.ifft(crossed, fft.next_fast_len(2 * len(band)), axis=0, norm="forward")).max(
            axis=0
        )
        gains[k], least = (
            shared / power[log.ny :],
            max(_COHERENT, (_BY_CHANCE + np.log(len(band))) / len(band)),
        )
        coherent[k] = shared * gains[k] > least * power[: log.ny, None]
        coherent[k] &= power[log.ny :] > _EXCITED * len(band) * usual
    middle = slice(_PER_OCTAVE, -_PER_OCTAVE)
    beside = np.maximum(gains[: -2 * _PER_OCTAVE], gains[2 * _PER_OCTAVE :])
    peaks = np.where(coherent[middle] & (gains[middle] > _PEAK * beside), gains[middle], 0.0)
    found = periods[middle][peaks.argmax(axis=0)][peaks.any(axis=0)] if len(peaks) else periods[:0]
    return float(found.min(initial=np.inf))
