"""The functions that `weaksde` exports. Each imports only the libraries that it needs."""
