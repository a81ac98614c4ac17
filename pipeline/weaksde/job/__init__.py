"""Read and check job files, and anything else that users write in TOML."""
