"""The response of a stack of elastic layers to one plane wave, by Kennett's recursion.

In each layer the P-SV field is a sum of downgoing and upgoing P and S waves. The upgoing pair is the reflection matrix
R times the downgoing pair. The impedance Z is the 2 by 2 matrix that turns displacement into traction, and it is
continuous across a boundary. So, from the half-space up, where R is 0:

1. Z at a layer's base gives R there.
2. The waves' vertical phases carry R to the layer's top. Only decaying exponentials appear, so this is stable.
3. R gives the displacement D and the traction T at the top, and Z = T D^-1 is the impedance for the layer above.

Each 2 by 2 matrix is written out as four scalars, so that the kernel allocates nothing.
"""

import cmath
import math

from numba import njit

from obsdeck.basics._types import Array
from shipboard.forward._wavenumbers import NEGLIGIBLE_DECAY


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy", inline="always")
def decaying_root(square: complex) -> complex:
    """The square root that has a positive real part."""
    size = math.sqrt(square.real**2 + square.imag**2)
    larger = math.sqrt(0.5 * (size + abs(square.real)))
    smaller = 0.5 * square.imag / larger
    return complex(larger, smaller) if square.real >= 0 else complex(abs(smaller), math.copysign(larger, square.imag))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy", inline="always")
def reciprocal(value: complex) -> complex:
    """1 / value, with a single real division."""
    return value.conjugate() * (1 / (value.real**2 + value.imag**2))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def compliance(k: float, thickness: Array, kp2: Array, ks2: Array, mu: Array) -> tuple[complex, complex]:
    """The seafloor's radial and downward displacement under unit tension, in m/Pa, at the horizontal wavenumber `k`.

    The arrays are by layer. `kp2` and `ks2` are (omega / vp)² and (omega / vs)², and `mu` is the rigidity.
    """
    # A layer from whose base nothing comes back can stand as the half-space.
    deepest = 0
    decay = 0.0
    while deepest < len(mu) - 1:
        p_decay = decaying_root(k * k - kp2[deepest]).real
        s_decay = decaying_root(k * k - ks2[deepest]).real
        decay += 2 * thickness[deepest] * min(p_decay, s_decay)
        if decay > NEGLIGIBLE_DECAY:
            break
        deepest += 1

    z11 = z12 = z21 = z22 = 0j
    for n in range(deepest, -1, -1):
        # Downgoing P and S waves vary with depth as exp(-a z) and exp(-b z). Their tractions are made of ta, tb and g.
        a = decaying_root(k * k - kp2[n])
        b = decaying_root(k * k - ks2[n])
        ta = 2 * k * mu[n] * a
        tb = 2 * k * mu[n] * b
        g = mu[n] * (2 * k * k - ks2[n])

        r11 = r12 = r21 = r22 = 0j
        if n < deepest:
            # At the layer's base, traction = Z displacement reads M upgoing = N downgoing.
            m11 = k * z11 - a * z12 - ta
            m12 = b * z11 - k * z12 - g
            m21 = g + k * z21 - a * z22
            m22 = tb + b * z21 - k * z22
            n11 = -k * z11 - a * z12 - ta
            n12 = b * z11 + k * z12 + g
            n21 = -k * z21 - a * z22 - g
            n22 = tb + b * z21 + k * z22

            # R = E M^-1 N E at its top, where E holds the phases of one crossing.
            phase_p = cmath.exp(-a * thickness[n])
            phase_s = cmath.exp(-b * thickness[n])
            per_determinant = reciprocal(m11 * m22 - m12 * m21)
            converted = per_determinant * phase_p * phase_s
            r11 = (m22 * n11 - m12 * n21) * (per_determinant * phase_p * phase_p)
            r12 = (m22 * n12 - m12 * n22) * converted
            r21 = (m11 * n21 - m21 * n11) * converted
            r22 = (m11 * n22 - m21 * n12) * (per_determinant * phase_s * phase_s)

        # The displacement and traction at the top, for a unit downgoing P (column 1) or S (column 2).
        d11 = -k * (1 + r11) - b * r21
        d12 = b * (1 - r22) - k * r12
        d21 = k * r21 - a * (1 - r11)
        d22 = k * (1 + r22) + a * r12
        t11 = ta * (1 - r11) - g * r21
        t12 = -g * (1 + r22) - ta * r12
        t21 = g * (1 + r11) + tb * r21
        t22 = g * r12 - tb * (1 - r22)

        # Z = T D^-1
        per_determinant = reciprocal(d11 * d22 - d12 * d21)
        z11 = (t11 * d22 - t12 * d21) * per_determinant
        z12 = (t12 * d11 - t11 * d12) * per_determinant
        z21 = (t21 * d22 - t22 * d21) * per_determinant
        z22 = (t22 * d11 - t21 * d12) * per_determinant

    # Water exerts no shear, so the answer is the second column of Z^-1.
    per_determinant = reciprocal(z11 * z22 - z12 * z21)
    return -z12 * per_determinant, z11 * per_determinant
