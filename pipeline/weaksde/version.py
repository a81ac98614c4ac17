__version__ = "0.3.0"

# Goes up whenever a seed comes to mean other noise. A store keeps the sampler that began it.
SAMPLER_VERSION = 2
# This one draws each Lévy area as ±δ/2, whatever the other increments are.
SIGN_AREA_SAMPLER = 1
