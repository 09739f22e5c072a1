"""Questions about many variants of one model: sweeps, sensitivities, optima and distributions."""
