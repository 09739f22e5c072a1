"""Five published papers, regenerated from bundled models and set beside what they print."""
