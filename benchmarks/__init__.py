"""kofn beside its peers, on the same models. Run `python -m benchmarks` from the project's root."""
