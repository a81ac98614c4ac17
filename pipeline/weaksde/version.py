__version__ = "0.1.0"

# Goes up whenever a seed comes to mean other noise. Blocks of two samplers are never mixed.
SAMPLER_VERSION = 1
