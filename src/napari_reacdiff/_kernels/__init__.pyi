from . import simd
